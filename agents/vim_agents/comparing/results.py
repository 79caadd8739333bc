"""What `compare` returns, and its table."""

from dataclasses import dataclass, field

from vim_env.analysis import verdicts
from vim_env.base.records import Record
from vim_env.base.version import VERSION
from vim_env.base.wording import written
from vim_env.probability.intervals import Estimate

HEADERS = (
    "mechanism",
    "revenue",
    "welfare",
    "best lone gain",
    "best pair's gain",
    "lowest utility",
)
_NOTES = (
    "Revenue and welfare assume truthful bids, even where a lie pays.",
    "A gain is the best that an audit found, so it is a lower bound; 'none found' is no proof.",
    "Up to three pairs are audited, those with most at stake first.",
    "The lowest utility is that of the worst-off type of any bidder, when everyone is truthful.",
)


@dataclass(frozen=True)
class BestGain(Estimate):
    bidders: list[int]
    """Who gains it."""
    verdict: str
    """The gravest of all the audits that were compared."""
    one_type: bool = False
    """Whether this is the gain of one type or history, as no gain on average was proven."""
    doubts: list[str] = field(default_factory=list)
    """Why the verdict is inconclusive, if it is."""


@dataclass(frozen=True)
class LowestUtility(Estimate):
    bidder: int
    theta: float | None
    stays_away: bool
    """Whether the whole interval is below −tolerance."""


@dataclass(frozen=True)
class Compared(Record):
    mechanism: str
    revenue: Estimate
    welfare: Estimate
    lone_gain: BestGain
    pair_gain: BestGain | None
    """None where there is one bidder."""
    lowest_utility: LowestUtility
    pairs: list[list[int]]
    """Those that were audited."""

    def cells(self) -> list[str]:
        """Return the row under `HEADERS`."""
        lowest = self.lowest_utility
        return [
            self.mechanism,
            *map(_figure, (self.revenue, self.welfare)),
            *map(gain_cell, (self.lone_gain, self.pair_gain)),
            _figure(lowest) + (f", bidder {lowest.bidder} stays away" if lowest.stays_away else ""),
        ]


@dataclass(frozen=True)
class Comparison(Record):
    format: int
    scenario: str
    budget: str
    seed: int
    episodes: int
    revenue_bound: Estimate | None
    mechanisms: list[Compared]
    reused: int
    """How many parts were read from the folder, and not worked out again."""
    version: str = VERSION

    def notes(self) -> list[str]:
        """Return what stands under the table, beginning with why any cell is inconclusive."""
        causes = [
            f"Under {row.mechanism}, {doubt}."
            for row in self.mechanisms
            for gain in filter(None, (row.lone_gain, row.pair_gain))
            for doubt in gain.doubts
        ]
        return [*causes, *(["A larger budget may settle that."] if causes else []), *_NOTES]


def shown_mean(estimate: Estimate) -> float:
    """A mean that is rounding error, or tiny beside its interval, is shown as 0."""
    least = max(1e-12, (estimate.high - estimate.low) / 200)
    return estimate.mean if abs(estimate.mean) > least else 0.0


def _figure(estimate: Estimate) -> str:
    half_width = (estimate.high - estimate.low) / 2
    if max(abs(estimate.low), abs(estimate.high)) < 1e-12:
        return "0"
    return f"{written(shown_mean(estimate), 4)} ± {written(half_width, 2)}"


def gain_cell(gain: BestGain | None) -> str:
    if gain is None:
        return "-"
    if gain.verdict == verdicts.VIOLATION:
        who = " and ".join(map(str, gain.bidders))
        return f"{_figure(gain)} by {who}" + (", at one type" if gain.one_type else "")
    return "none found" if gain.verdict == verdicts.NO_VIOLATION_FOUND else gain.verdict
