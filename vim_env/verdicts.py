"""The verdicts of the exact check and of the audit, and the tolerance that both use."""

import math
import numbers

from vim_env.errors import InputError
from vim_env.mechanisms.interface import Mechanism
from vim_env.model.scenario import Scenario

VIOLATION = "violation"
NO_VIOLATION_FOUND = "no-violation-found"
INCONCLUSIVE = "inconclusive"


def rounding(scenario: Scenario) -> float:
    """Return a difference in utility so small that rounding alone could make it."""
    return 1e-12 * scenario.largest_value / (1 - scenario.discount)


def choose_tolerance(tolerance: float | None, mechanism: Mechanism) -> float:
    """Default to the mechanism's `error_bound`, or to a millionth of the largest value."""
    if tolerance is None:
        if mechanism.error_bound is None:
            return 1e-6 * mechanism.scenario.largest_value
        return max(mechanism.error_bound, rounding(mechanism.scenario))
    if not isinstance(tolerance, numbers.Real) or not 0 <= tolerance < math.inf:
        raise InputError(f"tolerance is {tolerance!r}; it must be a finite number of at least 0.")
    return float(tolerance)
