"""The theorem's claims, on small random scenarios of every model."""

import numpy as np
import pytest
from hypothesis import given

import vim_env
from tests.brute_force import JointBandit, rent_bounds
from tests.helpers import assert_mean, one_round, start
from tests.random_scenarios import CURVES, EVERY_ROUND, MODELS, in_other_money, scenarios, seeded
from vim_env.policies.playout import play_out

pytestmark = pytest.mark.slow


@seeded(40)
@given(scenarios())
def test_surplus_fees_and_values_match_the_joint_program(case):
    scenario, theta = case
    joint, solution = JointBandit(scenario, theta, theta), vim_env.solve(scenario, theta)
    surplus = joint.solve()[0][0]
    assert solution.virtual_surplus == pytest.approx(surplus, abs=1e-8)
    for i, found in enumerate(solution.bidders):
        assert (found.index is not None) == (i in joint.playing)
        if i in joint.playing:
            kept = (surplus - joint.solve(without=i)[0][0]) / joint.weights[i][0]
            assert found.entry_fee + found.utility == pytest.approx(kept, abs=1e-8)
            own = scenario.bidders[i]
            values = own.type_value(theta[[i]]) * own.slope + own.intercept
            assert found.expected_value == pytest.approx(joint.over_wins(i, values), abs=1e-8)


@seeded(45)
@given(scenarios() | scenarios(among=MODELS + CURVES[:1]) | scenarios(among=EVERY_ROUND))
def test_winners_and_prices_match_the_joint_program_in_every_state_after_a_lie(case):
    scenario, first_reports = case
    theta = (first_reports + scenario.high[::-1].clip(scenario.low, scenario.high)) / 2
    joint = JointBandit(scenario, first_reports, theta)
    winner, payments = one_round(scenario, "virtual-index", first_reports, theta, joint.states)
    values = joint.solve()[0]
    options = joint.rewards + scenario.discount * joint.matrices @ values
    assert options[1 + winner, np.arange(len(winner))] == pytest.approx(values, abs=1e-8)
    for i in range(3):
        due = np.where(winner == i, joint.prices(i), 0) if i in joint.playing else 0 * winner
        assert payments[:, i] == pytest.approx(due, abs=1e-8)


@seeded(20)
@given(scenarios(bidders=2))
def test_the_rent_is_the_integral_of_marginal_value_over_wins(case):
    scenario, theta = case
    low, high = rent_bounds(scenario, theta, bidder=0)
    assert low - 1e-8 <= vim_env.solve(scenario, theta).bidders[0].utility <= high + 1e-8


@seeded(20)
@given(scenarios(bidders=2))
def test_no_lie_gains_and_no_truthful_utility_is_negative(case):
    scenario, theta = case
    for mechanism in ("virtual-index", "dynamic-pivot"):
        result = vim_env.check(scenario, mechanism, theta, bidder=1)
        (found,) = result.bidders
        assert max(found.gain, found.gain_from_any_state) <= result.tolerance < 1e-7
        assert min(found.truthful_utility, found.lowest_utility) >= -result.tolerance


@seeded(25)
@given(scenarios(bidders=2))
def test_the_lowest_type_gets_nothing(case):
    scenario, theta = case
    result = vim_env.check(scenario, theta=[scenario.low[0], theta[1]], bidder=0)
    assert result.bidders[0].truthful_utility == pytest.approx(0, abs=1e-8)


@seeded(25)
@given(scenarios())
def test_a_higher_first_report_never_loses_a_round(case):
    scenario, theta = case
    states, wins = JointBandit(scenario, theta, theta).states, []
    for report in np.linspace(scenario.low[0], scenario.high[0], 12):
        wins.append(
            one_round(scenario, "virtual-index", [report, *theta[1:]], theta, states)[0] == 0
        )
    assert (np.diff(np.array(wins, int), axis=0) >= 0).all()


@seeded(15)
@given(scenarios())
def test_revenue_equals_virtual_surplus_on_average(case):
    simulator, episodes = start(case[0], "virtual-index", 6000)
    surplus = simulator.mechanism.surplus(episodes.theta)
    assert_mean(play_out(simulator, episodes).payment.sum(axis=1) - surplus, 0.0)


@seeded(15)
@given(scenarios())
def test_results_scale_with_the_unit_of_money(case):
    scenario, theta = case
    plain = vim_env.solve(scenario, theta)
    for factor in (1e-6, 1e7):
        scaled = vim_env.solve(in_other_money(scenario, factor), theta)
        assert scaled.first_price / factor == pytest.approx(plain.first_price, abs=1e-8)
        assert scaled.error_bound / factor == pytest.approx(plain.error_bound)
        for a, b in zip(scaled.bidders, plain.bidders, strict=True):
            money = [a.entry_fee / factor, a.utility / factor]
            assert money == pytest.approx([b.entry_fee, b.utility], abs=1e-8)


@seeded(6)
@given(scenarios(bidders=5))
def test_prices_among_many_rivals_match_the_joint_program(case):
    scenario, theta = case
    small = [
        b if b.chain.size <= 4 else vim_env.Bidder(b.prior, vim_env.Chain([[1]]), 0.4)
        for b in scenario.bidders
    ]
    scenario = vim_env.Scenario(scenario.discount, small)
    joint = JointBandit(scenario, scenario.high, theta)
    winner, payments = one_round(scenario, "virtual-index", scenario.high, theta, joint.states)
    for i in set(winner) - {-1}:
        assert payments[winner == i, i] == pytest.approx(joint.prices(i)[winner == i], abs=1e-8)
