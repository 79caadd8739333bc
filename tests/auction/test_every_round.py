"""The rules, for bidders whose values move in every round."""

import numpy as np
import pytest

import vim_env
from tests.helpers import assert_mean, start, variant
from vim_env.auction.actions import decode
from vim_env.auction.observations import THETA, Observer
from vim_env.model.priors import Uniform
from vim_env.policies.playout import play_out

UNIT = Uniform(0.0, 1.0)
LADDER = vim_env.Chain([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1]])


def test_states_move_before_each_round_whoever_won_and_freeze_only_when_all_are_absorbed():
    climber = vim_env.Bidder(UNIT, LADDER, [9, 0.1, 0.2, 5], moves="every_round")
    constant = vim_env.Bidder(UNIT, vim_env.Chain([[1]]), 1)
    simulator, episodes = start(
        vim_env.Scenario(0.9, [climber, constant]), "second-price", 1, np.ones(2)
    )
    outcomes = [simulator.step(episodes, simulator.truth(episodes)) for _ in range(4)]
    rewards = np.array([each.rewards[0] for each in outcomes])
    assert rewards == pytest.approx(np.array([[0, 0], [0, 0.9], [0, 0.8], [4, 0]]))
    assert [each.frozen[0] for each in outcomes] == [False, False, False, True]


def test_in_a_mixed_scenario_each_bidder_moves_by_its_own_rule():
    bidders = [vim_env.Bidder(UNIT, LADDER, 1, moves=each) for each in ("every_round", "on_win")]
    simulator, episodes = start(vim_env.Scenario(0.9, bidders), "second-price", 2, np.eye(2))
    for _ in range(2):
        simulator.step(episodes, simulator.truth(episodes))
    assert simulator.truth(episodes).experience.tolist() == [[2, 0], [2, 1]]


def test_a_twin_meets_the_same_values_in_the_same_rounds():
    simulator, honest = start("fresh", "second-price", 2000)
    liar, draws = honest.copy(), []
    for _ in range(6):
        reports = simulator.truth(liar)
        reports.experience[:, 0] = 15
        simulator.step(liar, reports)
        simulator.step(honest, simulator.truth(honest))
        assert (liar.state == honest.state).all()
        draws.append(honest.state - 7.5)
    assert (liar.wins != honest.wins).any()
    assert_mean(np.hstack([draws[0], draws[0] * draws[1], draws[2] * draws[2][:, ::-1]]), 0.0)


@pytest.mark.parametrize("first", [-np.inf, -0.3, 1.0, np.inf])
def test_an_iid_bidder_has_no_type_to_see_or_to_report(first):
    simulator, episodes = start("fresh", "second-price", 3)
    everyone = np.arange(2)
    reports = decode(simulator, episodes, everyone, np.full((3, 2, 2), first, np.float32))
    simulator.step(episodes, reports)
    seen = Observer(simulator.scenario, "full").observe(episodes, everyone)
    assert not reports.theta.any()
    assert not seen[:, :, THETA].any()
    assert (np.abs(seen) <= 1).all()


class Reserve(vim_env.Mechanism):
    memoryless = True

    def allocate(self, round):
        bids = round.bids
        winner = np.where(bids.max(axis=1) >= 0.5, bids.argmax(axis=1), -1)
        price = np.maximum(np.sort(bids)[:, -2:-1], 0.5)
        return winner, (winner[:, None] == np.arange(3)) * price


@pytest.mark.slow
@pytest.mark.parametrize(("points", "revenue"), [(16, 0.53174), (200, 0.53125)])
def test_three_iid_bidders_under_a_reserve_pay_what_tends_to_myersons_revenue(points, revenue):
    scenario = variant("fresh", count=3, points=points)
    values = scenario.bidders[0].values(0.0)
    below = np.arange(points + 1) / points
    second = np.diff(3 * below**2 - 2 * below**3)  # The law of the second highest of three.
    assert second @ np.maximum(values, 0.5) - 0.5 / 8 == pytest.approx(revenue, abs=5e-6)
    totals = play_out(*start(scenario, Reserve, 10_000))
    assert_mean(totals.payment.sum(axis=1) * 0.1, revenue)


def test_the_value_follows_the_curve_of_the_current_public_state():
    curves = [
        vim_env.Curve(np.sqrt, lambda x: 0.5 / np.sqrt(x)),
        vim_env.Curve(np.tanh, lambda x: np.cosh(x) ** -2),
    ]
    chain = vim_env.Chain([[0, 1], [1, 0]], [1, 1])
    bidder = vim_env.Bidder(UNIT, chain, [0, 1], form="additive", curve=curves)
    simulator, episodes = start(
        vim_env.Scenario(0.9, [bidder]), "second-price", 1, np.array([0.25])
    )
    simulator.step(episodes, simulator.truth(episodes))
    for each in (episodes.snapshot(), episodes):
        rewards = [simulator.step(each, simulator.truth(each)).rewards.item() for _ in range(3)]
        assert rewards == pytest.approx([0.5, np.tanh(0.25) + 1, 0.5])
