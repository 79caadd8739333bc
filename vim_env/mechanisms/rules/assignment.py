"""Assignment to a rule's memory, in compiled code.

`round.last = bids` must leave alone an array that was read from `round.last` before. So the new
numbers go to a spare place, which later reads follow, and are moved home when the round is over.
A view lists the names that are assigned to, and `places` has where each now is, or −1 for home.
"""

import functools
from collections.abc import Callable
from typing import Any

from vim_env.base.arrays import Floats, Ints
from vim_env.base.compilation.api import register_jitable, types

SPARE_FIELDS = {"spare__": "spare", "places__": "places"}
"""What a view holds for this, and the names of those arrays in the compiled loop."""

_USED = -1  # The last of `places` counts the spare numbers in use.


@functools.cache
def getter(name: str, view: Any) -> Callable[..., Any] | None:
    """Return what reads this field, unless it is a plain one."""
    if name not in view.instance_class._assigned:
        return None
    field = view.fields.index(name)
    at = view.instance_class._assigned.index(name)
    return lambda view: _current(view[field], view.spare__, view.places__[at])


@functools.cache
def setter(name: str, view: Any, value: Any) -> Callable[..., Any]:
    if name not in view.instance_class._assigned:
        raise NotImplementedError(f"{name} cannot be set")
    field = view.fields.index(name)
    at = view.instance_class._assigned.index(name)

    def to_number(view: Any, number: float) -> None:
        _moved(view[field], view.spare__, view.places__, at)[:] = number

    def to_numbers(view: Any, numbers: Any) -> None:
        if len(numbers) != len(view[field]):
            raise ValueError
        target = _moved(view[field], view.spare__, view.places__, at)
        for place in range(len(target)):
            target[place] = numbers[place]

    def to_array(view: Any, array: Floats) -> None:
        now = _current(view[field], view.spare__, view.places__[at])
        is_itself = array.ctypes.data == now.ctypes.data and array.strides == now.strides
        if not (is_itself and len(array) == len(now)):  # As it is after `round.spent += …`.
            copy(view, array)

    copy = register_jitable(to_numbers)
    if isinstance(value, types.Array):
        return to_array
    return to_number if isinstance(value, types.Number | types.Boolean) else to_numbers


@register_jitable
def _current(home: Floats, spare: Floats, place: int) -> Floats:
    return home if place < 0 else spare[place : place + len(home)]


@register_jitable
def _moved(home: Floats, spare: Floats, places: Ints, at: int) -> Floats:
    places[at] = places[_USED]
    places[_USED] += len(home)
    if places[_USED] > len(spare):
        raise IndexError("it assigns to its memory too often in one round")
    return spare[places[at] : places[_USED]]


@register_jitable
def begin_round(places: Ints) -> None:
    for at in range(len(places)):
        places[at] = -1
    places[_USED] = 0


@register_jitable
def move_home(home: Floats, spare: Floats, place: int) -> None:
    if place >= 0:
        for at in range(len(home)):
            home[at] = spare[place + at]
