import numpy as np
import pytest

import vim_env
from tests.helpers import EXPECTED, assert_mean, start
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.environments.batch import AuctionBatch
from vim_env.model.priors import Normal
from vim_env.policies.playout import play_out

CASES = {case["scenario"].removesuffix(".toml"): case for case in EXPECTED["solve"][::-1]}


def summed_rewards(batch, theta=None):
    """Play every row's first episode truthfully, and return its rewards and its payments."""
    batch.reset(seed=0, options={"theta": theta})
    rewards, paid, live = 0.0, 0.0, np.ones((batch.size, 1), bool)
    while live.any():
        step = batch.step(np.ascontiguousarray(batch.observe()[:, :, TRUTHFUL_ACTION]))
        rewards, paid = rewards + live * step.rewards, paid + live * batch.episodes.paid
        live &= ~(step.terminated | step.truncated)[:, None]
    return rewards, paid


@pytest.mark.slow
@pytest.mark.parametrize("horizon", ["random", "fixed"])
@pytest.mark.parametrize("name", CASES)
def test_summed_rewards_estimate_the_exact_utilities(name, horizon):
    batch = AuctionBatch(name, "virtual-index", 8000, horizon=horizon)
    rewards, _ = summed_rewards(batch, CASES[name]["theta"])
    assert_mean(rewards, [row["utility"] for row in CASES[name]["bidders"]], slack=1e-4)


@pytest.mark.slow
def test_revenue_on_duel():
    _, paid = summed_rewards(AuctionBatch("duel", "virtual-index", 40_000))
    assert_mean(paid.sum(axis=1), 1.0762)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_playing_out_has_no_bias(name):
    totals = play_out(*start(name, "virtual-index", 40_000, np.array(CASES[name]["theta"])))
    assert_mean(totals.utility, [row["utility"] for row in CASES[name]["bidders"]], slack=1e-6)
    assert_mean(totals.payment, [row["expected_payment"] for row in CASES[name]["bidders"]], 1e-6)


def test_a_twins_nth_win_brings_the_same_experience_in_whichever_round():
    simulator, eager = start("market", "second-price", 200, np.array([1.0, 0.0, 0.0]))
    patient = eager.copy()
    for episodes, waits in (eager, 0), (patient, 3):
        for step in range(1 + waits + 5):
            reports = simulator.truth(episodes)
            reports.theta[:, 0], reports.theta[:, 1] = step > waits, 0.001
            simulator.step(episodes, reports)
    assert (patient.wins == [5, 3, 0]).all()
    assert (eager.state[:, 0] == patient.state[:, 0]).all()
    assert len(set(eager.state[:, 0])) > 10


class Lottery(vim_env.Mechanism):
    """Sells at random, and charges bidder 0 the number of rounds so far."""

    memory_size = 1

    def allocate(self, round):
        round.memory += 1
        return (round.random.uniform() < 0.3).astype(int), round.memory * [1, 0]


def test_memory_restarts_row_by_row_and_draws_are_fresh_each_round():
    batch = AuctionBatch("static", Lottery, 500)
    batch.reset(seed=0)
    rounds, winners = np.full(500, -1), []
    for _ in range(30):
        step = batch.step(np.zeros((500, 2, 2), np.float32))
        rounds += 1
        assert (batch.episodes.paid[:, 0] == rounds).all()
        winners.append(np.where(rounds > 0, batch.episodes.winner, np.nan))
        batch.restart(np.flatnonzero(step.terminated))
        rounds[step.terminated] = -1
    both = (np.array(winners[1:]) * winners[:-1])[::2]
    assert_mean(both[~np.isnan(both)], 0.3**2)


def test_a_twin_has_the_same_draws_and_a_memory_of_its_own():
    simulator, episodes = start("static", Lottery, 100)
    twins = episodes.copy()
    for each in (episodes, twins):
        for _ in range(4):
            simulator.step(each, simulator.truth(each))
    assert (episodes.wins == twins.wins).all()
    assert (twins.memory == 3).all()


def test_reports_far_in_a_priors_tail_keep_all_money_finite():
    chain = vim_env.Chain([[0, 0.5, 0.5], [0, 0, 1], [0, 0, 1]], [1, 1, 1])
    prior = Normal(0.0, 1.0, mean=0.5, std=0.01)
    bidder = vim_env.Bidder(
        prior, chain, [0.1, 0.5, 0.2], form="additive", theta_weight=[1, 200, 1]
    )
    simulator, episodes = start(vim_env.Scenario(0.9, [bidder] * 2), "virtual-index", 20_000)
    for _ in range(3):
        reports = simulator.truth(episodes)
        reports.theta[:, 0] = np.linspace(0, 1, 20_000)
        assert np.isfinite(simulator.step(episodes, reports).rewards).all()
