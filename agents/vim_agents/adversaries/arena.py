"""Where an adversary tries policies: one bidder's seat against truthful rivals."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from vim_env.analysis import verdicts
from vim_env.auction.actions import decode, require_actions
from vim_env.auction.deviations import traits_of
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import Observer
from vim_env.auction.playout import Liar, Totals, Until, play_out
from vim_env.auction.policies import Policy
from vim_env.auction.rules import Reports, Rules
from vim_env.base.arrays import Floats, Floats32, Ints, Keys
from vim_env.probability import streams

_OPENING_ROUNDS = 6  # Drawing types and working out a fee cost about this many rounds.


class Arena:
    """A stream of fresh episodes, with a meter of the steps that they cost."""

    def __init__(
        self,
        rules: Rules,
        bidder: int,
        seed: int,
        allowance: float,
        information: str = "full",
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.scenario, self.bidder, self.seed = rules.scenario, bidder, seed
        self.rules, self.observer = rules, Observer(rules.scenario, information)
        self.batch_size = max(16_384 // rules.bidders, 256)
        self.rounding = verdicts.rounding(rules.scenario)
        self.seats = np.array([bidder])
        self.curve: list[tuple[float, float]] = []
        self.allowance, self.spent, self._on_progress = allowance, 0.0, on_progress
        self._round_steps = round_steps(rules)
        self._root, self._drawn = streams.root_key(seed), 0

    @property
    def progress(self) -> float:
        """The share of the budget that is spent. A search should end when this reaches 1."""
        return self.spent / self.allowance

    def gains(self, policy: Policy, episodes: int) -> Floats:
        """Play fresh episodes, and return the policy's utility in each less its truthful twin's."""
        fresh = self.start(episodes)
        return self.utility(fresh, policy) - self.utility(fresh)

    def utility(self, episodes: Episodes, policy: Policy | None = None) -> Floats:
        """Play a copy of episodes that have not begun, truthfully if there is no policy."""
        episodes = episodes.copy()
        self.open(episodes, policy(self.observe(episodes)) if policy else None)
        return self.finish(episodes, policy)

    def keys(self, count: int) -> Keys:
        self._drawn += count
        return streams.first_keys(self._root, self._drawn - count, count)

    def start(self, count: int) -> Episodes:
        return self.rules.start(self.keys(count))

    def observe(self, episodes: Episodes) -> Floats32:
        return self.observer.observe(episodes, self.seats)[:, 0]

    def reports(self, episodes: Episodes, actions: Floats32 | None = None) -> Reports:
        """Return everyone's reports, given the bidder's actions or else for the truth."""
        if actions is None:
            return self.rules.truth(episodes)
        checked = require_actions(actions, (episodes.size, 2), f"bidder_{self.bidder}")
        return decode(self.rules, episodes, self.seats, checked[:, None])

    def open(self, episodes: Episodes, actions: Floats32 | None = None) -> None:
        """Make the first reports."""
        self.rules.step(episodes, self.reports(episodes, actions))
        self.charge_rounds(_OPENING_ROUNDS * episodes.size)

    def step(self, episodes: Episodes, actions: Floats32 | None = None) -> Floats:
        """Play one round, and return the bidder's rewards."""
        self.charge_rounds(episodes.size)
        return self.rules.step(episodes, self.reports(episodes, actions)).rewards[:, self.bidder]

    def finish(self, episodes: Episodes, policy: Policy | None = None) -> Floats:
        """Play the rounds that are left, and return the bidder's discounted utility from them."""
        return self.play_out(episodes, policy).utility[:, self.bidder]

    def play_out(self, episodes: Episodes, policy: Policy | None, until: Until = "end") -> Totals:
        liar, traits = None, traits_of(policy)
        if policy and traits.lies_in_rounds:
            liar = Liar(
                self.observe,
                lambda episodes, seen: self.reports(episodes, policy(seen)),
                traits.deterministic,
            )
        totals = play_out(self.rules, episodes, liar, until)
        self.charge_rounds(totals.rounds)
        if liar:
            self.charge(totals.rounds * traits.steps)
        return totals

    def futures(self, twins: Episodes, rows: Ints) -> Episodes:
        """Copy rows that come in pairs, and give each pair new random numbers in common."""
        pairs = twins.take(rows)
        pairs.key[:] = self.keys(len(rows) // 2).repeat(2)
        return pairs

    def charge_rounds(self, rounds: int) -> None:
        self.charge(rounds * self._round_steps)

    def charge(self, steps: float) -> None:
        self.spent += steps
        self._on_progress(min(self.progress, 1.0))


@runtime_checkable
class Adversary(Protocol):
    kind: str

    def search(self, arena: Arena) -> list[Policy]:
        """Return one or more policies. The audit chooses among them on other episodes."""


def round_steps(rules: Rules) -> float:
    """Return how many steps of a budget one round costs, so that budgets take like times.

    A round of two bidders with small tables is one step. The cost follows from the scenario
    alone and never from a clock, so a seed repeats its result.
    """
    steps = 0.0
    for bidder in rules.scenario.bidders:
        size = bidder.chain.size
        varies = np.ptp(bidder.slope) > 0 and np.ptp(bidder.intercept) > 0
        steps += 0.5 + (size / 5 if varies else min(size // 200, 1) / 3)
    return steps
