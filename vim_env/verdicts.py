"""The verdicts of the exact check and of the audit, and the tolerance that both use."""

import math
import numbers

from vim_env.errors import InputError
from vim_env.mechanisms.interface import Mechanism

VIOLATION = "violation"
NO_VIOLATION_FOUND = "no-violation-found"
INCONCLUSIVE = "inconclusive"


def choose_tolerance(tolerance: float | None, mechanism: Mechanism) -> float:
    """Default to the mechanism's `error_bound`, or to a millionth of the largest value."""
    if tolerance is None:
        largest = mechanism.scenario.largest_value
        if mechanism.error_bound is None:
            return 1e-6 * largest
        return max(mechanism.error_bound, 1e-12 * largest / (1 - mechanism.scenario.discount))
    if not isinstance(tolerance, numbers.Real) or not 0 <= tolerance < math.inf:
        raise InputError(f"tolerance is {tolerance!r}; it must be a finite number of at least 0.")
    return float(tolerance)
