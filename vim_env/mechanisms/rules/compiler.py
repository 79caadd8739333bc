"""Compile a rule with numba into a loop over the rows of a batch.

The rule is handed a named tuple with only the fields that its code mentions. So it costs nothing
for the others, and cannot read the round's number or the wins unnoticed.
"""

import collections
import functools
import inspect
from collections.abc import Callable, Sequence
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.compilation.api import (
    is_jitted,
    overload,
    overload_method,
    register_jitable,
    types,
)
from vim_env.base.compilation.dispatchers import stated_types
from vim_env.mechanisms.loading.user_code import is_library, is_library_file
from vim_env.mechanisms.ranking import is_row
from vim_env.mechanisms.rules import assignment
from vim_env.mechanisms.rules.results import GAVE_SHARES

_LARGEST_FROZEN = 10**6  # bytes; numba reads a larger array where it lies

_KNOWN_LIBRARIES = ("builtins", "math", "numpy", "vim_env")

ROW, DRAWS_USED, MOST_DRAWS_USED = range(3)
"""Places in `progress`: where the loop starts or stood when it raised, and any row's most draws."""

_LOOP = """
def loop(
    progress_, winners_, shares_, payments_, memory_, draws_, normals_, spare_, places_, {arguments}
):
    progress, winners = borrowed(progress_), borrowed(winners_)
    shares, payments = borrowed(shares_), borrowed(payments_)
    memory, draws, normals = borrowed(memory_), borrowed(draws_), borrowed(normals_)
    spare, places = borrowed(spare_), borrowed(places_)
    {borrow}
    for row in range(progress[ROW], len(winners)):
        progress[ROW] = row
        progress[DRAWS_USED] = 0
        {begin}
        outcome = function(View({fields}), {parameters})
        {record}
        {end}
"""
_RECORD_ROUND = "winners[row] = record_round(shares[row], payments[row], outcome)"
_RECORD_FEES = "record_amounts(payments[row], outcome)"


class OutOfDraws(Exception):
    """A row needs more draws than the batch has made so far."""


class Draws(NamedTuple):
    numbers: Floats
    normals: Floats  # what each of those gives as a normal draw, if the rule asks for any
    progress: Ints


class Mentions(NamedTuple):
    """What a rule's code mentions of its round."""

    inputs: tuple[str, ...]  # the batch's arrays
    memory: tuple[tuple[str, int, int], ...]  # each part's name, start and stop
    assigned: tuple[str, ...]  # those of the parts that it assigns to
    draws: bool
    fees: bool


def compile_loop(checks: Any, function: Any, shape: Mentions, signature: Sequence[Any]) -> Any:
    """Return numba's result for a `_LOOP` around a function that `Cloner` has made.

    `checks` is the override `rule_checks`. It raises whatever numba does if the rule cannot be
    compiled for the types in `signature`.
    """
    homes = {name: f"memory[row, {start}:{stop}]" for name, start, stop in shape.memory}
    fields = {name: f"input_{name}[row]" for name in shape.inputs} | homes
    fields |= {"random": "Draws(draws[row], normals[row], progress)"} if shape.draws else {}
    fields |= assignment.SPARE_FIELDS if shape.assigned else {}
    fields = fields or {"nothing": "0"}
    parameters = [f"parameter_{at}" for at in range(function.py_func.__code__.co_argcount - 1)]
    moves = (f"move_home({homes[x]}, spare, places[{at}])" for at, x in enumerate(shape.assigned))
    source = _LOOP.format(
        arguments=", ".join([*(f"given_{name}" for name in shape.inputs), *parameters]),
        borrow="; ".join(f"input_{name} = borrowed(given_{name})" for name in shape.inputs),
        begin="begin_round(places)" if shape.assigned else "",
        fields=", ".join(fields.values()),
        parameters=", ".join(parameters),
        record=_RECORD_FEES if shape.fees else _RECORD_ROUND,
        end="; ".join(moves),
    )
    view: Any = collections.namedtuple("View", fields)  # type: ignore[misc]
    view._assigned, view._field_access = shape.assigned, assignment  # type: ignore[attr-defined]
    names = {"function": function, "View": view, "borrowed": checks.borrowed}
    scope = vars(assignment) | globals() | names
    exec(compile(source, __file__, "exec"), scope)
    return checks.entry_to(scope["loop"], tuple(signature))


class Cloner:
    """Makes numba's copies of a rule and of the user's functions that it calls.

    Indices are checked, so that one out of range raises and never reads another auction's row.
    Handlers of exceptions are left out, as a round that raises is played again as Python.
    The `second_try` suits other code: powers stay whole numbers, and global lists become arrays.
    """

    def __init__(self, checks: Any, rule: FunctionType, second_try: bool) -> None:
        self._checks = checks
        self._rule = rule
        self._second_try = second_try
        self._done: dict[Any, Any] = {}
        self._frozen: list[tuple[Callable[[], Any], Any]] = []
        self.is_self_contained = True
        """Whether it uses no library whose code could change while the fingerprint does not."""
        self.function = self._function(rule)

    @property
    def is_current(self) -> bool:
        """Whether all the globals that were frozen into the copies still have their values."""
        return all(_state(read()) == state for read, state in self._frozen)

    def _function(self, function: FunctionType) -> Any:
        code = function.__code__.replace(co_exceptiontable=b"")
        defaults = function.__defaults__
        if function is self._rule:  # numba passes no argument by keyword alone.
            count = code.co_argcount + code.co_kwonlyargcount
            code = code.replace(co_argcount=count, co_kwonlyargcount=0)
            defaults = None
        # On loading a saved copy, numba imports the module that its globals name.
        scope = function.__globals__ | {"__name__": __name__}
        cells = function.__closure__ or ()
        own_cells = tuple(CellType() for _ in cells)
        clone = FunctionType(code, scope, function.__name__, defaults, own_cells)
        self._done[function] = self._checks.checked(clone, powers_are_floats=not self._second_try)
        names = _names(code)
        for name in names & scope.keys():
            scope[name] = self._freeze(functools.partial(function.__globals__.get, name), names)
        for own, cell in zip(own_cells, cells, strict=True):
            contents = functools.partial(getattr, cell, "cell_contents")
            own.cell_contents = self._freeze(contents, names)
        return self._done[function]

    def _freeze(self, read: Callable[[], Any], names: set[str]) -> Any:
        """Return what stands for a global in compiled code. The code uses these `names`."""
        value = read()
        self._frozen.append((read, _state(value)))
        if type(value) is list and {type(each) for each in value} <= {int, float}:
            numbers = np.array(value)  # numba takes a global tuple or array, but no list.
            return numbers if self._second_try else tuple(numbers.tolist())
        if isinstance(value, ModuleType) and not is_library(value):
            module = ModuleType(value.__name__)
            for name in names & vars(value).keys():
                member = functools.partial(vars(value).get, name)
                setattr(module, name, self._freeze(member, names - {name}))
            return module
        # A function that the user has compiled for stated types means what those make it mean.
        function = value
        if is_jitted(value) and not stated_types(value):
            function = value.py_func
        if isinstance(function, FunctionType) and (
            function.__globals__ is self._rule.__globals__
            or not is_library_file(function.__code__.co_filename)
        ):
            return self._done.get(function) or self._function(function)
        self.is_self_contained &= _is_plain(value)
        return value


def _is_plain(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    if isinstance(value, ModuleType):
        home = value.__name__
    else:
        home = getattr(value, "__module__", None) or type(value).__module__
    return home.partition(".")[0] in _KNOWN_LIBRARIES


def _state(value: Any) -> Any:
    """Return something that is equal only while the value is as numba froze it."""
    if isinstance(value, (list, tuple)):
        return [*map(_state, value)]
    if isinstance(value, np.ndarray) and value.nbytes <= _LARGEST_FROZEN:
        return value.shape, value.tobytes()
    return repr(value) if isinstance(value, (int, float, str)) else id(value)


def _names(code: Any) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if inspect.iscode(c)))


@overload_method(types.BaseNamedTuple, "uniform")
def _uniform(stream: Any, count: Any = None) -> Callable[..., Any] | None:
    return _drawing(stream, count, Draws._fields.index("numbers"))


@overload_method(types.BaseNamedTuple, "normal")
def _normal(stream: Any, count: Any = None) -> Callable[..., Any] | None:
    return _drawing(stream, count, Draws._fields.index("normals"))


def _drawing(stream: Any, count: Any, field: int) -> Callable[..., Any] | None:
    def one(stream: Any, count: Any = None) -> Any:
        return _next(stream[field], stream.progress)

    def several(stream: Any, count: Any = None) -> Any:
        numbers = np.empty(count)
        for at in range(count):
            numbers[at] = _next(stream[field], stream.progress)
        return numbers

    if stream.instance_class is not Draws:
        return None
    if isinstance(count, types.Integer):
        return several
    return one if count is None or isinstance(count, types.NoneType | types.Omitted) else None


@register_jitable
def _next(numbers: Floats, progress: Ints) -> float:
    if progress[DRAWS_USED] >= len(numbers):
        raise OutOfDraws
    progress[DRAWS_USED] += 1
    progress[MOST_DRAWS_USED] = max(progress[MOST_DRAWS_USED], progress[DRAWS_USED])
    return numbers[progress[DRAWS_USED] - 1]


# These two mirror `read_outcome` and `read_amounts`. Whatever they refuse is run again as Python,
# which says what is wrong.


def record_round(shares: Floats, payments: Floats, outcome: Any) -> int:
    raise NotImplementedError("Only compiled code calls this.")


def record_amounts(payments: Floats, money: Any) -> None:
    raise NotImplementedError("Only compiled code calls this.")


@overload(record_round, strict=False)
def _record_round(shares: Any, payments: Any, outcome: Any) -> Callable[..., Any] | None:
    def price(shares: Any, payments: Any, outcome: Any) -> Any:
        winner, price = outcome
        if winner < -1 or winner >= len(payments) or (winner >= 0 and not np.isfinite(price)):
            raise ValueError
        if winner >= 0:
            payments[winner] = price
        return winner

    def everyones(shares: Any, payments: Any, outcome: Any) -> Any:
        winner, money = outcome
        if winner < -1 or winner >= len(payments):
            raise ValueError
        record_amounts(payments, money)
        return winner

    def everyones_shares(shares: Any, payments: Any, outcome: Any) -> Any:
        given, money = outcome
        record_amounts(shares, given)
        record_amounts(payments, money)
        return GAVE_SHARES

    pair: Any = outcome.type if isinstance(outcome, types.Optional) else outcome
    if not (isinstance(pair, types.Tuple | types.UniTuple) and len(pair) == 2):
        return None
    if all(map(is_row, pair.types)):
        return everyones_shares
    if not isinstance(pair.types[0], types.Integer):
        return None
    return price if isinstance(pair.types[1], types.Number) else everyones


@overload(record_amounts, strict=False)
def _record_amounts(payments: Any, money: Any) -> Callable[..., Any]:
    def same(payments: Any, money: Any) -> None:
        if not np.isfinite(money):
            raise ValueError
        for bidder in range(len(payments)):
            payments[bidder] = money

    def each(payments: Any, money: Any) -> None:
        if len(money) != len(payments):
            raise ValueError
        for bidder in range(len(payments)):
            payments[bidder] = money[bidder]
            if not np.isfinite(payments[bidder]):
                raise ValueError

    return same if isinstance(money, types.Number) else each
