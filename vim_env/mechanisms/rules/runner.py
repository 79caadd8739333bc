"""Run a rule on each auction of a batch: compiled where that means the same, else as Python."""

import linecache
import re
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vim_env.base.arrays import Floats, Ints
from vim_env.base.compilation import overrides
from vim_env.base.compilation.api import IS_OFF, typeof
from vim_env.base.errors import MechanismError, UnsoundError
from vim_env.mechanisms.interface import Opening, Round, select
from vim_env.mechanisms.loading.fingerprint import Fingerprint
from vim_env.mechanisms.loading.user_code import is_library_file
from vim_env.mechanisms.rules import agreement, compiler, loop_cache
from vim_env.mechanisms.rules.compiler import MOST_DRAWS_USED, ROW, Cloner, Mentions, OutOfDraws
from vim_env.mechanisms.rules.one_auction import (
    Answer,
    BadReturn,
    Layout,
    OneAuction,
    RoundColumns,
    play,
)
from vim_env.mechanisms.rules.results import Results
from vim_env.model.scenario import Scenario

_LOOPS: dict[tuple[Any, ...], Callable[..., None] | str] = {}
"""Compiled loops, or why there is none, by the rule's fingerprint and the arguments' types."""
WARNED: set[tuple[str, str]] = set()
"""What the user has been told, and the fingerprint of the rule that it was about."""
_TIMED_ROWS = 20
_WORTH_COMPILING = 20_000  # rounds as Python take about as long as compiling anew
_OFTEN = 1000  # So many rounds left to Python are worth a warning, if they are 1% of all.
_TOO_OFTEN = 1_000_000  # numba leaks the arrays of a rule that raises, so it is then given up.


class Runner:
    """`function` is a rule's, or that of its entry fees. `arguments` are its parameters."""

    def __init__(
        self,
        function: FunctionType,
        arguments: dict[str, Any],
        layout: Layout,
        scenario: Scenario,
        compiles: bool,
    ) -> None:
        self._function = function
        self._arguments = arguments
        self._layout = layout
        self._scenario = scenario
        self._compiles = compiles
        self._loop: _Loop | None = None
        self._obstacle = self._digest = ""
        self._calls = self._rows = self._rows_as_python = self._wait = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loop": None}  # A copy finds it in `_LOOPS`, or compiles its own.

    def run(self, step: Opening) -> Results:
        size = len(step.first_reports)
        if self._loop and not self._loop.cloner.is_current:  # It may well change again soon.
            self._loop = None
            self._wait = _WORTH_COMPILING
        self._wait -= size
        may_compile = self._compiles and not (self._obstacle or IS_OFF)
        if may_compile and size and self._wait < 0 and not self._loop:
            self._compile(step)
        if not self._loop:
            is_news = size and self._obstacle and (self._digest, "slow") not in WARNED
            sample = select(step, np.zeros(_TIMED_ROWS, np.int64)) if is_news else None
            results = self._as_python(step)
            if sample:  # Only now, as a rule that raises needs no warning.
                self._warn_of_python(sample)
            return results
        self._calls, self._rows = self._calls + 1, self._rows + size
        if size and agreement.is_due(self._calls):
            self._compare(self._loop, step)
        return self._loop.run(self._columns(step), self._left_to_python)

    def _columns(self, step: Opening) -> RoundColumns:
        return RoundColumns(step, self._layout, self._scenario)

    def _compile(self, step: Opening) -> None:
        """Take the first way of compiling that numba accepts, and that agrees with Python."""
        overrides.loaded(overrides.COMPILE_EVENTS)
        fingerprint = Fingerprint(self._function)  # Now, as numba is about to freeze its globals.
        self._digest = fingerprint.digest
        self._calls = 0
        problems = list[Exception]()
        for second_try in False, True:
            try:
                columns = self._columns(select(step, np.zeros(1, np.int64)))
                loop = _Loop(self._function, fingerprint, columns, self._arguments, second_try)
                self._compare(loop, step)
            except (_UncompilableError, UnsoundError) as problem:
                problems.append(problem)
            else:
                self._loop = loop
                return
        if differences := [each for each in problems if isinstance(each, UnsoundError)]:
            raise differences[0]
        if _can_compile_rules(self._columns(select(step, np.zeros(1, np.int64)))):
            self._obstacle = str(problems[0])
        else:
            self._compiles = False

    def _compare(self, loop: "_Loop", step: Opening) -> None:
        def compiled(sample: Opening) -> tuple[Results, list[int]]:
            left: list[int] = []
            return loop.run(self._columns(sample), lambda _, row, __: left.append(row)), left

        def python(sample: Opening) -> Callable[[int], Answer]:
            columns = self._columns(sample)
            return lambda row: play(self._call, columns, row)

        comparison = agreement.AgreementTest(self._scenario, compiled, python)
        if difference := comparison.find(step, self._calls):
            raise UnsoundError(f"{self._place()} {difference}")
        if comparison.met_open_tie:
            self._warn("ties", agreement.OPEN_TIE)

    def _as_python(self, step: Opening) -> Results:
        columns = self._columns(step)
        results = Results.no_sales(columns.size, columns.bidders)
        for row in range(columns.size):
            results.put(row, self._play(columns, row))
        return results

    def _left_to_python(self, columns: RoundColumns, row: int, cause: Exception) -> Answer:
        outcome = self._play(columns, row)
        self._rows_as_python += 1
        if self._rows_as_python >= max(_OFTEN, self._rows / 100):
            why = str(cause) or f"compiled code meets a {type(cause).__name__}"
            self._warn("often", f"plays many rounds as Python, which is slow, since {why}.")
        if self._rows_as_python >= _TOO_OFTEN:
            self._loop = None
            self._compiles = False
        return outcome

    def _play(self, columns: RoundColumns, row: int) -> Answer:
        before = columns.step.memory[row].copy()
        try:
            return play(self._call, columns, row)
        except BadReturn as problem:
            if "finite" in str(problem):  # Play it again, to find the line where that began.
                if before.size:
                    columns.step.memory[row] = before
                with np.errstate(divide="raise", invalid="raise", over="raise"):
                    self._call(OneAuction(columns, row))
            raise MechanismError(f"{self._place()} returned {problem}.") from None

    def _call(self, auction: OneAuction) -> Any:
        values = list(self._arguments.items())
        leading = [value for _, value in values[: self._function.__code__.co_argcount - 1]]
        return self._function(auction, *leading, **dict(values[len(leading) :]))

    def _place(self) -> str:
        code = self._function.__code__
        return f"{code.co_name} ({Path(code.co_filename).name}, line {code.co_firstlineno})"

    def _warn_of_python(self, sample: Opening) -> None:
        start = time.perf_counter()
        self._as_python(sample)
        seconds = (time.perf_counter() - start) / _TIMED_ROWS * 1e6
        self._warn(
            "slow",
            f"runs as Python, since numba cannot compile it: {self._obstacle}. It will be slow: a "
            f"million rounds take about {seconds:.0f} seconds, where a compiled rule takes under "
            "0.1, and an audit plays many millions. Numbers, NumPy arrays, `if`, `for` and calls "
            "of plain functions all compile.",
        )

    def _warn(self, about: str, text: str) -> None:
        if (self._digest, about) not in WARNED:
            WARNED.add((self._digest, about))
            code = self._function.__code__
            message = f"The rule {code.co_name} {text}"
            warnings.warn_explicit(message, RuntimeWarning, code.co_filename, code.co_firstlineno)


class _UncompilableError(Exception):
    pass


def _checks(override: Callable[[str], Any]) -> Any:
    """Without the checks a compiled rule could mean something else, so none is compiled."""
    if checks := override(overrides.RULE_CHECKS):
        return checks
    raise _UncompilableError


def _can_compile_rules(columns: RoundColumns) -> bool:
    """Whether the plainest rule compiles. If not, the fault lies with no user's rule."""
    scope: dict[str, Any] = {"__name__": "control"}
    answer = "0, round.first_reports[0]" if isinstance(columns.step, Round) else "0.0"
    exec(f"def control(round): return {answer}", scope)
    try:
        _Loop(scope["control"], Fingerprint(scope["control"]), columns, {}, second_try=False)
    except _UncompilableError as error:
        if overrides.loaded(overrides.RULE_CHECKS):
            overrides.give_up(overrides.RULE_CHECKS, error)
        return False
    return True


class _Arguments(NamedTuple):
    """Those of the compiled loop."""

    progress: Ints
    results: Results
    memory: Floats
    draws: tuple[Floats, Floats]  # uniform, and normal
    spare: Floats
    places: Ints
    inputs: dict[str, np.ndarray]
    parameters: list[Any]

    def flat(self) -> list[Any]:
        arrays = *self.results, self.memory, *self.draws, self.spare, self.places
        return [self.progress, *arrays, *self.inputs.values(), *self.parameters]


class _Loop:
    """A rule compiled for batches like `columns`."""

    def __init__(
        self,
        function: FunctionType,
        fingerprint: Fingerprint,
        columns: RoundColumns,
        arguments: dict[str, Any],
        second_try: bool,
    ) -> None:
        mentioned = fingerprint.attributes | fingerprint.assigned
        slices = columns.slices
        self._parameters = list(arguments.values())
        self._has_normals = "normal" in mentioned
        self._usual_draws = 0
        self._shape = Mentions(
            tuple(x for x in columns.names if x in mentioned and x not in (*slices, "random")),
            tuple((x, at.start, at.stop) for x, at in slices.items() if x in mentioned),
            tuple(x for x in slices if x in fingerprint.assigned),
            draws="random" in mentioned,
            fees=not isinstance(columns.step, Round),
        )
        try:
            self.cloner = Cloner(_checks(overrides.loaded), function, second_try)
            signature = tuple(map(typeof, self._arguments(columns).flat()))
        except Exception as error:
            raise _UncompilableError(_obstacle(error)) from None
        key = fingerprint.exact_digest, self._shape, signature, second_try
        if key not in _LOOPS:

            def build() -> Any:
                checks = _checks(overrides.working)
                return compiler.compile_loop(checks, self.cloner.function, self._shape, signature)

            try:
                with warnings.catch_warnings(action="ignore"):
                    warnings.simplefilter("always", overrides.NumbaChangedWarning)
                    if self.cloner.is_self_contained:
                        _LOOPS[key] = loop_cache.load_or_compile(key, build)
                    else:
                        _LOOPS[key] = build().entry_point
            except Exception as error:
                _LOOPS[key] = _obstacle(error)
        if isinstance(loop := _LOOPS[key], str):
            raise _UncompilableError(loop)
        self._loop = loop

    def _arguments(self, columns: RoundColumns) -> _Arguments:
        """The rule works on copies, so a row that it leaves half done can be begun again."""
        memory = np.array(columns.step.memory, np.float64, order="C")
        assigned = len(self._shape.assigned)
        return _Arguments(
            progress=np.zeros(3, np.int64),
            results=Results.no_sales(columns.size, columns.bidders),
            memory=memory,
            draws=self._draws(columns),
            spare=np.empty(4096 + 16 * memory.shape[1] if assigned else 0),
            places=np.empty(assigned + 1, np.int64),
            inputs={name: columns[name].copy() for name in self._shape.inputs},
            parameters=self._parameters,
        )

    def _draws(self, columns: RoundColumns) -> tuple[Floats, Floats]:
        draws = columns.draws_ahead
        return draws, special.ndtri(draws) if self._has_normals else draws

    def run(
        self, columns: RoundColumns, as_python: Callable[[RoundColumns, int, Exception], Any]
    ) -> Results:
        """`as_python` gets each row at which compiled code raises, and may return its outcome."""
        columns.look_ahead(self._usual_draws)
        given = self._arguments(columns)
        while True:
            try:
                self._loop(*given.flat())
                break
            except Exception as error:
                cause = error.with_traceback(None)  # Else it keeps this frame, and the batch.
            row = int(given.progress[ROW])
            if isinstance(cause, OutOfDraws):
                columns.draw(given.draws[0].shape[1] + 1)
                for name, copy in given.inputs.items():
                    copy[row] = columns[name][row]
            else:
                if answer := as_python(columns, row, cause):
                    given.results.put(row, answer)
                given.progress[ROW] += 1
            given.memory[row] = columns.step.memory[row]
            if given.draws[0] is not columns.draws_ahead:
                given = given._replace(draws=self._draws(columns))
        columns.draw(int(given.progress[MOST_DRAWS_USED]))
        self._usual_draws = max(columns.drawn, self._usual_draws // 2)
        if given.memory.size:
            columns.step.memory[:] = given.memory
        return given.results


def _obstacle(error: Exception) -> str:
    """Turn numba's long message into plain words, with the user's line."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    places = re.findall(r'File "(.+?)", line (\d+)', text)
    own = [(file, int(line)) for file, line in places if not is_library_file(file)]
    if (not own and re.search("record_round|record_amounts", text)) or "unify return type" in text:
        return "it must return the same everywhere: a winner and a price, or arrays in their place"
    named = re.search(r"(?:Untyped global name|Unknown attribute) '(\w+)'", text)
    what = f"it uses `{named[1]}`" if named else "it uses something that only Python has"
    if own:
        file, line = own[0]
        source = linecache.getline(file, line).strip()
        return what + (f", in `{source}`" if source else "") + f" ({Path(file).name}, line {line})"
    if kind := re.search(r"Cannot determine Numba type of <class '(.+?)'>", text):
        return f"it is given a {kind[1]}"
    return what
