"""What `train` returns. `Training.to_dict()` is the command's JSON, and `training.json`.

Format 1 lacks the fields from `curve` on.
"""

from dataclasses import dataclass, field

from vim_env.base.records import Record
from vim_env.base.version import VERSION
from vim_env.probability.intervals import Estimate


@dataclass(frozen=True)
class BidderFigures(Record):
    bidder: int
    learned: bool
    utility: Estimate
    truthful_utility: Estimate
    """When everyone tells the truth."""
    gain: Estimate


@dataclass(frozen=True)
class CurvePoint(Record):
    """How the policies played after so many steps, with no exploration."""

    steps: int
    utility: Estimate
    """Summed over the bidders who learn."""
    revenue: Estimate
    bidders: list[BidderFigures]
    """Those who learn."""


@dataclass(frozen=True)
class Training(Record):
    format: int
    scenario: str
    mechanism: str
    learners: str
    steps: int
    resumed_from: int
    """The steps that a checkpoint held at the start."""
    bidders: list[BidderFigures]
    revenue: Estimate
    truthful_revenue: Estimate
    policies: list[str]
    version: str = VERSION
    curve: list[CurvePoint] = field(default_factory=list)
    nash_conv: Estimate | None = None
    """What best responses still gain, summed over the bidders. It and the rest need self-play."""
    nash_conv_share: float | None = None
    """That over the bidders' summed utility, unless they have none."""
    near_equilibrium: bool | None = None
    """Whether that share is at most 5%. It is None where the best responses cannot tell."""
    note: str | None = None
    """How far the figures can be trusted, in words."""
    revenue_change: Estimate | None = None
    """`revenue` less `truthful_revenue`. Both use the same episodes, which narrows its interval."""
