"""The positive controls: can the search find a lie that is known to pay?

A learner that starts at the truth would pass any mechanism by never learning. So PPO also trains
briefly on the same auction, with a bonus planted for a lie. Where the mechanism has memory, the
planner must find a bonus that takes half a horizon to set up.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from vim_agents.adversaries.arena import Adversary, Arena
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.planner.adversary import PlannerAdversary
from vim_agents.adversaries.ppo.adversary import PPOAdversary
from vim_agents.auditing.statistics.doubts import Control
from vim_agents.auditing.statistics.with_cell import WithCell
from vim_env.analysis.thresholds import LEAST_CONTROL_SHARE
from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Outcome, Reports, Simulator
from vim_env.base.arrays import Bools, Floats
from vim_env.mechanisms.interface import Mechanism, Round
from vim_env.mechanisms.shares import Allocation

_EPISODES = 1024  # These measure a share to within about 0.03.
# PPO first gets this part of its training. If it finds less than that share, it gets a whole one.
_FIRST_LENGTH = 0.4
_CLEAR_SHARE = LEAST_CONTROL_SHARE + 0.1
_COMMON = 0.05  # of the rounds. Where e can be understated in fewer, its bonus is not judged.
_SET_UP_HORIZONS = 0.5  # A longer set-up is a harder test, and needs a larger budget.


def run_control(
    adversary: Adversary, game: Game, arena_of: Callable[[Game], Arena]
) -> Control | None:
    """Plant a bonus, and return how much of it is found. Not every adversary has a control."""

    def with_set_up(rounds: int) -> Arena:
        planted = SetUpBonus(game.simulator.mechanism, game.liars[0], rounds)
        return arena_of(game.under(planted, MoneySimulator))

    if isinstance(adversary, PPOAdversary) and game.liars:
        if game.is_ring or game.has_memory:
            arena = with_set_up(0 if game.is_one_shot else 1)
        else:
            arena = arena_of(dataclasses.replace(game, simulator=BonusSimulator(game)))
        share = _share_that_ppo_finds(adversary, arena, _FIRST_LENGTH)
        if share < _CLEAR_SHARE:
            share = _share_that_ppo_finds(adversary, arena, 1.0)
        return Control("PPO", 1, share)
    if isinstance(adversary, PlannerAdversary) and game.liars and game.has_memory:
        rounds = max(round(_SET_UP_HORIZONS * game.scenario.horizon), 2)
        rounds = game.scenario.cut_to_last(rounds + 1) - 1
        arena = with_set_up(rounds)
        arena.enough = game.scenario.typical_value * game.scenario.horizon / 2  # ¼ of the bonus
        share = max(_share_of_set_up_bonus(arena, plan) for plan in adversary.search(arena))
        return Control("the planner", rounds, share)
    return None


def _share_that_ppo_finds(adversary: PPOAdversary, arena: Arena, length: float) -> float:
    if isinstance(arena.simulator, BonusSimulator):
        return _share_of_bonus(arena, adversary.learn_one_step(arena, arena.allowance, length))
    policy, _ = adversary.learn_episodes(arena, arena.allowance, length)
    return _share_of_set_up_bonus(arena, policy)


class MoneySimulator(Simulator):
    """Rewards every bidder with value minus payment, whatever its limits and its cost of money.

    A planted bonus is paid in money, which a bidder who maximises value alone would not want.
    """

    def step(self, episodes: Episodes, reports: Reports) -> Outcome:
        outcome = super().step(episodes, reports)
        if not self.scenario.has_limits:
            return outcome
        return outcome._replace(rewards=outcome.values - outcome.payments)


class BonusSimulator(MoneySimulator):
    """Rewards a report that is 10% to 35% of its range away from the truth, towards the middle.

    The lie earns a typical discounted value in the first report, and as much again if it is told in
    every round. In a crowd the distances shrink as the learner's lies do. A bidder who has no θ
    earns it for reporting another e on that side. One who can misreport both has a bonus for each.
    """

    def __init__(self, game: Game) -> None:
        simulator = game.simulator
        super().__init__(
            simulator.scenario, simulator.mechanism, simulator.monitoring, known=simulator.known
        )
        self.wanted = simulator.wanted
        self._seat = game.seats[0]
        self._bidder = game.members[0]
        self._scale = game.lie_scale
        has_both = self._bidder.has_type and game.can_misreport_experience(self._bidder)
        # In a crowd PPO's steps are too small to reach another e. The test of one lie tries those.
        self._rewards_both = has_both and self._scale == 1

    def rewarded(self, episodes: Episodes, reports: Reports) -> Bools:
        """Return where the report that carries the bid earns its bonus."""
        seat = self._seat
        allowed = self._bidder.reports
        if self._bidder.has_type:
            true, told = (
                (each[:, seat] - allowed.low) / allowed.width
                for each in (episodes.theta, reports.theta)
            )
            most = 0.35
        else:
            true, told = self._places_of_e(episodes, reports)
            most = 0.5
        distance = np.where(true < 0.5, 1, -1) * (told - true)
        return (distance >= 0.1 * self._scale) & (distance <= most * self._scale + 1e-9)

    def rewarded_for_e(self, episodes: Episodes, reports: Reports) -> tuple[Bools, Bools]:
        """Return where a lower e could earn a bonus beside that for θ, and where one does."""
        true, told = self._places_of_e(episodes, reports)
        has_lower = self.scenario.tables.experience[episodes.state[:, self._seat]] > 0
        could = has_lower & (episodes.step > 0) & self._rewards_both
        return could, could & (told < true)

    def _places_of_e(self, episodes: Episodes, reports: Reports) -> tuple[Floats, Floats]:
        tables = self.scenario.tables
        states = episodes.state[:, self._seat]
        count = tables.reportable[states]
        told = reports.experience[:, self._seat]
        return (tables.experience[states] + 0.5) / count, (told + 0.5) / count

    def step(self, episodes: Episodes, reports: Reports) -> Outcome:
        opening = episodes.step == 0
        earned = 1.0 * self.rewarded(episodes, reports) + self.rewarded_for_e(episodes, reports)[1]
        bonus = self.scenario.typical_value * earned * ~self.are_over(episodes)
        outcome = super().step(episodes, reports)
        if self._bidder.has_type:
            episodes.owed[:, self._seat] -= opening * bonus * self.scenario.horizon
        outcome.rewards[:, self._seat] += ~opening * bonus
        return outcome


def _share_of_bonus(arena: Arena, policy: Any) -> float:
    """Return the share of the bonus that the policy earns where it earns the least."""
    simulator = arena.simulator
    deviation = arena.game.seat(policy)
    assert isinstance(simulator, BonusSimulator)
    position = arena.start(_EPISODES)
    state = deviation.start(_EPISODES)
    shares = []
    # The rounds in which a lie in e could earn its bonus, and those in which it did.
    for_e = np.zeros(2)
    for _ in range(1 + arena.rounds(1)):
        reports = arena.reports(position, arena.act(position, deviation, state))
        shares.append(simulator.rewarded(position.episodes, reports).mean())
        for_e += np.sum(simulator.rewarded_for_e(position.episodes, reports), axis=1)
        simulator.step(position.episodes, reports)
    at_first = shares[0] if arena.game.members[0].has_type else 1
    is_common = for_e[0] >= _COMMON * _EPISODES * arena.rounds(1)
    return float(min(np.mean(shares[1:]), at_first, for_e[1] / for_e[0] if is_common else 1))


class SetUpBonus(WithCell):
    """Pays a bonus for any other report, once a bidder has made its lowest `rounds` times running.

    The lowest report is always fined. So no single lie gains, nor does one told for ever, and a
    learner that is short-sighted or remembers nothing fails. With 0 `rounds`, as in an auction that
    is held once, the lowest report earns the bonus itself.
    """

    def __init__(self, inner: Mechanism, seat: int, rounds: int) -> None:
        super().__init__(inner)
        self._seat = seat
        self.rounds = rounds

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        scenario = self.scenario
        seat = self._seat
        run = round.memory[:, -1]
        allocation, payments = super().allocate(round)
        earned = run >= self.rounds
        lowest = self.is_lowest(round)
        bonus = 2 / scenario.discount**self.rounds
        payments[:, seat] += scenario.typical_value * np.where(
            self.collects(run, round), -bonus, 0.05 * lowest
        )
        run[:] = np.where(earned, run, (run + 1) * lowest)
        return allocation, payments

    def collects(self, run: Floats, reports: Round | Reports) -> Bools:
        lowest = self.is_lowest(reports)
        return (run >= self.rounds) & ~lowest if self.rounds else lowest

    def is_lowest(self, reports: Round | Reports) -> Bools:
        bidder = self.scenario.bidders[self._seat]
        if bidder.has_type:
            return reports.theta[:, self._seat] <= bidder.prior.quantile(np.array(0.02))
        return reports.experience[:, self._seat] == 0


def _share_of_set_up_bonus(arena: Arena, policy: Any) -> float:
    """Return the share of episodes in which the policy collects it, with a horizon to spare."""
    mechanism = arena.simulator.mechanism
    deviation = arena.game.seat(policy)
    assert isinstance(mechanism, SetUpBonus)
    position = arena.start(_EPISODES)
    state = deviation.start(_EPISODES)
    collected = np.zeros(_EPISODES, bool)
    for step in range(1 + arena.scenario.cut_to_last(1 + mechanism.rounds + arena.rounds(1))):
        reports = arena.reports(position, arena.act(position, deviation, state))
        collected |= mechanism.collects(position.episodes.memory[:, -1], reports) & (step > 0)
        arena.simulator.step(position.episodes, reports)
    return float(collected.mean())
