"""Compile a rule with numba into a loop over the rows of a batch.

The rule is handed a named tuple with only the fields that its code mentions. So it costs nothing
for the others, and cannot read the round's number or the wins unnoticed.
"""

import collections
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic, lower_setattr_generic, overload, overload_method

from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.user_code import is_library, is_library_file

_njit: Any = numba.njit  # Its annotations lack the options that save time in compiling.

ROW, DRAWS_USED = range(2)
"""Places in `progress`, which says where the loop stood when it raised."""

_LOOP = """
def loop(progress_, winners, payments_, memory_, draws_, {arguments}):
    progress, payments = borrowed(progress_), borrowed(payments_)
    memory, draws = borrowed(memory_), borrowed(draws_)
    for row in range(len(winners)):
        progress[ROW] = row
        progress[DRAWS_USED] = 0
        outcome = function(View({fields}), {parameters})
        {record}
"""
_RECORD_ROUND = "winners[row] = record_round(payments[row], outcome)"
_RECORD_FEES = "record_amounts(payments[row], outcome)"


class OutOfDraws(Exception):
    """A row needs more draws than the batch has made so far."""


class Draws(NamedTuple):
    numbers: Floats
    progress: Ints


def compile_loop(
    function: FunctionType,
    inputs: Sequence[str],
    slices: Mapping[str, slice],
    signature: Sequence[Any],
    *,
    draws: bool,
    fees: bool,
) -> Callable[..., None]:
    """Return `loop(progress, winners, payments, memory, draws, *inputs, *parameters)`.

    `inputs` names the batch's arrays that the rule reads, and `slices` the parts of its memory.
    It raises whatever numba does if the rule cannot be compiled for the types in `signature`.
    """
    fields = {name: f"borrowed(input_{name})[row]" for name in inputs}
    fields |= {name: f"memory[row, {at.start}:{at.stop}]" for name, at in slices.items()}
    fields |= {"random": "Draws(draws[row], progress)"} if draws else {}
    fields = fields or {"nothing": "0"}
    count = len(inspect.signature(function, follow_wrapped=False).parameters) - 1
    parameters = [f"parameter_{at}" for at in range(count)]
    source = _LOOP.format(
        arguments=", ".join([*(f"input_{name}" for name in inputs), *parameters]),
        fields=", ".join(fields.values()),
        parameters=", ".join(parameters),
        record=_RECORD_FEES if fees else _RECORD_ROUND,
    )
    view: Any = collections.namedtuple("View", fields)  # type: ignore[misc]
    view._remembered = set(slices)  # type: ignore[attr-defined]
    scope = globals() | {"function": _Cloner(function).jitted(function), "View": view}
    exec(compile(source, __file__, "exec"), scope)
    return _njit(tuple(signature), no_cfunc_wrapper=True)(scope["loop"]).get_overload(
        tuple(signature)
    )


class _Cloner:
    """Makes numba's copies of a rule and of the user's functions that it calls.

    Indices are checked, so that one out of range raises and never reads another auction's row.
    """

    def __init__(self, rule: FunctionType) -> None:
        self._rule = rule
        self._done: dict[Any, Any] = {}

    def jitted(self, value: Any) -> Any:
        value = value.py_func if isinstance(value, Dispatcher) else value
        if isinstance(value, FunctionType) and (
            value.__globals__ is self._rule.__globals__
            or not is_library_file(value.__code__.co_filename)
        ):
            return self._done.get(value) or self._function(value)
        return value

    def _function(self, function: FunctionType) -> Any:
        code, defaults = function.__code__, function.__defaults__
        if function is self._rule:  # numba passes no argument by keyword alone.
            count = code.co_argcount + code.co_kwonlyargcount
            code, defaults = code.replace(co_argcount=count, co_kwonlyargcount=0), None
        scope, cells = dict(function.__globals__), function.__closure__ or ()
        own_cells = tuple(CellType() for _ in cells)
        clone = FunctionType(code, scope, function.__name__, defaults, own_cells)
        self._done[function] = _njit(
            boundscheck=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
        )(clone)
        names = _names(code)
        scope |= {name: self._member(scope[name], names) for name in names & scope.keys()}
        for own, cell in zip(own_cells, cells, strict=True):
            own.cell_contents = self._member(cell.cell_contents, names)
        return self._done[function]

    def _member(self, value: Any, names: set[str]) -> Any:
        if isinstance(value, Dispatcher) and is_library_file(value.py_func.__code__.co_filename):
            return value
        if type(value) is list and {type(each) for each in value} <= {int, float}:
            return tuple(np.array(value).tolist())  # numba takes a global tuple, but no list.
        if not isinstance(value, ModuleType) or is_library(value):
            return self.jitted(value)
        module = ModuleType(value.__name__)
        for name in names & vars(value).keys():
            setattr(module, name, self._member(vars(value)[name], names - {name}))
        return module


@intrinsic
def borrowed(typing_context: Any, array: Any) -> Any:
    """Return a view that counts no references, which would cost more than a rule's own work.

    It is safe while the caller holds the array, as Python does with the loop's arguments.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = cgutils.get_null_value(view.meminfo.type)
        return view._getvalue()

    return array(array), build


def _names(code: Any) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if inspect.iscode(c)))


@lower_setattr_generic(types.BaseNamedTuple)
def _assign(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> Any:
    """Let `round.spent = amounts`, and so `round.spent += amounts`, write into the memory."""

    def copy(target: Floats, amounts: Floats) -> None:
        if len(amounts) != len(target):
            raise ValueError
        for at in range(len(target)):
            target[at] = amounts[at]

    view, amounts = signature.args
    if name not in getattr(view.instance_class, "_remembered", ()):
        raise NotImplementedError(f"{name} cannot be set")
    at = view.fields.index(name)
    given = builder.extract_value(arguments[0], at), arguments[1]
    return context.compile_internal(builder, copy, types.none(view[at], amounts), given)


@overload_method(types.BaseNamedTuple, "uniform")
def _uniform(stream: Any, count: Any = None) -> Callable[..., Any] | None:
    def one(stream: Any, count: Any = None) -> Any:
        used = stream.progress[DRAWS_USED]
        if used >= len(stream.numbers):
            raise OutOfDraws
        stream.progress[DRAWS_USED] += 1
        return stream.numbers[used]

    def several(stream: Any, count: Any = None) -> Any:
        numbers = np.empty(count)
        for at in range(count):
            numbers[at] = stream.uniform()
        return numbers

    if stream.instance_class is not Draws:
        return None
    return several if isinstance(count, types.Integer) else one


# These two mirror `read_outcome` and `read_amounts`. Whatever they refuse is run again as Python,
# which says what is wrong.


def record_round(payments: Floats, outcome: Any) -> int:
    raise NotImplementedError("Only compiled code calls this.")


def record_amounts(payments: Floats, money: Any) -> None:
    raise NotImplementedError("Only compiled code calls this.")


@overload(record_round, strict=False)
def _record_round(payments: Any, outcome: Any) -> Callable[..., Any] | None:
    def price(payments: Any, outcome: Any) -> Any:
        winner, price = outcome
        if winner < -1 or winner >= len(payments) or (winner >= 0 and not np.isfinite(price)):
            raise ValueError
        if winner >= 0:
            payments[winner] = price
        return winner

    def everyones(payments: Any, outcome: Any) -> Any:
        winner, money = outcome
        if winner < -1 or winner >= len(payments):
            raise ValueError
        record_amounts(payments, money)
        return winner

    pair: Any = outcome.type if isinstance(outcome, types.Optional) else outcome
    if not (isinstance(pair, types.Tuple | types.UniTuple) and len(pair) == 2):
        return None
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
