"""The verdicts of the exact check and of the audit, and the rule that both use."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from vim_env.analysis.thresholds import ROUNDING
from vim_env.model.scenario import Scenario

VIOLATION = "violation"
NO_VIOLATION_FOUND = "no-violation-found"
INCONCLUSIVE = "inconclusive"


def rounding(scenario: Scenario) -> float:
    """Return a difference in utility so small that rounding alone could make it."""
    return ROUNDING * scenario.largest_value * scenario.horizon


class Gain(NamedTuple):
    """The ends of an interval about a lie's gain."""

    low: float
    high: float


def judge(
    means: Iterable[Gain], of_types: Iterable[Gain], tolerance: float, is_allowance: bool
) -> str:
    """The one rule for a verdict, from gains on average over types and gains of single types.

    By default the tolerance only bounds rounding, so any lie that surely pays more is a violation.
    A larger one that the user gave is an allowance for the mean gain, of which a single type may
    have more. A gain that could lie on either side leaves the question open. The audit hands in
    only gains that rest on enough episodes.
    """
    gains = [*means, *([] if is_allowance else of_types)]
    if any(each.low > tolerance for each in gains):
        return VIOLATION
    return INCONCLUSIVE if any(each.high > tolerance for each in gains) else NO_VIOLATION_FOUND


def gravest(found: Collection[str]) -> str:
    return next(each for each in (VIOLATION, INCONCLUSIVE, NO_VIOLATION_FOUND) if each in found)
