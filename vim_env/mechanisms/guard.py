"""Stand between a user's mechanism and the auction, so that nonsense never becomes a verdict."""

import copy
import dataclasses
import difflib
import numbers
import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import MechanismError
from vim_env.mechanisms.interface import Mechanism, MechanismFactory, Opening, Round
from vim_env.mechanisms.user_code import describe_failure
from vim_env.model.scenario import Scenario

_OPTIONAL = {"entry_fees", "memoryless", "memory_size", "error_bound"}


class Guarded(Mechanism):
    """Checks every answer. It also repeats a few calls, to expose memory kept on the object."""

    def __init__(self, scenario: Scenario, factory: MechanismFactory, name: str) -> None:
        super().__init__(scenario)
        self._name = name
        self._calls: Counter[str] = Counter()
        self._terms_shape: tuple[int, ...] | None = None
        self.inner = inner = self._call("its factory", factory, scenario)
        if not isinstance(inner, Mechanism):
            self._fail(f"its factory returned {inner!r}, which is not a vim_env.Mechanism")
        size, bound = inner.memory_size, inner.error_bound
        if not isinstance(size, numbers.Integral) or size < 0:
            self._fail(f"memory_size is {size!r}; it must be a whole number of at least 0")
        if bound is not None and not (isinstance(bound, numbers.Real) and 0 <= bound < np.inf):
            self._fail(f"error_bound is {bound!r}; it must be None or a number of at least 0")
        if inner.memoryless and size:
            self._fail("it has a memory_size, so it must set memoryless = False")
        self._refuse_misspellings()
        self.memoryless, self.memory_size = bool(inner.memoryless), int(size)
        self.error_bound = None if bound is None else float(bound)

    def terms(self, first_reports: Floats) -> Floats:
        terms = self._array("terms", self._call("terms", self.inner.terms, first_reports.copy()))
        if self._terms_shape is None:
            self._terms_shape = terms.shape[1:]
        self._require_shape("terms", "an array", terms, (len(first_reports), *self._terms_shape))
        return np.ascontiguousarray(terms, dtype=np.float64)

    def entry_fees(self, opening: Opening) -> Floats:
        return self._ask("entry_fees", self._fees, opening)[0]

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        winner, payments = self._ask("allocate", self._outcome, round)
        return winner, payments

    def _refuse_misspellings(self) -> None:
        """A misspelt `entry_fees` would charge nothing, and the verdict be on another mechanism."""
        own = {*vars(self.inner), *vars(type(self.inner))}
        for meant in _OPTIONAL - own:
            for word in difflib.get_close_matches(
                meant, [w for w in own if w[0] != "_"], cutoff=0.9
            ):
                if callable(getattr(self.inner, word)) == callable(getattr(Mechanism, meant)):
                    self._fail(f"it has {word!r}, which nothing reads; the name is {meant!r}")

    def _ask(self, method: str, answer: Callable[[Any], Any], step: Opening) -> Any:
        self._calls[method] += 1
        calls = self._calls[method]
        probe = copy.deepcopy(_protected(step)) if calls <= 16 or calls % 256 == 0 else None
        handed = _protected(step)
        result = answer(handed)
        if handed.memory is not step.memory:  # It was assigned to, and not changed in place.
            memory = self._array(method, handed.memory)
            self._require_shape(method, "a memory (n, memory_size)", memory, step.memory.shape)
            step.memory[:] = memory
        if self.memoryless and step.random.drawn:
            self._fail("it draws random numbers, so it must set memoryless = False")
        if probe and not all(map(np.array_equal, result, answer(probe))):
            self._fail(
                f"{method} gave two answers to the same question. Keep what it remembers in "
                "the `memory` that it is handed, and draw only from `random`"
            )
        return result

    def _fees(self, opening: Opening) -> tuple[Floats]:
        fees = self._call("entry_fees", self.inner.entry_fees, opening)
        return (self._money("entry_fees", "fees", fees, opening),)

    def _outcome(self, round: Round) -> tuple[Ints, Floats]:
        outcome = self._call("allocate", self.inner.allocate, round)
        if not isinstance(outcome, tuple | list) or len(outcome) != 2:
            self._fail(f"allocate returned a {type(outcome).__name__}, not (winner, payments)")
        winner, bidders = self._array("allocate", outcome[0]), round.theta.shape[1]
        self._require_shape("allocate", "winners", winner, (len(round.theta),))
        if winner.dtype.kind not in "iu":
            self._fail(f"allocate returned winners of type {winner.dtype}; they must be integers")
        if (unknown := winner[(winner < -1) | (winner >= bidders)]).size:
            self._fail(
                f"allocate returned winner {unknown[0]}, but there is no such bidder; use 0 to "
                f"{bidders - 1}, or -1 for nobody"
            )
        return winner.astype(np.int64), self._money("allocate", "payments", outcome[1], round)

    def _money(self, method: str, what: str, amounts: Any, step: Opening) -> Floats:
        money = self._array(method, amounts)
        self._require_shape(method, what, money, step.first_reports.shape)
        if not np.isfinite(money).all():
            row, bidder = np.argwhere(~np.isfinite(money))[0]
            self._fail(
                f"{method} returned {money[row, bidder]} among the {what} of bidder {bidder}; "
                "each must be a finite number"
            )
        return np.array(money, dtype=np.float64, order="C")

    def _array(self, method: str, value: Any) -> np.ndarray:
        array = self._call(method, np.asarray, value)
        if array.dtype.kind not in "biuf":
            self._fail(f"{method} returned {value!r:.60}, which is not an array of numbers")
        return array

    def _require_shape(self, method: str, what: str, array: Any, shape: tuple[int, ...]) -> None:
        if array.shape != shape:
            self._fail(f"{method} returned {what} of shape {array.shape}; it must be {shape}")

    def _call(self, what: str, function: Callable[..., Any], argument: Any) -> Any:
        try:
            return function(argument)
        except (Exception, SystemExit) as error:
            failure = describe_failure(error)
            line = traceback.extract_tb(error.__traceback__)[-1].line or ""
            if ".memory" in line and not self.memory_size:
                failure += ". Its memory is empty until it sets memory_size"
            raise MechanismError(f"Mechanism {self._name}: {what} raised {failure}") from error

    def _fail(self, problem: str) -> NoReturn:
        raise MechanismError(f"Mechanism {self._name}: {problem}.")


def _protected(step: Opening) -> Opening:
    """Copy all but the memory, so that a mechanism that edits its input changes no episode."""
    arrays = {
        field.name: value.copy()
        for field in dataclasses.fields(step)
        if field.name != "memory" and isinstance(value := getattr(step, field.name), np.ndarray)
    }
    arrays["wanted"][:] = True  # What it charges one bidder may depend on what another pays.
    if not step.memory.size:  # Writing to it would be lost without a word.
        arrays["memory"] = np.broadcast_to(0.0, step.memory.shape)
    return dataclasses.replace(step, **arrays)  # type: ignore[arg-type]
