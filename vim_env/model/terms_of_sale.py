"""What is on sale, and for how long: the checks of `slots`, `rounds` and `discount`."""

import numbers
from typing import Any

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError, require_integer

MOST_SLOTS = 100
MOST_ROUNDS = 100_000
_EXAMPLE = "as in [1.0, 0.5]"


def require_slots(slots: Any) -> Floats:
    """Return the slots as an array that cannot be changed."""
    try:
        sizes = np.array(slots)
    except (TypeError, ValueError):
        sizes = np.array(None)
    if sizes.ndim != 1 or sizes.dtype.kind not in "iuf" or not len(sizes):
        raise InputError(f"slots is {slots!r:.60}; list the size of each slot, {_EXAMPLE}.")
    if len(sizes) > MOST_SLOTS:
        raise InputError(f"slots has {len(sizes):,} entries; the limit is {MOST_SLOTS}.")
    for at, size in enumerate(sizes.tolist()):
        if not 0 < size <= 1:
            hint = f" For {size:g}%, write {size / 100:g}." if 1 < size <= 100 else ""
            if size == 0 and at + 1 < len(sizes):
                hint = " Write decimals with a point, not a decimal comma (0.5)."
            raise InputError(
                f"slots[{at}] is {size:g}; a slot is the share of its value that a bidder gets "
                f"there, above 0 and at most 1.{hint}"
            )
        if at and size > sizes[at - 1]:
            raise InputError(
                f"slots has {size:g} after {sizes[at - 1]:g}; list the best slot first, {_EXAMPLE}."
            )
    sizes = sizes.astype(np.float64)
    sizes.flags.writeable = False
    return sizes


def require_rounds(rounds: object) -> int | None:
    return None if rounds is None else require_integer("rounds", rounds, 1, MOST_ROUNDS)


def require_room_for_limits(key: str, label: str, discount: Any, rounds: int | None) -> None:
    """Refuse a budget, a target or a cost of money, unless an episode's totals are plain sums."""
    cause = f"{label} has a {key}, which applies to the totals of a whole episode"
    if not rounds:
        raise InputError(f"{cause}. So the scenario needs a last round, as in rounds = 30.")
    if discount != 1:
        raise InputError(f"{cause}. So discount must be 1, and it is {discount!r}.")


def require_weight_of_next_round(discount: Any, rounds: int | None) -> float:
    """Return the discount, which may be 1 only where there is a last round."""
    is_number = isinstance(discount, numbers.Real) and not isinstance(discount, bool)
    number = float(discount) if is_number else np.nan
    if 0 < number < 1 or (rounds and number == 1):
        return number
    hint = f" For {number:g}%, write {number / 100:g}." if 1 < number < 100 else ""
    hint += " A discount of 1 needs a last round, as in rounds = 30." if number == 1 else ""
    raise InputError(
        f"discount is {discount!r}; it must be above 0 and {'at most' if rounds else 'below'} 1."
        + hint
    )
