"""The largest scenario that a file may describe. Each is checked before anything large is built."""

from collections.abc import Callable
from typing import NamedTuple

from vim_env.base.errors import InputError

FILE_BYTES = 32_000_000
NESTING = 20
BIDDERS = 10_000
DEPTH = 1_000
MARKOV_STATES = 2_000  # A chain with cycles is solved in cubic time.
SHOCKS = COEFFICIENTS = 1_000
POINTS = 2_000  # An iid bidder's chain has the square of this many transitions.
BINS = 1_000  # of a histogram
VALUE_DIGITS = 100  # Of θ^p or a drawn value, so that squares of values stay finite.
IMPRESSIONS_PER_ROUND = 1_000_000
PRIOR_WEIGHT = 1_000_000_000  # With many impressions per round; past it, log-gammas lose digits.


class Size(NamedTuple):
    states: int
    transitions: int

    def excess(self, limit: "Size") -> str | None:
        """Return the part of the limit that this size passes, as in "2,000 states"."""
        for name, found, most in zip(self._fields, self, limit, strict=True):
            if found > most:
                return f"{most:,} {name}"
        return None


PER_BIDDER = Size(500_000, 10_000_000)
IN_TOTAL = Size(5_000_000, 30_000_000)


def require_depth(depth: int, size_at: Callable[[int], Size]) -> Size:
    """Return the size of a chain at that depth, or name the largest depth within the limits."""
    if depth <= DEPTH and not (size := size_at(depth)).excess(PER_BIDDER):
        return size
    fits = 0
    reason = ""
    while fits < DEPTH:
        if excess := size_at(fits + 1).excess(PER_BIDDER):
            reason = f" here, as a bidder may have at most {excess}"
            break
        fits += 1
    raise InputError(f"depth is {depth}; the limit is {fits:,}{reason}. Lower it.")
