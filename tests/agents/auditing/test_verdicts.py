"""The ways in which an audit could pass a flawed mechanism, or convict a sound one."""

import dataclasses

import numpy as np
import pytest

import vim_agents
import vim_env
from tests.helpers import AUCTIONS, TINY, start, variant
from vim_agents.adversaries.arena import Arena, SearchQuality
from vim_agents.adversaries.estimator import GainEstimator, Gains
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.scripted.adversary import ScriptedAdversary
from vim_agents.adversaries.scripted.script import Script
from vim_agents.auditing.bidder_results import AdversaryResult
from vim_agents.auditing.lineup import NamedAdversary
from vim_agents.auditing.pipeline import control
from vim_agents.auditing.pipeline.adversary_job import AdversaryJob
from vim_agents.auditing.setting import Setting, Target
from vim_agents.auditing.statistics import doubts
from vim_agents.auditing.statistics.by_type import worst_type
from vim_agents.auditing.statistics.evaluation import evaluate
from vim_env.probability.intervals import Sample

pytestmark = pytest.mark.slow


class Needle(vim_env.Mechanism):
    """Second price, with 0.1 back for a winning bid of exactly 0.4, which no float32 action is."""

    memoryless = True

    def allocate(self, round):
        winner, payments = vim_env.second_price(round.bids)
        won = winner[:, None] == np.arange(2)
        return winner, payments - 0.1 * won * (np.abs(round.bids - 0.4) < 1e-12)


@pytest.mark.usefixtures("without_ppo")
def test_an_exact_gain_is_a_violation_and_cannot_be_replayed_as_a_pass(tmp_path, monkeypatch):
    monkeypatch.setattr("vim_agents.auditing.pipeline.run.Run._one_lie", lambda *_: None)
    result = vim_agents.audit("static", Needle, TINY, bidder=0, fail_fast=True, out=tmp_path / "a")
    assert result.verdict == "violation"
    # For a rival's r under 0.4, a type θ gains min(0.1, θ − r + 0.1) if that is positive.
    gain = 10 * (0.1 * (0.4 - 0.4**2 / 2) + 0.3 * 0.1**2 / 2 + 0.1**3 / 3)
    assert result.bidders[0].exact_gain == pytest.approx(gain, rel=0.25)
    assert not result.bidders[0].best.violation
    assert "The exact check finds a lie" in result.summary()
    with pytest.raises(vim_env.InputError, match="exact check alone"):
        vim_agents.replay(tmp_path / "a", "second-price")


@pytest.mark.usefixtures("without_ppo")
def test_a_private_audit_never_cites_the_gain_with_full_information(monkeypatch):
    monkeypatch.setattr("vim_agents.auditing.pipeline.exact.check_within", pytest.fail)
    result = vim_agents.audit("static", "first-price", TINY, information="private")
    assert (result.verdict, result.bidders[0].exact_gain) == ("violation", None)


@pytest.mark.usefixtures("without_ppo")
def test_rare_large_bills_do_not_convict_a_mechanism_that_is_truthful_in_expectation():
    result = vim_agents.audit("static", f"{AUCTIONS}:RareBill", TINY, bidder=0)
    assert result.verdict == "inconclusive"
    assert "rare payments at the extremes" in result.summary()
    assert all(each.low <= 0 for each in result.bidders[0].adversaries)


@pytest.mark.usefixtures("without_ppo")
def test_a_small_bidder_is_held_to_its_own_stake_and_not_the_markets():
    result = vim_agents.audit(variant("static", count=12), "scaled-fee=0.5", TINY)
    assert result.verdict == "violation" or "that a pass allows" in result.summary()
    # It wins one time in twelve, and then gains the gap of 1/13 to the next type.
    truthful = vim_agents.audit(variant("static", count=12), "second-price", TINY).bidders[0]
    assert truthful.precision == pytest.approx(0.05 * 10 / 12 / 13, rel=0.06)


@pytest.mark.parametrize(
    ("utility", "won", "precision"), [(2, 4, 0.1), (-2, 4, 0.1), (0, 4, 0.01), (0, 0, 0.001)]
)
def test_the_precision_that_a_pass_needs(utility, won, precision):
    stake = doubts.Stake.of(vim_env.load_scenario("static"), utility, won)
    assert stake.precision == pytest.approx(precision)


def test_what_makes_an_audit_inconclusive():
    limit, rare = (
        doubts.Limit(0.02, 1e-9),
        AdversaryResult("a", 0.01, 0.005, 0.015, 9, 50, False, []),
    )
    assert not [
        *doubts.loss_doubts("a", 0.01, limit),
        *doubts.resolution_doubts("a", 0.01, limit),
    ]
    assert not [*doubts.control_doubts(doubts.Control("PPO", 1, 0.9))]
    assert "only 40%" in next(doubts.control_doubts(doubts.Control("PPO", 1, 0.4)))
    assert "0.03 worse" in next(doubts.loss_doubts("a", 0.03, limit))
    assert "could miss a gain of 0.03" in next(doubts.resolution_doubts("a", 0.03, limit))
    assert "needs 200" in next(doubts.rarity_doubts("a", rare, True, 0.0, limit))
    unproven = AdversaryResult("a", 0.01, -0.001, 0.021, 9000, 900, False, [])
    assert "seems to gain 0.01" in next(doubts.rarity_doubts("a", unproven, True, 0.0, limit))
    assert not [*doubts.rarity_doubts("a", unproven, False, 0.0, limit)]
    assert not [*doubts.quality_doubts("a", SearchQuality(100, 0.01), 0.09, limit)]
    noisy, misled = doubts.quality_doubts("a", SearchQuality(100, 0.04), 0.15, limit)
    assert "under 0.03 from the a's search" in noisy
    assert "last plan, which it expected to pay, did 0.04 worse" in misled


def test_a_gain_as_large_as_the_resolution_is_caught_nine_times_in_ten():
    random = np.random.default_rng(0)
    gain = Sample(random.standard_normal(10**6)).resolution(0.999, among=3, count=10_000)
    samples = (Sample(gain + random.standard_normal(10_000)) for _ in range(1500))
    assert np.mean([each.estimate(0.999, 3).low > 0 for each in samples]) == pytest.approx(
        0.9, abs=0.035
    )


def test_a_replay_that_is_too_noisy_for_the_stake_is_no_pass(tmp_path):
    class Gamble(vim_env.Mechanism):
        """Second price, and a fair bet of 300 times the bid in every round."""

        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            return winner, payments + 300 * round.bids * np.sign(round.random.uniform(2) - 0.5)

    vim_agents.audit("static", "first-price", TINY, fail_fast=True, out=tmp_path / "a")
    result = vim_agents.replay(tmp_path / "a", Gamble, TINY)
    assert result.verdict == "inconclusive"
    assert "could miss a gain of" in result.summary()


@pytest.mark.usefixtures("without_ppo")
def test_a_given_tolerance_is_on_the_mean_gain_and_not_on_the_worst_type():
    """Under first price the mean gain is 5/3, and the top type's is 5."""
    result = vim_agents.audit("static", "first-price", TINY, tolerance=2.5)
    assert result.verdict == "no-violation-found"
    assert "Bidder 0 gains most when its value is 1." in result.summary()


def test_a_sure_saving_that_forgoes_a_very_rare_win_does_not_convict_a_type():
    class AllPay(vim_env.Mechanism):
        """Truthful on average over 29 uniform rivals: b wins with chance b²⁹."""

        def allocate(self, round):
            return round.first_reports.argmax(axis=1), 29 / 30 * round.first_reports**30

    def drops_out(seen):
        return np.where(seen[:, 1:2] < 0.4, -1, seen[:, 8:10])

    crowd, budget = variant("static", count=30), TINY
    setting = Setting.checked(crowd, AllPay, budget, 0, "private", False, None, {}, intervals=3)
    arena = setting.arena(setting.game(Target((0,))), "worst type", 1e5)
    worst, proven = worst_type(setting, arena, arena.game.seat(drops_out), np.eye(20)[13])
    assert worst.low < 0 < worst.gain
    assert not proven


@pytest.mark.parametrize("seed", range(3))
def test_a_sure_saving_that_forgoes_a_very_rare_win_does_not_convict_on_average(seed):
    class AllPay(vim_env.Mechanism):
        """Truthful for bidder 0 against a hidden uniform rival: r wins with chance r."""

        def allocate(self, round):
            first = round.first_reports
            return first.argmax(axis=1), first**2 / 2 * [1, 0]

    static = vim_env.load_scenario("static")
    setting = Setting.checked(static, AllPay, TINY, seed, "private", False, None, {}, intervals=4)
    game = setting.game(Target((0,)))
    arena, deviation = setting.arena(game, "test", 1), game.seat(Script(first_shift=-2e-5))
    tested = evaluate(setting, arena, deviation, Sample(np.zeros(2)), None)
    assert tested.changed_episodes > 9900
    assert tested.gain.low < 0
    assert not tested.proves(setting.tolerance.amount)


@pytest.mark.usefixtures("without_ppo")
def test_a_reserve_that_is_drawn_by_rejection_passes():
    class Redrawn(vim_env.Mechanism):
        def allocate(self, round):
            reserve = np.ones((len(round.bids), 1))
            for _ in range(200):
                reserve = np.where(reserve > 0.9, round.random.uniform(1), reserve)
                if (reserve <= 0.9).all():
                    return vim_env.second_price(round.bids, reserve)
            raise RuntimeError("It would draw for ever.")

    assert vim_agents.audit("static", Redrawn, TINY, bidder=0).verdict == "no-violation-found"


def test_a_test_that_meets_what_its_plan_missed_is_lengthened():
    """The lie was chosen on episodes in which it changed nothing."""
    static = vim_env.load_scenario("static")
    setting = Setting.checked(static, "second-price", TINY, 0, "full", False, None, {}, intervals=4)
    game = setting.game(setting.pilot((0,))[0])
    lie, calm = game.seat(Script(later_shift=0.5)), Sample(np.zeros(500))
    short, long = (
        evaluate(setting, setting.arena(game, "test", 1), lie, calm, x) for x in (1, 0.015)
    )
    assert short.episodes == 10_000
    assert long.resolution < 0.015 < short.resolution


@pytest.mark.parametrize(("bidders", "times"), [(10, 1), (20, 2), (40, 3)])
def test_scripts_search_longer_in_a_crowd(bidders, times):
    crowd = variant("market", count=bidders)
    setting = Setting.checked(crowd, "scaled-fee=0", "quick", 0, "full", False, None, {}, 1)
    job = AdversaryJob(setting, Target((0,)), NamedAdversary("scripted", ScriptedAdversary()))
    rest = setting.budget.choose + setting.budget.test
    assert job.steps - rest == times * setting.budget.search


def test_ppos_control_asks_for_a_lie_in_e_too():
    """A policy that earns the whole bonus for θ, and tells e truly, has not passed it."""

    def towards_the_middle(seen):
        theta = seen[:, 8]
        return np.column_stack([theta + np.where(theta < 0, 0.4, -0.4), seen[:, 9]])

    game = Game(start("duel", "second-price", 1)[0], (0,))
    arena = Arena(dataclasses.replace(game, simulator=control.BonusSimulator(game)), 0, 1e6)
    assert control._share_of_bonus(arena, towards_the_middle) == 0
    assert control._share_of_bonus(arena, lambda seen: towards_the_middle(seen) - [0, 2]) == 1


def test_a_test_that_is_still_too_noisy_goes_on_but_convicts_nobody(monkeypatch):
    """Each batch is noisier than the last, up to a point. Only the late ones hold a gain."""
    random, played = np.random.default_rng(0), [0]

    def noisier(_, episodes):
        spread, mean = (1, 0) if played[0] < 10_000 else (3, 0) if played[0] < 50_000 else (3, 0.2)
        played[0] += episodes.size
        gains = random.normal(mean, spread, (episodes.size, 1))
        return [Gains(gains, gains[:, 0], np.zeros(episodes.size, bool))]

    monkeypatch.setattr(GainEstimator, "__call__", noisier)
    static = vim_env.load_scenario("static")
    setting = Setting.checked(static, "second-price", TINY, 0, "full", False, None, {}, intervals=4)
    game = setting.game(setting.pilot((0,))[0])
    lie, calm = game.seat(Script(later_shift=0.5)), Sample(np.zeros(500))
    tested = evaluate(setting, setting.arena(game, "test", 1), lie, calm, 0.04)
    assert tested.resolution < 0.04
    assert tested.seems_to_pay
    assert not tested.proves(setting.tolerance.amount)
