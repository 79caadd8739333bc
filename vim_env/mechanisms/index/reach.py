"""The ranges of α and s that a bidder can bring about, by any first report and any later one."""

from collections.abc import Callable

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.mechanisms.index.type_value_line import finite_virtual
from vim_env.model.bidder import Bidder

_MOST_DOUBLINGS = 20
_HIGHEST_ALPHA = 4.0  # α is at most 1 unless A falls, which the assumptions forbid.


def reach(bidder: Bidder) -> float:
    """Return K, such that a multiplicative bidder's index is at most α K − its `least_cost`."""
    return bidder.largest_type_value * max(float(bidder.slope.max()), 0.0)


def least_cost(bidder: Bidder) -> float:
    return -float(bidder.intercept.max())


def lowest_winning_alpha(bidder: Bidder) -> float:
    """Return the α below which the bidder cannot win. It may be 0."""
    if not bidder.multiplicative:
        return 1.0
    to_cover_cost = least_cost(bidder) / max(reach(bidder), 1e-300)
    return float(np.clip(max(_alphas(bidder).min(), to_cover_cost), 0.0, 1.0))


def range_of_s(bidder: Bidder, opening_index: Callable[[float], float]) -> tuple[float, float]:
    """Return the range of s within which the bidder can ever win.

    `opening_index` gives, for any s, the highest index that the bidder can report before it has
    won. In the additive form s has no lower limit where the prior's density vanishes. But a bidder
    whose first report keeps that index below 0 never wins, and so the range can end there.
    """
    types = bidder.grid_with_jumps()
    type_value = bidder.type_value(types)
    span = float(np.ptp(type_value)) or bidder.largest_type_value or 1.0
    margin = 1e-6 * span  # For rounding, and for the types between those of the grid.
    if bidder.multiplicative:
        highest_alpha = float(np.clip(_alphas(bidder).max(), 1.0, _HIGHEST_ALPHA))
        return 0.0, highest_alpha * bidder.largest_type_value + margin

    hazard_term = type_value - finite_virtual(bidder, types, None)
    type_value = bidder.type_value(bidder.report_grid)
    high = float(type_value.max() - np.clip(hazard_term.min(), -_HIGHEST_ALPHA * span, 0.0))
    lowest = float(type_value.min() - max(hazard_term.max(), 0.0))
    low = float(type_value.min())
    for doubling in range(_MOST_DOUBLINGS):
        if low - span <= lowest or opening_index(low) <= 0:
            break
        low -= span * 2.0**doubling / 2
    return max(low - span, lowest) - margin, high + margin


def _alphas(bidder: Bidder) -> Floats:
    types = bidder.grid_with_jumps()
    type_value = bidder.type_value(types)
    with np.errstate(all="ignore"):
        return np.where(type_value > 0, finite_virtual(bidder, types, None) / type_value, 0.0)
