"""Make numba compile a rule to what it means in Python.

numba trades some of Python's meaning for speed: whole numbers overflow, `2**-1` is 0, and an
unset variable or a mask of the wrong length raises nothing. This pipeline puts a check before each
such operation. Where one fails, the compiled rule raises, and that auction's round is played as
Python instead. Compilers call this deoptimisation.

A named tuple's class may have `_field_access`, an object whose `getter` and `setter` give the code
that reads and sets its fields. That is how a rule assigns to its memory.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import (
    analysis,
    cgutils,
    compiler,
    ir,
    ir_utils,
    lowering,
    typed_passes,
    untyped_passes,
)
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic, overload, register_jitable
from numba.np.numpy_support import as_dtype

from vim_env.base.compilation.overrides import require

_njit: Any = numba.njit

_EXACT = 2.0**53  # Floats hold every whole number up to here.
_OVERFLOWING = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}
_ROUNDING = (int, round, math.floor, math.ceil, math.trunc, operator.mod, operator.floordiv)
_TOO_LARGE = "a whole number is too large, or has a negative power. Use floats, as in 2.0**n"


class NeedsPython(Exception):
    """Compiled code would not do what Python does here. The message says why."""


def checked(function: Callable[..., Any], powers_are_floats: bool) -> Any:
    """Return a dispatcher that compiled code can call, under `entry_to`."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _njit(boundscheck=True, pipeline_class=pipeline(powers_are_floats), **wrappers)(function)


def entry_to(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Compile a function that calls `checked` ones, and return numba's result."""
    with _own_choice_of_index_checks():
        return _njit(signature, no_cfunc_wrapper=True)(function).overloads[signature]


@contextmanager
def _own_choice_of_index_checks() -> Iterator[None]:
    """NUMBA_BOUNDSCHECK=0 would overrule a function's own option."""
    config: Any = numba.config
    config.reload_config()  # Otherwise compiling does so, and undoes this.
    setting = config.BOUNDSCHECK
    config.BOUNDSCHECK = config.BOUNDSCHECK or None
    try:
        yield
    finally:
        config.BOUNDSCHECK = setting


@intrinsic
def borrowed(typing_context: Any, array: Any) -> Any:
    """Return a view that counts no references, which would cost more than a rule's own work.

    Nor is the array then leaked when a rule raises. It is safe while the caller holds the array,
    as Python does with the loop's arguments.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = cgutils.get_null_value(view.meminfo.type)
        return view._getvalue()

    return array(array), build


def test() -> None:
    """Each stage of the pipeline must stop one slip, and let sound code through."""

    def slips(numbers: Any, place: int, factor: int) -> Any:
        if factor:
            product = factor * factor
        return numbers[place] + product

    inner = checked(slips, powers_are_floats=True)
    numbers = np.ones(3)[:2]
    signature = numba.typeof(numbers), types.int64, types.int64
    view_of: Any = borrowed
    run = entry_to(lambda array, at, by: inner(view_of(array), at, by), signature).entry_point
    require(run(numbers, 1, 3) == 10, "a rule gives its answer")
    for slip, place, factor in ("overflow", 0, 2**40), ("unset", 0, 0), ("index", 2, 1):
        with suppress(NeedsPython, IndexError):
            run(numbers, place, factor)
            require(False, f"the check for {slip} stops a rule")


def pipeline(powers_are_floats: bool) -> type:
    """With `powers_are_floats`, a whole number's power may be a fraction, but is no index."""

    class Pipeline(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_Rewrite, untyped_passes.InlineClosureLikes)
            passes.passes = [
                (_CheckedLowering if each is typed_passes.NativeLowering else each, name)
                for each, name in passes.passes
            ]
            passes.finalize()
            self.state.powers_are_floats = powers_are_floats
            return [passes]

    return Pipeline


# Before types are known: the changes that can alter a type or add a variable.


@register_pass(mutates_CFG=False, analysis_only=False)
class _Rewrite(FunctionPass):
    _name = "vim_env_rewrite"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        entry = blocks[min(blocks)]
        flags = dict[str, Any]()
        for name in _maybe_unset(blocks):
            flags[name] = entry.scope.redefine(f"$is_set_{len(flags)}", entry.loc)
        for block in blocks.values():
            steps = (_rewritten(each, block, flags, state.powers_are_floats) for each in block.body)
            block.body = [each for step in steps for each in step]
        entry.body[:0] = [ir.Assign(ir.Const(0, entry.loc), f, entry.loc) for f in flags.values()]
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        return True


def _maybe_unset(blocks: dict[int, Any]) -> list[str]:
    """Return the variables that some path reads before it sets them."""
    (reads, sets) = analysis.compute_use_defs(blocks)
    found = []
    for name in sorted(each for each in set().union(*reads.values()) if not each.startswith("$")):
        unset = [min(blocks)]  # The blocks that can be entered without it.
        for label in unset:
            if name not in sets[label]:
                unset += [x for x in blocks[label].terminator.get_targets() if x not in unset]
        found += [name] * any(name in reads[label] for label in unset)
    return found


def _rewritten(step: Any, block: Any, flags: dict[str, Any], float_powers: bool) -> Iterator[Any]:
    def new(value: Any) -> Any:
        target = block.scope.redefine("$checked", step.loc)
        added.append(ir.Assign(value, target, step.loc))
        return target

    def call(function: Any, *arguments: Any) -> Any:
        named = new(ir.Global(function.__name__, function, step.loc))
        return ir.Expr.call(named, list(arguments), (), step.loc)

    added: list[Any] = []
    assigns = isinstance(step, ir.Assign)
    read = step.list_vars()
    if assigns:
        read.remove(step.target)
    for variable in read:
        if variable.name in flags:
            new(call(_require_set, flags[variable.name]))
    if assigns and isinstance(expr := step.value, ir.Expr):
        if expr.op == "inplace_binop":
            expr.rhs = new(call(_apart, expr.lhs, expr.rhs))
        if float_powers and _operation(expr) is operator.pow:
            expr.lhs = new(call(_base, expr.lhs, expr.rhs))
    yield from added
    yield step
    if assigns and step.target.name in flags:
        yield ir.Assign(ir.Const(1, step.loc), flags[step.target.name], step.loc)


def _operation(expr: Any) -> Any:
    if expr.op == "inplace_binop":
        return expr.immutable_fn
    return expr.fn if expr.op == "binop" else None


@register_jitable
def _require_set(flag: int) -> None:
    if not flag:
        raise NeedsPython("a variable is read before it is set")


def _base(base: Any, exponent: Any) -> Any:
    """Return the base of a power, as a float if both are whole and the exponent may be anything."""


@overload(_base, strict=False, prefer_literal=True)
def _compiled_base(base: Any, exponent: Any) -> Callable[..., Any]:
    is_plain = isinstance(exponent, types.IntegerLiteral) and exponent.literal_value >= 0
    if isinstance(base, types.Integer) and isinstance(exponent, types.Integer) and not is_plain:
        return lambda base, exponent: float(base)
    return lambda base, exponent: base


def _apart(target: Any, operand: Any) -> Any:
    """Return the right side of `target += operand`, copied if it overlaps the target."""


@overload(_apart, strict=False)
def _compiled_apart(target: Any, operand: Any) -> Callable[..., Any]:
    def fitting(target: Any, operand: Any) -> Any:
        for axis in range(1, operand.ndim + 1):
            size = operand.shape[-axis]
            if axis > target.ndim or (size != 1 and size != target.shape[-axis]):
                raise NeedsPython("two arrays have different shapes")
        return operand

    def apart(target: Any, operand: Any) -> Any:
        distance = abs(np.int64(target.ctypes.data) - np.int64(operand.ctypes.data))
        reach = max(len(target) * abs(target.strides[0]), len(operand) * abs(operand.strides[0]))
        return checked(target, operand.copy() if distance < 2 * reach else operand)

    if not (isinstance(target, types.Array) and isinstance(operand, types.Array)):
        return lambda target, operand: operand
    checked = register_jitable(fitting)
    return apart if operand.mutable and operand.ndim else fitting


# Once types are known: the checks themselves. Each returns whether compiled code may go on.


def _power_fits(base: int, exponent: int) -> bool:
    return exponent >= 0 and abs(float(base)) ** exponent < 2.0**63


def _shift_fits(number: int, places: int) -> bool:
    return 0 <= places < 63 and abs(float(number)) * 2.0**places < 2.0**63


def _is_exact(number: float) -> bool:
    return abs(number) < _EXACT


def _is_clear_of_a_half(number: float, digits: int) -> bool:
    """Python rounds the exact number, and numba the scaled one, so 0.405 is 0.41 or 0.4."""
    scaled = abs(number) * 10.0**digits
    return abs(scaled % 1 - 0.5) > 1e-15 * scaled


def _is_finite(number: float) -> bool:
    return math.isfinite(number)


def _mask_fits(array: np.ndarray, mask: np.ndarray) -> bool:
    return len(array) == len(mask)


def _places_fit(array: np.ndarray, places: np.ndarray) -> bool:
    fit = True
    for place in places.flat:
        fit &= -len(array) <= place < len(array)
    return fit


def _drops_fractions(function: Any, arguments: list[Any], result: Any) -> bool:
    """Whether a function of NumPy's gives floats for such arguments, where numba's does not.

    `np.clip` of whole numbers between fractions is one. It is asked, with ones for arguments.
    """

    def one(kind: Any) -> Any:
        return np.ones((2,) * getattr(kind, "ndim", 0), as_dtype(getattr(kind, "dtype", kind)))[()]

    if not isinstance(getattr(result, "dtype", result), types.Integer | types.Boolean):
        return False
    with suppress(Exception):  # It is not NumPy's, or takes other things than numbers.
        if isinstance(function, types.BoundFunction):
            name = function.typing_key[1] if isinstance(function.typing_key, tuple) else ""
            plain = getattr(one(function.this), name)
        else:
            plain = getattr(np, function.typing_key.__name__)
            plain = plain if plain is function.typing_key else None
        return bool(np.asarray(plain(*map(one, arguments))).dtype.kind == "f")
    return False


class _Lower(lowering.Lower):
    def lower_inst(self, step: Any) -> None:
        if isinstance(step, ir.SetAttr) and (access := self._field_access(step.target)):
            kinds = (self.typeof(each.name) for each in (step.target, step.value))
            self._call(access.setter(step.attr, *kinds), types.none, step.target, step.value)
            return
        if isinstance(step, ir.SetItem):
            self._check_index(step.target, step.index)
        super().lower_inst(step)

    def lower_expr(self, kind: Any, expr: Any) -> Any:
        access = expr.op == "getattr" and self._field_access(expr.value)
        if access and (get := access.getter(expr.attr, self._type(expr.value))):
            return self._call(get, kind, expr.value)
        function = _operation(expr)
        operands = [expr.lhs, expr.rhs] if function else []
        if expr.op == "call":
            function = getattr(self._type(expr.func), "typing_key", None)
            operands = expr.args
            if _drops_fractions(self._type(expr.func), [*map(self._type, operands)], kind):
                self._stop_if(cgutils.true_bit, "compiled code would drop fractions. Use floats")
            if function is round and len(given := [*operands, *dict(expr.kws).values()]) == 2:
                self._require(_is_clear_of_a_half, "a half is rounded. Use np.round", *given)
        elif expr.op == "unary":
            function = expr.fn
            operands = [expr.value]
        elif expr.op == "getitem":
            self._check_index(expr.value, expr.index)
        if callable(function):
            self._check_operands(function, operands)
        result = super().lower_expr(kind, expr)
        may_raise = function in (operator.pow, pow) or getattr(function, "__module__", "") == "math"
        if may_raise and isinstance(kind, types.Float):
            signature = types.boolean(kind)
            cause = "a power or a function of `math` has no value"
            finite = self.context.compile_internal(self.builder, _is_finite, signature, [result])
            self._stop_if(self.builder.not_(finite), cause)
        return result

    def _check_operands(self, function: Any, operands: list[Any]) -> None:
        kinds = [self._type(each) for each in operands]
        are_whole = len(kinds) == 2 and all(isinstance(each, types.Integer) for each in kinds)
        if are_whole and function in _OVERFLOWING and all(each.signed for each in kinds):
            loaded = (self.loadvar(each.name) for each in operands)
            values = [
                self.context.cast(self.builder, value, kind, types.int64)
                for value, kind in zip(loaded, kinds, strict=True)
            ]
            result = getattr(self.builder, _OVERFLOWING[function])(*values)
            self._stop_if(self.builder.extract_value(result, 1), _TOO_LARGE)
        elif are_whole and function in (operator.pow, pow):
            self._require(_power_fits, _TOO_LARGE, *operands)
        elif are_whole and function in (operator.lshift, operator.rshift):
            self._require(_shift_fits, _TOO_LARGE, *operands)
        elif kinds and all(isinstance(each, types.Boolean) for each in kinds):
            if function in (operator.add, operator.sub, operator.invert, operator.neg):
                cause = "arithmetic on comparisons is NumPy's or Python's. Use int() or `not`"
                self._stop_if(cgutils.true_bit, cause)
        elif kinds and isinstance(kinds[0], types.Float) and function in _ROUNDING:
            self._require(_is_exact, "a number is too large to be rounded", operands[0])

    def _check_index(self, array: Any, index: Any) -> None:
        kind = self._type(index)
        if isinstance(self._type(array), types.Array) and isinstance(kind, types.Array):
            fits = _mask_fits if isinstance(kind.dtype, types.Boolean) else _places_fit
            self._require(fits, "an index does not fit its array", array, index)

    def _field_access(self, variable: Any) -> Any:
        return getattr(getattr(self._type(variable), "instance_class", None), "_field_access", None)

    def _type(self, variable: Any) -> Any:
        return self.typeof(variable.name)

    def _call(self, function: Any, result: Any, *variables: Any) -> Any:
        kinds = [types.unliteral(self._type(each)) for each in variables]
        values = [
            self.context.cast(self.builder, self.loadvar(each.name), self._type(each), kind)
            for each, kind in zip(variables, kinds, strict=True)
        ]
        return self.context.compile_internal(self.builder, function, result(*kinds), values)

    def _require(self, check: Any, cause: str, *variables: Any) -> None:
        self._stop_if(self.builder.not_(self._call(check, types.boolean, *variables)), cause)

    def _stop_if(self, condition: Any, cause: str) -> None:
        with self.builder.if_then(condition, likely=False):
            message = f"in line {self.loc.line}, {cause}"
            self.call_conv.return_user_exc(self.builder, NeedsPython, (message,))


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(typed_passes.NativeLowering):
    _name = "vim_env_lowering"
    lowering_class = _Lower
