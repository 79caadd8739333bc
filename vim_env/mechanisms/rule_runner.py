"""Run a rule on each auction of a batch: compiled where numba can, and else as Python."""

import re
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import MechanismError
from vim_env.mechanisms import rule_compiler
from vim_env.mechanisms.fingerprint import Survey
from vim_env.mechanisms.interface import Opening, Round
from vim_env.mechanisms.one_auction import (
    BadReturn,
    Columns,
    Layout,
    OneAuction,
    read_amounts,
    read_outcome,
)
from vim_env.mechanisms.probes import select
from vim_env.mechanisms.user_code import is_library_file
from vim_env.model.scenario import Scenario

_LOOPS: dict[tuple[Any, ...], Callable[..., None] | str] = {}
"""Compiled loops, or why there is none, by the rule's fingerprint and the arguments' types."""
WARNED: set[str] = set()
"""The fingerprints of the rules whose slowness the user has been told of."""
_TIMED_ROWS = 20


class Runner:
    """`function` is a rule's, or that of its entry fees. `arguments` are its parameters."""

    def __init__(
        self, function: FunctionType, arguments: dict[str, Any], layout: Layout, scenario: Scenario
    ) -> None:
        self._function, self._arguments = function, arguments
        self._layout, self._scenario = layout, scenario
        self._digest = ""
        self._mentioned: set[str] = set()
        self._loop: Callable[..., None] | str | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loop": None}  # A copy finds it in `_LOOPS`, or compiles its own.

    def run(self, step: Opening) -> tuple[Ints, Floats]:
        """Return the winners and the payments; of an opening, the payments are the fees."""
        columns = Columns(step, self._layout, self._scenario)
        results = _no_sales(columns)
        if self._loop is None:
            survey = Survey(self._function)  # Now, as numba is about to freeze its globals.
            self._digest, self._mentioned = survey.digest, survey.attributes
            self._loop = self._compile(columns, results)
        if not isinstance(self._loop, str):
            self._run_compiled(self._loop, columns, results)
            return results
        sample = (
            select(step, np.zeros(_TIMED_ROWS, np.int64))
            if columns.size and self._digest not in WARNED
            else None
        )
        for row in range(columns.size):
            self._run_row(columns, row, results)
        if sample:  # Only now, as a rule that raises needs no warning.
            WARNED.add(self._digest)
            self._warn(self._loop, sample)
        return results

    def _inputs(self, columns: Columns) -> list[str]:
        apart = {"random", *columns.slices}
        return [name for name in columns.names if name in self._mentioned and name not in apart]

    def _compile(self, columns: Columns, results: tuple[Ints, Floats]) -> Callable[..., None] | str:
        try:
            inputs = self._inputs(columns)
            given = [np.zeros(2, np.int64), *results, np.empty((0, 0)), columns.draws]
            given += [*(columns[name].copy() for name in inputs), *self._arguments.values()]
            signature = tuple(map(numba.typeof, given))
        except Exception as error:
            return _reason(error)
        fees = not isinstance(columns.step, Round)
        key = self._digest, self._layout, columns.bidders, signature, fees
        if key not in _LOOPS:
            slices = {name: at for name, at in columns.slices.items() if name in self._mentioned}
            draws = "random" in self._mentioned
            try:
                with warnings.catch_warnings(action="ignore"):
                    _LOOPS[key] = rule_compiler.compile_loop(
                        self._function, inputs, slices, signature, draws=draws, fees=fees
                    )
            except Exception as error:
                _LOOPS[key] = _reason(error)
        return _LOOPS[key]

    def _run_compiled(
        self, loop: Callable[..., None], columns: Columns, results: tuple[Ints, Floats]
    ) -> None:
        """Compiled code has no traceback, so a row that raises is run again as Python."""
        before = columns.step.memory
        while True:
            memory, progress = np.array(before, np.float64, order="C"), np.zeros(2, np.int64)
            inputs = [columns[name].copy() for name in self._inputs(columns)]
            try:
                loop(progress, *results, memory, columns.draws, *inputs, *self._arguments.values())
                break
            except rule_compiler.OutOfDraws:
                columns.draw_more()
            except Exception:
                with np.errstate(divide="raise", invalid="raise"):
                    self._run_row(columns, int(progress[rule_compiler.ROW]), results)
                raise
        if memory.size:
            before[:] = memory

    def _run_row(self, columns: Columns, row: int, results: tuple[Ints, Floats]) -> None:
        code = self._function.__code__
        values = list(self._arguments.items())
        leading = [value for _, value in values[: code.co_argcount - 1]]
        returned = self._function(
            OneAuction(columns, row), *leading, **dict(values[len(leading) :])
        )
        try:
            if isinstance(columns.step, Round):
                results[0][row], results[1][row] = read_outcome(returned, columns.bidders)
            else:
                results[1][row] = read_amounts(returned, columns.bidders)
        except BadReturn as problem:
            place = f"{Path(code.co_filename).name}, line {code.co_firstlineno}"
            raise MechanismError(f"{code.co_name} ({place}) returned {problem}.") from None

    def _warn(self, reason: str, sample: Opening) -> None:
        code, columns = self._function.__code__, Columns(sample, self._layout, self._scenario)
        results, start = _no_sales(columns), time.perf_counter()
        for row in range(columns.size):
            self._run_row(columns, row, results)
        seconds = (time.perf_counter() - start) / columns.size * 1e6
        warnings.warn_explicit(
            f"The rule {code.co_name} runs as Python, since numba cannot compile it: {reason}. "
            f"It will be slow: a million rounds take about {seconds:.0f} seconds, where a compiled "
            "rule takes under 0.1, and an audit plays many millions. Numbers, NumPy arrays, `if`, "
            "`for` and calls of plain functions all compile.",
            RuntimeWarning,
            code.co_filename,
            code.co_firstlineno,
        )


def _no_sales(columns: Columns) -> tuple[Ints, Floats]:
    return np.full(columns.size, -1), np.zeros((columns.size, columns.bidders))


def _reason(error: Exception) -> str:
    """Cut numba's long message down to its cause, and the user's line."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    cause = next((line for line in lines if line and not line.startswith("Failed in")), "")
    if any(sign in cause for sign in ("record_round", "record_amounts", "unify return type")):
        cause = "it must return a price everywhere, or else an array of payments everywhere"
    places = re.findall(r'File "(.+?)", line (\d+)', text)
    own = [
        f" ({Path(file).name}, line {line})" for file, line in places if not is_library_file(file)
    ]
    return f"{cause[:200].rstrip('.:') or type(error).__name__}{own[0] if own else ''}"
