"""An audit's result as a whole.

`Audit.to_dict()` is the command's JSON, and format 4 of `result.json`. Format 1 lacks the fields
that have a default, but for the exact gain and its error. Format 2 lacks an explanation's `effect`,
a type's `error`, a play's `shares` and `gets`, and `version`. Their audits had no planner.
Format 3 lacks `any_history`; a bidder's `tolerance`, `spending` and `type_noun`; and an
explanation's `behaviour` and `example_in_words`. Its lone bidders have no `revenue_lost`.
"""

from dataclasses import dataclass, field
from typing import Any

from vim_agents.auditing.bidder_results import BidderAudit
from vim_agents.auditing.summary import summary_of
from vim_env.analysis import verdicts
from vim_env.base.records import Record
from vim_env.probability.intervals import Estimate

FORMAT = 4

_SINCE_FORMAT_4 = {"any_history", "spending", "type_noun", "behaviour", "example_in_words"}
_SINCE_FORMAT_3 = {*_SINCE_FORMAT_4, "effect", "error", "shares", "gets", "version"}
_SINCE_FORMAT_2 = {
    *_SINCE_FORMAT_3,
    *("members", "bids", "smallest_lie", "coalition", "member_gains", "revenue_lost", "precision"),
    *("baseline_utility", "worst_type", "weakest_type", "by_type", "exact_by_type", "exact_lie"),
    *("against", "nash_conv", "fail_fast"),
}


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
    against: list[int] | None = None
    """The bidders who follow a policy in the baseline, and not the truth."""
    nash_conv: Estimate | None = None
    """The sum of all bidders' best gains over that profile, each at least 0: a lower bound."""
    fail_fast: bool = False
    profile: Any = field(default=None, repr=False, compare=False)
    version: str | None = None
    """Of the vim-env that ran it. Formats 1 and 2 do not say."""
    any_history: bool = False
    """Whether a lie that pays only after earlier lies was a violation too."""

    def summary(self) -> str:
        """Return the verdict and its grounds, in a few sentences."""
        return summary_of(self)

    def tolerance_for(self, bidder: BidderAudit) -> float:
        """Return the largest gain that is no violation for this bidder."""
        return self.tolerance if bidder.tolerance is None else bidder.tolerance

    def utility_without_lie(self, bidder: BidderAudit) -> float:
        """Return what this bidder's gains are measured over: the truth, or its given policy."""
        return (bidder.baseline_utility if self.against else bidder.truthful_utility) or 0.0

    def to_dict(self) -> dict[str, Any]:
        """Return the command's JSON. An older audit has the fields that it was saved with."""
        fields = super().to_dict()
        later = {1: _SINCE_FORMAT_2, 2: _SINCE_FORMAT_3, 3: _SINCE_FORMAT_4}.get(self.format)
        if not later:
            return fields
        fields["bidders"] = _without({"tolerance"}, fields["bidders"])
        return _without(later, fields)


def is_reusable(format: int, verdict: str) -> bool:
    """A saved violation stands for ever. An older audit missed lies that today's finds."""
    return format == FORMAT or verdict == verdicts.VIOLATION


def _without(names: set[str], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without(names, x) for key, x in value.items() if key not in names}
    return [_without(names, item) for item in value] if isinstance(value, list) else value
