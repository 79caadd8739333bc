"""What an audit finds for one bidder or ring."""

from dataclasses import dataclass, field
from typing import Any

from vim_agents.auditing.one_lie.results import AnyHistory
from vim_env.analysis import verdicts
from vim_env.analysis.by_type import WeakestType, WorstType
from vim_env.analysis.spending import SpendingCompared
from vim_env.analysis.thresholds import STANDARD_ERRORS
from vim_env.base.records import Record
from vim_env.probability.intervals import Estimate


@dataclass(frozen=True)
class AdversaryResult(Record):
    kind: str
    gain: float
    low: float
    high: float
    episodes: int
    """0 if `fail_fast` ended the audit before this adversary ran."""
    changed_episodes: int
    """The test episodes in which the policy's utility differed from its twin's."""
    violation: bool
    curve: list[tuple[float, float]]
    """(steps, gain) during the search, on training episodes."""
    policy: Any = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Play(Record):
    """One side of one step. `winner` is None in the first report, and where nobody wins."""

    theta: float
    experience: int
    winner: int | None
    payment: float
    reward: float
    members: list[tuple[float, int]] | None = None
    """Each member's (θ, e) in a ring, whose `theta` and `experience` are its first member's."""
    bids: list[float] | None = None
    """Each seat's reported value, where none of them has a θ."""
    shares: list[float] | None = None
    """What each seat gets, where there are slots or shares. `winner` then has the largest."""
    gets: str | None = None
    """The same in words, as in "slot 2"."""


@dataclass(frozen=True)
class ExampleStep(Record):
    round: int
    """0 is the first report."""
    liar: Play
    twin: Play


@dataclass(frozen=True)
class Explanation(Record):
    kind: str
    sentence: str
    """All that is said of the lie: its gain, its `behaviour` and its `example_in_words`."""
    types: tuple[float, float]
    """The least likely range of the bidder's types that holds nine tenths of the gain."""
    from_first_report: float
    from_later_theta: float
    from_experience: float
    example_types: list[float]
    example_gain: float
    example: list[ExampleStep]
    smallest_lie: str | None = None
    """What is told in the example, once every misreport that adds nothing is dropped."""
    effect: str | None = None
    """What the lie changes: the fee, the price, or who wins."""
    behaviour: list[str] | None = None
    """Sentences on what the liar does over all episodes, and on which types gain."""
    example_in_words: list[str] | None = None
    """Sentences on the example: its types, its simplest lie, and what that lie changes."""


@dataclass(frozen=True)
class BidderAudit(Record):
    bidder: int
    label: str
    verdict: str
    truthful_utility: float
    resolution: float
    """The smallest gain of these policies that the test would catch nine times in ten."""
    control_share: float | None
    doubts: list[str]
    """Why the verdict is inconclusive."""
    adversaries: list[AdversaryResult]
    explanation: Explanation | None
    reports: list[tuple[float, float, float]]
    """For the best adversary, a sample of (true θ, first report, round 1's report)."""
    exact_gain: float | None = None
    exact_gain_error: float | None = None
    exact_lie: str | None = None
    precision: float | None = None
    """The largest resolution, and the largest loss of an adversary, that a pass allows."""
    baseline_utility: float | None = None
    """What gains are measured over: the truthful utility, or that in the profile of `against`."""
    worst_type: WorstType | None = None
    weakest_type: WeakestType | None = None
    by_type: list[tuple[float, float, float]] | None = None
    """(θ, the best adversary's gain, its twin's utility), in equally likely ranges of types."""
    exact_by_type: list[tuple[float, float, float]] | None = None
    coalition: list[int] | None = None
    """A ring's members. Its gains and utilities are their sums, and `bidder` is the first."""
    member_gains: list[float] | None = None
    revenue_lost: Estimate | None = None
    """What the best adversary's policy costs the seller in an episode."""
    any_history: AnyHistory | None = None
    tolerance: float | None = None
    """These seats' own, which differs from the others' where the tolerance is a share."""
    spending: SpendingCompared | None = None
    """For a bidder with limits: its totals under the truth and under the best adversary."""
    type_noun: str = "type"
    """What θ is to this bidder: its "value", "budget" or "target", or else just its "type"."""

    @property
    def best(self) -> AdversaryResult:
        return best_of(self.adversaries)

    def headline(self, tolerance: float) -> tuple[str, Estimate]:
        """Return the gain that a one-line table should show, and whose it is."""
        best = self.best
        worst = self.worst_type
        tolerance = tolerance if self.tolerance is None else self.tolerance
        lie = self.any_history and self.any_history.lie
        if self.verdict == verdicts.VIOLATION and not best.violation:
            if self.exact_gain is not None and self.exact_gain > tolerance:
                gain = self.exact_gain
                margin = STANDARD_ERRORS * (self.exact_gain_error or 0.0)
                return "exact check", Estimate(gain, max(gain - margin, 0.0), gain + margin)
            of_a_type = max((gain for _, gain, _ in self.exact_by_type or []), default=0.0)
            if worst and worst.low <= tolerance < of_a_type:
                return "worst type", Estimate(of_a_type, 0.0, max(of_a_type, worst.high))
            if lie and lie.violation and not (worst and worst.low > tolerance):
                return "one lie", Estimate(lie.gain, lie.low, lie.high)
            if worst:
                return "worst type", Estimate(worst.gain, worst.low, worst.high)
        return best.kind, Estimate(best.gain, best.low, best.high)


def best_of(results: list[AdversaryResult]) -> AdversaryResult:
    """Prefer a proven gain to a higher one that is not proven."""
    return max(results, key=lambda result: (result.violation, result.episodes > 0, result.gain))
