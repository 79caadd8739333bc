"""Shares of several slots, or of a divisible item, and the position auctions that hand them out.

A mechanism's allocation is its winners, (n,), or its shares, (n, k). Like the helpers in `ranking`,
`gsp` and `vcg` take one auction's bids, (k,), or a batch, (n, k).
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vim_env.base.arrays import Floats, Ints
from vim_env.base.compilation.api import overload
from vim_env.base.errors import InputError
from vim_env.base.jit import allocating_kernel, kernel
from vim_env.mechanisms.ranking import as_row, as_rows, is_row, require_number, spread
from vim_env.model.scenario import Scenario

Allocation: TypeAlias = NDArray[Any]
"""The winners or the shares."""

SHARE_ROUNDING = 1e-6
"""By how much each share may be off: a few of float32's last places."""


def gsp(bids: ArrayLike, slots: ArrayLike, reserve: ArrayLike = 0.0) -> tuple[Floats, Floats]:
    """Run a generalised second-price auction, and return what a rule, or `allocate`, must return.

    The j-th highest positive bid gets slot j if it is at least the reserve. It pays its slot times
    the next bid or the reserve, whichever is more. Ties go to the lowest number.

    Args:
        bids: One for each bidder, (k,), or a batch of those, (n, k).
        slots: Their sizes from the best down, as in `round.slots`.
        reserve: The least price of a whole item: a number, or for a batch (n,) of them.

    Returns:
        Everyone's shares and everyone's payments, each in the shape of `bids`.

    Raises:
        InputError: An argument has the wrong shape, or a bid or the reserve is NaN.

    Example:
        >>> gsp([10, 4, 2], [1.0, 0.5])
        (array([1. , 0.5, 0. ]), array([4., 1., 0.]))
    """
    return _position_auction(bids, slots, reserve, pays_next_bid=True)


def vcg(bids: ArrayLike, slots: ArrayLike, reserve: ArrayLike = 0.0) -> tuple[Floats, Floats]:
    """Hand out slots as `gsp` does, but charge each winner the value that it displaces.

    Args:
        bids: One for each bidder, (k,), or a batch of those, (n, k).
        slots: Their sizes from the best down, as in `round.slots`.
        reserve: The least price of a whole item: a number, or for a batch (n,) of them.

    Returns:
        Everyone's shares and everyone's payments, each in the shape of `bids`.

    Raises:
        InputError: An argument has the wrong shape, or a bid or the reserve is NaN.

    Example:
        >>> vcg([10, 4, 2], [1.0, 0.5])
        (array([1. , 0.5, 0. ]), array([3., 1., 0.]))
    """
    return _position_auction(bids, slots, reserve, pays_next_bid=False)


def as_shares(allocation: Allocation, scenario: Scenario) -> Floats:
    """A winner's number means the first slot, and −1 no sale."""
    if allocation.ndim == 2:
        return allocation
    shares = np.zeros((len(allocation), len(scenario.bidders)))
    give_first_slot(allocation, scenario.slots[0], shares)
    return shares


def misfit(shares: Floats, slots: Floats) -> str | None:
    """Say why these shares, (n, k), do not fit in the slots, if they do not."""
    row, count = _first_excess(shares, slots)
    if row < 0:
        return None
    listed = f"the shares [{', '.join(f'{x:.7g}' for x in shares[row, :12])}]"
    if not count:
        return f"{listed}; each must be a number of at least 0"
    largest = "the largest is" if count == 1 else f"the {count} largest sum to"
    return (
        f"{listed}, of which {largest} {np.sort(shares[row])[-count:].sum():.7g}. With slots = "
        f"{slots.tolist()} the limit is {slots[:count].sum():g}"
    )


def _position_auction(
    bids: ArrayLike, slots: ArrayLike, reserve: ArrayLike, pays_next_bid: bool
) -> tuple[Floats, Floats]:
    rows = as_rows("bids", bids)
    sizes = np.array(slots, dtype=np.float64)
    if sizes.ndim != 1 or not len(sizes):
        raise InputError(f"slots has shape {sizes.shape}; list their sizes, as in round.slots.")
    sold = _sell_rows(rows, sizes, spread("reserve", reserve, rows.shape[:1]), pays_next_bid)
    return sold if np.ndim(bids) == 2 else (sold[0][0], sold[1][0])


@kernel
def give_first_slot(winners: Ints, first_slot: float, shares: Floats) -> None:
    """Write each winner's share among zeros."""
    for row in range(len(winners)):
        shares[row, winners[row]] = first_slot * (winners[row] >= 0)


@allocating_kernel
def _first_excess(shares: Floats, slots: Floats) -> tuple[int, int]:
    """Return the row, and how many of its largest are too much, or 0 if a share is no share."""
    held = np.empty(shares.shape[1])
    for row in range(len(shares)):
        count = 0
        for share in shares[row]:
            if not -SHARE_ROUNDING <= share < np.inf:
                return row, 0
            if share > 0:
                place = count
                count = count + 1
                while place and held[place - 1] < share:
                    held[place] = held[place - 1]
                    place = place - 1
                held[place] = share
        room = SHARE_ROUNDING
        for place in range(count):
            room += (slots[place] if place < len(slots) else 0.0) - held[place] + SHARE_ROUNDING
            if room < 0:
                return row, place + 1
    return -1, 0


@kernel
def _sell(
    bids: Floats,
    slots: Floats,
    reserve: float,
    pays_next_bid: bool,
    top: Ints,
    shares: Floats,
    payments: Floats,
) -> None:
    """`top` is room for the winners and the first loser, in order. The last two start as zeros."""
    count = 0
    require_number(reserve)
    for bidder in range(len(bids)):
        require_number(bids[bidder])
        if bids[bidder] > 0 and bids[bidder] >= reserve:
            place = count
            count = min(count + 1, len(top))
            while place and bids[top[place - 1]] < bids[bidder]:
                if place < len(top):
                    top[place] = top[place - 1]
                place -= 1
            if place < len(top):
                top[place] = bidder
    displaced = 0.0
    slot_below = 0.0
    for place in range(min(count, len(slots)) - 1, -1, -1):
        next_bid = bids[top[place + 1]] if place + 1 < count else max(reserve, 0.0)
        displaced += (slots[place] - slot_below) * next_bid
        shares[top[place]] = slot_below = slots[place]
        payments[top[place]] = slots[place] * next_bid if pays_next_bid else displaced


@allocating_kernel
def _sell_rows(
    bids: Floats, slots: Floats, reserves: Floats, pays_next_bid: bool
) -> tuple[Floats, Floats]:
    shares = np.zeros(bids.shape)
    payments = np.zeros(bids.shape)
    top = np.empty(len(slots) + 1, np.int64)
    for row in range(len(bids)):
        _sell(bids[row], slots, reserves[row], pays_next_bid, top, shares[row], payments[row])
    return shares, payments


def _in_compiled_rules(helper: Callable[..., Any], pays_next_bid: bool) -> None:
    def sell(bids: Any, slots: Any, reserve: Any = 0.0) -> Any:
        row = as_row(bids)
        sizes = as_row(slots)
        shares = np.zeros(len(row))
        payments = np.zeros(len(row))
        top = np.empty(len(sizes) + 1, np.int64)
        _sell(row, sizes, float(reserve), pays_next_bid, top, shares, payments)
        return shares, payments

    @overload(helper, strict=False)
    def compiled(bids: Any, slots: Any, reserve: Any = 0.0) -> Callable[..., Any] | None:
        return sell if is_row(bids) and is_row(slots) else None


_in_compiled_rules(gsp, pays_next_bid=True)
_in_compiled_rules(vcg, pays_next_bid=False)
