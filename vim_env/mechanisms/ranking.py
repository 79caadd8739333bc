"""Ranking, ties and the second price, for any number of bidders.

Each helper takes one auction's numbers, (k,), as in a rule, or a batch, (n, k), as in a class.
A kernel does one auction. Compiled rules call it directly, and a batch loops over it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.compilation.api import overload, types
from vim_env.base.errors import InputError
from vim_env.base.jit import allocating_kernel, kernel


def highest(scores: ArrayLike, draw: ArrayLike = 0.0) -> Any:
    """Return the bidder with the highest score.

    Args:
        scores: One for each bidder, (k,), or a batch of those, (n, k).
        draw: Breaks ties. By default the lowest number wins; `round.random.uniform()` gives the
            tied bidders equal chances.

    Returns:
        A bidder's number, or (n,) of them.

    Raises:
        InputError: An argument has the wrong shape, or a score is NaN.

    Example:
        >>> highest([0.2, 0.7, 0.7]), highest([0.2, 0.7, 0.7], draw=0.9)
        (1, 2)
    """
    rows = as_rows("scores", scores)
    winners = _highest_of_rows(rows, spread("draw", draw, rows.shape[:1]))
    return winners if np.ndim(scores) == 2 else int(winners[0])


def ranking(scores: ArrayLike) -> Ints:
    """Return the bidders' numbers from the highest score down. Ties go to the lowest number.

    Args:
        scores: One for each bidder, (k,), or a batch of those, (n, k).

    Returns:
        Integers of the same shape.

    Raises:
        InputError: `scores` has the wrong shape, or one is NaN.

    Example:
        >>> ranking([0.2, 0.7, 0.5])
        array([1, 2, 0])
    """
    return _ranking_of_rows(as_rows("scores", scores)).reshape(np.shape(scores))


def best_rival(scores: ArrayLike, bidder: ArrayLike, floor: ArrayLike = 0.0) -> Any:
    """Return the highest score among the others, or `floor` if that is more.

    Args:
        scores: One for each bidder, (k,), or a batch of those, (n, k).
        bidder: Whose score to leave out: a number, or (n,) of them. −1 leaves out nobody.
        floor: The least result, and that of a bidder with no rivals: a number, or (n,).

    Returns:
        A number, or (n,) of them.

    Raises:
        InputError: An argument has the wrong shape, or a score is NaN.

    Example:
        >>> best_rival([0.2, 0.7, 0.5], 1)
        0.5
    """
    rows = as_rows("scores", scores)
    left_out = spread("bidder", bidder, rows.shape[:1]).astype(np.int64)
    best = _best_rival_of_rows(rows, left_out, spread("floor", floor, rows.shape[:1]))
    return best if np.ndim(scores) == 2 else float(best[0])


def second_price(bids: ArrayLike, reserve: ArrayLike = 0.0, draw: ArrayLike = 0.0) -> Any:
    """Run a second-price auction, and return what a rule, or `allocate`, must return.

    The highest bid wins if it is at least its reserve, and pays the next bid or that reserve,
    whichever is more. If it falls short nobody wins: the reserves are lazy. For eager ones, first
    set the bids under their reserves to `-np.inf`.

    Args:
        bids: One for each bidder, (k,), or a batch of those, (n, k).
        reserve: A number, or one for each bidder; for a batch also (n, 1) or (n, k).
        draw: Breaks ties, as in `highest`.

    Returns:
        The winner, or −1 for nobody, and its price. For a batch, the winners, (n,), and
        everyone's payments, (n, k).

    Raises:
        InputError: An argument has the wrong shape, or a bid or reserve is NaN.

    Example:
        >>> second_price([0.2, 0.7, 0.5], reserve=0.6)
        (1, 0.6)
    """
    rows = as_rows("bids", bids)
    reserves = spread("reserve", reserve, rows.shape)
    draws = spread("draw", draw, rows.shape[:1])
    winners, payments = _second_price_of_rows(rows, reserves, draws)
    return (winners, payments) if np.ndim(bids) == 2 else (int(winners[0]), float(payments.sum()))


def highest_positive(scores: Floats) -> Ints:
    """Return who has each row's highest score if that is above 0, else −1. Ties go to the first."""
    winner = scores.argmax(axis=1)
    return np.where(scores[np.arange(len(scores)), winner] > 0, winner, -1)


def winners_mask(winner: Ints, bidders: int) -> Bools:
    return winner[:, None] == np.arange(bidders)


def runner_up(scores: Floats, won: Bools) -> Floats:
    """Return the best score among those who did not win, at least 0, as a column (n, 1)."""
    return np.where(won, 0.0, scores).max(axis=1, initial=0.0, keepdims=True)


def as_rows(name: str, numbers: ArrayLike) -> Floats:
    rows = np.ascontiguousarray(numbers, dtype=np.float64)
    if np.ndim(numbers) not in (1, 2) or not rows.shape[-1]:
        raise InputError(f"{name} has shape {np.shape(numbers)}; give one number for each bidder.")
    return rows.reshape(-1, rows.shape[-1])


def spread(name: str, numbers: ArrayLike, shape: tuple[int, ...]) -> Floats:
    filled = np.empty(shape)
    try:
        filled[:] = numbers
    except ValueError:
        raise InputError(
            f"{name} has shape {np.shape(numbers)}, which does not fit {shape}."
        ) from None
    return filled


@kernel
def require_number(number: float) -> None:
    if np.isnan(number):
        raise InputError("A bid, score or reserve is NaN")


@kernel
def _highest(scores: Floats, draw: float) -> int:
    best = 0
    tied = 0
    for bidder in range(len(scores)):
        require_number(scores[bidder])
        if scores[bidder] > scores[best]:
            best = bidder
            tied = 1
        elif scores[bidder] == scores[best]:
            tied += 1
    passed_over = min(int(draw * tied), tied - 1)
    top = scores[best]
    while passed_over > 0:
        best += 1
        passed_over -= scores[best] == top
    return best


@allocating_kernel
def _ranking(scores: Floats) -> Ints:
    order = np.empty(len(scores), np.int64)
    for bidder in range(len(scores)):  # Insertion sort, which is stable and quick to compile.
        require_number(scores[bidder])
        place = bidder
        while place and scores[order[place - 1]] < scores[bidder]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = bidder
    return order


@kernel
def _best_rival(scores: Floats, bidder: int, floor: float) -> float:
    best = float(floor)
    require_number(best)
    for rival in range(len(scores)):
        require_number(scores[rival])
        if rival != bidder and scores[rival] > best:
            best = scores[rival]
    return best


@kernel
def _sale(bids: Floats, top: int, reserve: float) -> tuple[int, float]:
    price = _best_rival(bids, top, reserve)
    return (top, price) if bids[top] >= price else (-1, 0.0)


@allocating_kernel
def _highest_of_rows(scores: Floats, draws: Floats) -> Ints:
    winners = np.empty(len(scores), np.int64)
    for row in range(len(scores)):
        winners[row] = _highest(scores[row], draws[row])
    return winners


@allocating_kernel
def _ranking_of_rows(scores: Floats) -> Ints:
    orders = np.empty(scores.shape, np.int64)
    for row in range(len(scores)):
        for place, bidder in enumerate(_ranking(scores[row])):
            orders[row, place] = bidder
    return orders


@allocating_kernel
def _best_rival_of_rows(scores: Floats, bidders: Ints, floors: Floats) -> Floats:
    best = np.empty(len(scores))
    for row in range(len(scores)):
        best[row] = _best_rival(scores[row], bidders[row], floors[row])
    return best


@allocating_kernel
def _second_price_of_rows(bids: Floats, reserves: Floats, draws: Floats) -> tuple[Ints, Floats]:
    winners = np.empty(len(bids), np.int64)
    payments = np.zeros(bids.shape)
    for row in range(len(bids)):
        top = _highest(bids[row], draws[row])
        winners[row], payments[row, top] = _sale(bids[row], top, reserves[row, top])
    return winners, payments


# What numba calls in place of each helper, inside a compiled rule.


def is_row(numbers: Any) -> bool:
    if isinstance(numbers, types.Array):
        return bool(numbers.ndim == 1)
    return isinstance(numbers, types.List | types.UniTuple | types.Tuple)


@overload(highest, strict=False)
def _compiled_highest(scores: Any, draw: Any = 0.0) -> Callable[..., Any] | None:
    return (lambda scores, draw=0.0: _highest(as_row(scores), draw)) if is_row(scores) else None


@overload(ranking, strict=False)
def _compiled_ranking(scores: Any) -> Callable[..., Any] | None:
    return (lambda scores: _ranking(as_row(scores))) if is_row(scores) else None


@overload(best_rival, strict=False)
def _compiled_best_rival(scores: Any, bidder: Any, floor: Any = 0.0) -> Callable[..., Any] | None:
    if not is_row(scores):
        return None
    return lambda scores, bidder, floor=0.0: _best_rival(as_row(scores), int(bidder), float(floor))


@overload(second_price, strict=False)
def _compiled_second_price(
    bids: Any, reserve: Any = 0.0, draw: Any = 0.0
) -> Callable[..., Any] | None:
    def one_reserve(bids: Any, reserve: Any = 0.0, draw: Any = 0.0) -> Any:
        row = as_row(bids)
        return _sale(row, _highest(row, draw), float(reserve))

    def own_reserves(bids: Any, reserve: Any = 0.0, draw: Any = 0.0) -> Any:
        row = as_row(bids)
        reserves = as_row(reserve)
        if len(reserves) != len(row) and len(reserves) != 1:
            raise InputError("reserve must be a number, or one for each bidder")
        top = _highest(row, draw)
        return _sale(row, top, float(reserves[min(top, len(reserves) - 1)]))

    if not is_row(bids):
        return None
    return own_reserves if is_row(reserve) else one_reserve


def as_row(numbers: Any) -> Any:
    """Return a list, a tuple or an array as an array, and refuse an empty one."""


@overload(as_row, strict=False)
def _compiled_row(numbers: Any) -> Callable[..., Any]:
    def row(numbers: Any) -> Any:
        if not len(numbers):
            raise InputError("give one number for each bidder")
        return np.asarray(numbers)

    return row
