"""The tolerance of `check` and of the audit: a gain up to this size is no violation.

By default it only covers rounding and the mechanism's own approximations. A user may allow more, as
an amount or as a share of a bidder's truthful utility, which makes a gate for an auction that is
known to be untruthful.
"""

import math
import numbers
from typing import NamedTuple, TypeAlias

from vim_env.analysis.thresholds import DEFAULT_TOLERANCE
from vim_env.analysis.verdicts import rounding
from vim_env.base.errors import InputError
from vim_env.mechanisms.guard.guarded import Guarded
from vim_env.mechanisms.interface import Mechanism

ToleranceLike: TypeAlias = float | str | None
"""An amount of money, or a share such as "5%"."""


class Tolerance(NamedTuple):
    amount: float
    default: float
    share: float | None = None
    """Of the truthful utility. Until `for_utility` is called, the amount is the default."""

    @property
    def is_allowance(self) -> bool:
        """Whether it allows a real gain on average, of which one type or history may have more."""
        return self.amount > self.default

    def for_utility(self, utility: float) -> "Tolerance":
        if self.share is None:
            return self
        return self._replace(amount=max(self.share * abs(utility), self.default))


def require_tolerance(tolerance: object) -> ToleranceLike:
    """Return a number as it is, and text as a number or in the form "5%"."""
    if tolerance is None:
        return None
    number = tolerance
    is_share = False
    if isinstance(tolerance, str):
        text = tolerance.strip().replace("％", "%")
        is_share = text.endswith("%")
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            number = None
    if not (isinstance(number, numbers.Real) and 0 <= float(number) < math.inf):
        comma = " Write a decimal point, not a comma." if "," in str(tolerance) else ""
        raise InputError(
            f"tolerance is {tolerance!r}; it must be a finite number of at least 0, or a share of "
            f"the truthful utility such as 5%.{comma}"
        )
    return f"{float(number):.12g}%" if is_share else number  # type: ignore[return-value]


def choose_tolerance(tolerance: ToleranceLike, mechanism: Mechanism) -> Tolerance:
    """Default to the mechanism's `error_bound`, or to a millionth of the largest value.

    No tolerance is below rounding. A user's mechanism that states no bound also gets that of any
    built-in mechanism inside it.
    """
    given = require_tolerance(tolerance)
    default = mechanism.error_bound
    if default is None:
        default = DEFAULT_TOLERANCE * mechanism.scenario.largest_value
        if isinstance(mechanism, Guarded):
            default = max(default, mechanism.borrowed_error_bound())
    least = rounding(mechanism.scenario)
    default = max(default, least)
    if isinstance(given, str):
        return Tolerance(default, default, share=float(given.removesuffix("%")) / 100)
    return Tolerance(default if given is None else max(float(given), least), default)
