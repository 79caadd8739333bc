"""What the exact check returns: a verdict, and each bidder's or ring's best response."""

from dataclasses import dataclass
from typing import NamedTuple

from vim_env.analysis.by_type import WeakestType, WorstType
from vim_env.analysis.thresholds import STANDARD_ERRORS
from vim_env.analysis.verdicts import Gain, judge
from vim_env.base.records import Record
from vim_env.base.version import VERSION


class TypeCheck(NamedTuple):
    """One type of a bidder, averaged over its rivals' types."""

    theta: float
    gain: float
    truthful_utility: float


@dataclass(frozen=True)
class MemberCheck(Record):
    """One member's part of a ring's best scheme, before any side payments. It may be a loss."""

    bidder: int
    gain: float
    truthful_utility: float


@dataclass(frozen=True)
class BidderCheck(Record):
    """The best response of one bidder, or of a ring, whose figures are its members' sums."""

    bidder: int
    """For a ring, its first member."""
    gain: float
    gain_error: float
    """The standard error from sampling types; 0 for given types."""
    truthful_utility: float
    truthful_utility_error: float
    """The same for `truthful_utility`."""
    gain_from_any_state: float
    """The largest gain from any state, after any first report."""
    lowest_utility: float
    """The lowest truthful utility from any state after any first report, the fee aside."""
    lie: str | None
    coalition: list[int] | None = None
    """A ring's members. This and the next two are None for one bidder."""
    members: list[MemberCheck] | None = None
    revenue_lost: float | None = None
    """The seller's revenue under the truth, less that under the ring's best scheme."""
    worst_type: WorstType | None = None
    """This and the next two are None for a ring, for given types and for a bidder with no θ."""
    weakest_type: WeakestType | None = None
    by_type: list[TypeCheck] | None = None
    tolerance: float | None = None
    """Its own, which differs from the others' where the tolerance is a share."""
    widest_gap: float = 0.0
    """The widest range of θ in which no report may have been tried, in some state."""

    @property
    def largest_gain_of_a_type(self) -> float:
        measured = [self.worst_type.gain] if self.worst_type else []
        return max([*measured, *(each.gain for each in self.by_type or [])], default=0.0)

    def verdict(self, tolerance: float, is_allowance: bool) -> str:
        """Every sampled gain is that of a real lie. Only their mean has an error, from sampling."""
        margin = STANDARD_ERRORS * self.gain_error if is_allowance else 0.0
        mean = Gain(self.gain - margin, self.gain + margin)
        of_a_type = self.largest_gain_of_a_type
        return judge([mean], [Gain(of_a_type, of_a_type)], tolerance, is_allowance)


@dataclass(frozen=True)
class Check(Record):
    """The result of `check`."""

    scenario: str
    mechanism: str
    theta: list[float] | None
    verdict: str
    tolerance: float
    grid_points: int
    """The even reports of θ on the coarsest grid that was used."""
    bidders: list[BidderCheck]
    version: str = VERSION
    widest_gap: float = 0.0
    """The largest of the bidders'. A flaw that lies within such a range can have escaped."""
