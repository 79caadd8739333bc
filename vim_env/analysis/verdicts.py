"""The verdicts of the exact check and of the audit, and the tolerance that both use."""

import math
import numbers
from collections.abc import Collection

from vim_env.base.errors import InputError
from vim_env.mechanisms.interface import Mechanism
from vim_env.model.scenario import Scenario

VIOLATION = "violation"
NO_VIOLATION_FOUND = "no-violation-found"
INCONCLUSIVE = "inconclusive"


def rounding(scenario: Scenario) -> float:
    """Return a difference in utility so small that rounding alone could make it."""
    return 1e-12 * scenario.largest_value / (1 - scenario.discount)


def gravest(found: Collection[str]) -> str:
    return next(each for each in (VIOLATION, INCONCLUSIVE, NO_VIOLATION_FOUND) if each in found)


def require_tolerance(tolerance: float | None) -> None:
    if not (
        tolerance is None or (isinstance(tolerance, numbers.Real) and 0 <= tolerance < math.inf)
    ):
        raise InputError(f"tolerance is {tolerance!r}; it must be a finite number of at least 0.")


def choose_tolerance(tolerance: float | None, mechanism: Mechanism) -> float:
    """Default to the mechanism's `error_bound`, or to a millionth of the largest value.

    No tolerance is below rounding.
    """
    require_tolerance(tolerance)
    if tolerance is None:
        tolerance = mechanism.error_bound
    if tolerance is None:
        tolerance = 1e-6 * mechanism.scenario.largest_value
    return max(float(tolerance), rounding(mechanism.scenario))
