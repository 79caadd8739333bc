"""Values that move in every round, and any additive A(θ, ρ), against the joint program."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vim_env
from tests.brute_force import JointBandit, best_policy, exact_rent, value
from tests.helpers import EXPECTED, SCENARIOS, assert_mean, one_round, start
from tests.random_scenarios import CURVES, EVERY_ROUND, scenarios, seeded
from vim_env.mechanisms.interface import Opening, without_history
from vim_env.model.curves import LINEAR, power_curve
from vim_env.model.priors import Beta, Uniform
from vim_env.policies.playout import play_out

UNIT = Uniform(0.0, 1.0)
SWITCH = vim_env.Chain([[0, 1], [1, 0]], [1, 1])


def cases(bidders):
    return st.one_of(scenarios(bidders, CURVES), scenarios(bidders, EVERY_ROUND))


@pytest.mark.slow
@seeded(12)
@given(cases(3))
def test_surplus_fees_and_values_match_the_joint_program(case):
    scenario, theta = case
    joint, solution = JointBandit(scenario, theta, theta), vim_env.solve(scenario, theta)
    mechanism = vim_env.VirtualIndex(scenario)
    surpluses = [solution.virtual_surplus, *mechanism.surplus(theta[None])]
    assert surpluses == pytest.approx([joint.surplus()] * 2, abs=1e-8)
    for i in joint.playing:
        found, kept = solution.bidders[i], joint.surplus() - joint.surplus(without=i)
        assert found.entry_fee + found.utility == pytest.approx(
            kept / joint.weights[i][0], abs=1e-8
        )
        due = joint.over_wins(i, value(scenario.bidders[i], theta[i]))
        assert found.expected_value == pytest.approx(due, abs=1e-8)


@pytest.mark.slow
@seeded(12)
@given(cases(2))
def test_the_rent_is_the_integral_of_marginal_value_over_wins(case):
    scenario, theta = case
    utility = vim_env.solve(scenario, theta).bidders[0].utility
    assert utility == pytest.approx(exact_rent(scenario, theta, 0), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("moves", ["on_win", "every_round"])
@pytest.mark.parametrize("weight", [1.0, -0.3])
def test_the_rent_is_that_integral_without_the_assumptions_too(moves, weight):
    bidder = vim_env.Bidder(
        Beta(0.0, 1.0, 0.5, 2), SWITCH, [0.3, 0.2], form="additive", moves=moves,
        curve=[power_curve(3), LINEAR], theta_weight=[1, weight],
    )  # fmt: skip
    scenario = vim_env.Scenario(0.8, [bidder] * 2, ignore_assumptions=True)
    utility = vim_env.solve(scenario, [0.8, 0.45]).bidders[0].utility
    assert utility == pytest.approx(exact_rent(scenario, np.array([0.8, 0.45]), 0), abs=1e-6)


def test_curves_that_are_multiples_of_one_give_the_answers_of_weights():
    """Histories with the same latest values tie in index at every type."""
    case = next(each for each in EXPECTED["solve"] if each["scenario"] == "autoregressive.toml")
    plain, bidders = vim_env.load_scenario("autoregressive"), []
    for each in plain.bidders:
        curves = [
            vim_env.Curve(lambda x, weight=weight: weight * x, lambda x, weight=weight: weight)
            for weight in each.slope[each.chain.first_state]
        ]
        bidders.append(
            vim_env.Bidder(each.prior, each.chain, each.b, form="additive", curve=curves)
        )
    found = vim_env.solve(vim_env.Scenario(plain.discount, bidders), case["theta"]).to_dict()
    for ours, theirs in zip(found["bidders"], case["bidders"], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("moves", ["on_win", "every_round"])
def test_a_curve_may_have_a_kink_or_be_flat(moves):
    capped = vim_env.Curve(lambda x: np.minimum(x, 0.6), lambda x: 1.0 * (x < 0.6))
    flat = vim_env.Curve(lambda x: 0.3 + 0 * x, np.zeros_like)
    chain = vim_env.Chain(np.full((3, 3), 1 / 3), [1, 1, 1])
    curves = [capped, flat, LINEAR]
    bidder = vim_env.Bidder(UNIT, chain, [0.1, 0, 0.05], form="additive", curve=curves, moves=moves)
    scenario, theta = vim_env.Scenario(0.8, [bidder] * 2), np.array([0.9, 0.57])
    utility = vim_env.solve(scenario, theta).bidders[0].utility
    assert utility == pytest.approx(exact_rent(scenario, theta, 0), abs=1e-6)


def best_utility(scenario, theta, first_report, name):
    """Bidder 0's best utility after this first report, when it may then have any outcome that
    some report of θ on a grid brings in its true state."""
    first, mechanism = np.array([[first_report, theta[1]]]), vim_env.make_mechanism(name, scenario)
    opening = Opening(first, mechanism.terms(first), *without_history(1), np.ones(2, bool))
    joint, matrices, rewards = JointBandit(scenario, theta, theta), [], []
    values, rows = value(scenario.bidders[0], theta[0]), np.arange(len(joint.states))
    for report in [theta[0], *np.linspace(scenario.low[0], scenario.high[0], 5)]:
        winner, paid = one_round(scenario, name, first, [report, theta[1]], joint.states)
        matrices.append(joint.matrices[1 + winner, rows])
        rewards.append((winner == 0) * values[joint.states[:, 0]] - paid[:, 0])
    best = best_policy(np.array(matrices), np.array(rewards), scenario.discount)[0]
    return joint.start @ best - mechanism.entry_fees(opening)[0, 0]


@pytest.mark.slow
@seeded(8)
@given(cases(2))
def test_no_lie_about_the_type_gains(case):
    scenario, theta = case
    reports = [theta[0], *np.linspace(scenario.low[0], scenario.high[0], 5)]
    for name in ("virtual-index", "dynamic-pivot"):
        best = max(best_utility(scenario, theta, report, name) for report in reports)
        utility = vim_env.solve(scenario, theta, name).bidders[0].utility
        assert best == pytest.approx(utility, abs=1e-7)
        assert utility >= 0


@pytest.mark.slow
@seeded(6)
@given(cases(3))
def test_played_episodes_pay_what_solve_says(case):
    scenario, theta = case
    totals = play_out(*start(scenario, "virtual-index", 3000, theta))
    rows = vim_env.solve(scenario, theta).bidders
    assert_mean(totals.utility, [row.utility for row in rows], slack=1e-3)
    assert_mean(totals.payment, [row.expected_payment for row in rows], slack=1e-3)


@pytest.mark.parametrize("discount", [0.01, 0.999])
def test_a_chain_that_never_settles_is_summed_exactly(discount):
    bidder = vim_env.Bidder(UNIT, SWITCH, [1, 2], moves="every_round")
    (row,) = vim_env.solve(vim_env.Scenario(discount, [bidder]), [0.8]).bidders
    assert row.expected_payment == pytest.approx(0.5 * (2 + discount) / (1 - discount**2))


@pytest.mark.parametrize("flaw", ["greedy", "index-price"])
def test_where_winning_changes_nothing_two_flaws_are_none(flaw):
    scenario, theta = vim_env.load_scenario(SCENARIOS / "moods.toml"), [0.83, 0.72]
    states = JointBandit(scenario, theta, theta).states
    found, due = (
        one_round(scenario, each, theta, theta, states) for each in (flaw, "virtual-index")
    )
    assert all(map(np.array_equal, found, due))


def test_myerson_prices_each_public_states_own_curve():
    """Alone, a bidder needs θ > 1/2 where A = θ, and θ > 1/3 where A = √θ."""
    bidder = vim_env.Bidder(UNIT, SWITCH, 0, form="additive", curve=[LINEAR, power_curve(0.5)])
    paid = one_round(vim_env.Scenario(0.9, [bidder]), "myerson", [0.9], [0.9], [[0], [1]])[1]
    assert paid[:, 0] == pytest.approx([0.5, 3**-0.5])


@pytest.mark.parametrize("name", ["virtual-index", "dynamic-pivot", "greedy", "scaled-fee=0.5"])
def test_index_mechanisms_refuse_a_restless_bandit(name):
    bidders = [vim_env.load_scenario(each).bidders[0] for each in ("duel", "fresh")]
    with pytest.raises(vim_env.InputError, match=r'bidder 1 has moves = "every_round".*restless'):
        vim_env.make_mechanism(name, vim_env.Scenario(0.9, bidders))


def test_myerson_refuses_a_bidder_without_a_type():
    with pytest.raises(vim_env.InputError, match="bidder 0 of fresh has the model iid"):
        vim_env.make_mechanism("myerson", "fresh")
