"""What an audit finds. `Audit.to_dict()` is the command's JSON, and format 1 of `result.json`."""

from dataclasses import dataclass, field
from typing import Any

from vim_env.analysis import verdicts
from vim_env.base.records import Record

FORMAT = 1


@dataclass(frozen=True)
class AdversaryResult(Record):
    kind: str
    gain: float
    low: float
    high: float
    episodes: int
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
    types: tuple[float, float]
    """The narrowest range of the bidder's types that holds nine tenths of the gain."""
    from_first_report: float
    from_later_theta: float
    from_experience: float
    example_types: list[float]
    example_gain: float
    example: list[ExampleStep]


@dataclass(frozen=True)
class BidderAudit(Record):
    bidder: int
    label: str
    verdict: str
    truthful_utility: float
    resolution: float
    """The smallest gain of these policies that the test could have told from zero."""
    control_share: float | None
    doubts: list[str]
    """Why the verdict is inconclusive."""
    adversaries: list[AdversaryResult]
    explanation: Explanation | None
    reports: list[tuple[float, float, float]]
    """For the best adversary, a sample of (true θ, first report, round 1's report)."""
    exact_gain: float | None = None
    exact_gain_error: float | None = None

    @property
    def best(self) -> AdversaryResult:
        return best_of(self.adversaries)


@dataclass(frozen=True)
class Audit(Record):
    format: int
    scenario: str
    mechanism: str
    budget: str
    seed: int
    information: str
    monitoring: bool
    replay: bool
    """Whether saved lies alone were tested, with no search."""
    verdict: str
    tolerance: float
    confidence: float
    welfare: float
    resolution: float
    command: str
    bidders: list[BidderAudit]

    def summary(self) -> str:
        """Return the verdict and its grounds, in a few sentences."""
        lines = [f"{self.verdict}: {self.mechanism} on {self.scenario}."]
        if self.verdict == verdicts.VIOLATION:
            lines += [each.explanation.sentence for each in self.bidders if each.explanation]
        elif self.verdict == verdicts.INCONCLUSIVE:
            lines += [
                f"For {each.label}, {doubt}." for each in self.bidders for doubt in each.doubts
            ]
            lines.append("This is no pass. Try a larger budget.")
        else:
            tried = "The saved lies do not pay" if self.replay else "No lie that was tried paid"
            if any(result.low > 0 for each in self.bidders for result in each.adversaries):
                tried = f"A lie pays, but not surely more than the tolerance, {self.tolerance:.2g}"
            lines.append(
                f"{tried}. Had one of these policies gained {self.resolution:.2g}, the test could "
                "have told. That is evidence, not proof: it bounds no lie that was not tried."
            )
        lines += [
            f"The exact check finds a lie that the audit missed: {each.label} can gain "
            f"{each.exact_gain:.3g}."
            for each in self.bidders
            if not each.best.violation and (each.exact_gain or 0) > self.tolerance
        ]
        return "\n".join(lines)


def best_of(results: list[AdversaryResult]) -> AdversaryResult:
    """Prefer a proven gain to a higher one that is not proven."""
    return max(results, key=lambda result: (result.violation, result.gain))
