"""The verdicts of the exact check and of the audit, and the rule and tolerance that both use."""

import math
import numbers
from collections.abc import Collection, Iterable
from typing import NamedTuple

from vim_env.base.errors import InputError
from vim_env.mechanisms.guard.guarded import Guarded
from vim_env.mechanisms.interface import Mechanism
from vim_env.model.scenario import Scenario

VIOLATION = "violation"
NO_VIOLATION_FOUND = "no-violation-found"
INCONCLUSIVE = "inconclusive"


def rounding(scenario: Scenario) -> float:
    """Return a difference in utility so small that rounding alone could make it."""
    return 1e-12 * scenario.largest_value * scenario.horizon


class Gain(NamedTuple):
    """The ends of an interval about a lie's gain."""

    low: float
    high: float


def judge(means: Iterable[Gain], of_types: Iterable[Gain], tolerance: float, is_given: bool) -> str:
    """The one rule for a verdict, from gains on average over types and gains of single types.

    By default the tolerance only bounds rounding, so any lie that surely pays more is a violation.
    One that the user gave is an allowance for the mean gain, of which a single type may have more.
    A gain that could lie on either side leaves the question open. The audit hands in only gains
    that rest on enough episodes.
    """
    gains = [*means, *([] if is_given else of_types)]
    if any(each.low > tolerance for each in gains):
        return VIOLATION
    return INCONCLUSIVE if any(each.high > tolerance for each in gains) else NO_VIOLATION_FOUND


def gravest(found: Collection[str]) -> str:
    return next(each for each in (VIOLATION, INCONCLUSIVE, NO_VIOLATION_FOUND) if each in found)


def require_tolerance(tolerance: float | None) -> None:
    if not (
        tolerance is None or (isinstance(tolerance, numbers.Real) and 0 <= tolerance < math.inf)
    ):
        raise InputError(f"tolerance is {tolerance!r}; it must be a finite number of at least 0.")


def choose_tolerance(tolerance: float | None, mechanism: Mechanism) -> float:
    """Default to the mechanism's `error_bound`, or to a millionth of the largest value.

    No tolerance is below rounding. A user's mechanism that states no bound also gets that of any
    built-in mechanism inside it.
    """
    require_tolerance(tolerance)
    if tolerance is None:
        tolerance = mechanism.error_bound
    if tolerance is None:
        tolerance = 1e-6 * mechanism.scenario.largest_value
        if isinstance(mechanism, Guarded):
            tolerance = max(tolerance, mechanism.borrowed_error_bound())
    return max(float(tolerance), rounding(mechanism.scenario))
