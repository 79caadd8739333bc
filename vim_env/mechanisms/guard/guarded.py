"""Stand between a user's mechanism and the auction, so that nonsense never becomes a verdict."""

import dataclasses
import difflib
import functools
import numbers
import operator
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import MechanismError, UnfitScenarioError, UnsoundError
from vim_env.mechanisms.guard import borrowed
from vim_env.mechanisms.guard.known import DRAWS
from vim_env.mechanisms.guard.probes import Answer, LeakTest, same, unnoted_uses
from vim_env.mechanisms.interface import (
    PAST,
    Counts,
    Mechanism,
    MechanismFactory,
    Opening,
    Round,
    select,
    without_history,
)
from vim_env.mechanisms.loading.user_code import describe_failure
from vim_env.mechanisms.shares import Allocation, as_shares, misfit
from vim_env.model.scenario import Scenario

_OPTIONAL = {"entry_fees", "memoryless", "memory_size", "error_bound"}
_FIRST_PROBES = 24  # Enough to follow a batch of episodes well into its rounds.
_PROBE_EVERY = 199  # A prime, so that probes do not keep falling on the same round.
_ROWS_KEPT = 256  # of the first question, which is put again at each probe


class Guarded(Mechanism):
    """Checks the form of every answer, and probes a few for hidden state, uses and leaks."""

    def __init__(self, scenario: Scenario, factory: MechanismFactory, name: str) -> None:
        super().__init__(scenario)
        self._name = name
        self._calls: Counter[tuple[str, bool]] = Counter()
        self._first: dict[str, tuple[Opening, Answer]] = {}
        self._unnoted: defaultdict[str, set[str]] = defaultdict(set)
        self._sends_rounds_away = False
        self._terms_shape: tuple[int, ...] | None = None
        self._borrowed_bounds: list[float] = []
        with borrowed.noting_in(self._borrowed_bounds):
            self._refuse_plain_class(factory)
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
        size, bidders = first_reports.shape
        everyone = np.ones(bidders, np.bool_)
        question = Opening(first_reports, np.empty((size, 0)), *without_history(size), everyone)
        return self._ask("terms", question)["terms"]

    def entry_fees(self, opening: Opening) -> Floats:
        return self._ask("entry_fees", opening)["fees"]

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        answer = self._ask("allocate", round)
        return answer["allocation"], answer["payments"]

    def borrowed_error_bound(self) -> float:
        """Return the largest `error_bound` of the built-in mechanisms that it builds or asks."""
        # An extreme report would fill a hidden record of extremes, which the probes must see move.
        types = (self.scenario.low + self.scenario.high)[None] / 2
        start, everyone = np.zeros(types.shape, np.int64), np.ones(types.size, np.bool_)
        memory, (_, random) = np.zeros((1, self.memory_size)), without_history(1)
        counts = Counts(dict.fromkeys(PAST, start) | {"number": np.ones(1, np.int64)}, random.uses)
        # If it cannot answer these two questions, the first real ones will say why.
        with borrowed.noting_in(self._borrowed_bounds), suppress(MechanismError):
            opening = types, self._terms(types)["terms"], memory, random, everyone
            self._answer("entry_fees", Opening(*opening))
            self._answer("allocate", Round(*opening, types, start, start, counts))
        return max(self._borrowed_bounds, default=0.0)

    def _refuse_plain_class(self, factory: MechanismFactory) -> None:
        """A class that makes mechanisms of another class has a `__new__` of its own."""
        made = getattr(factory, "func", factory)
        if not isinstance(made, type) or issubclass(made, Mechanism):
            return
        if made.__new__ is object.__new__ and type(made).__call__ is type.__call__:
            self._fail(
                f"{made.__name__} is an ordinary class. A mechanism is a function under "
                "@vim_env.rule that plays one round, or a subclass of vim_env.Mechanism. To audit "
                "an auction that you ship, write it as a rule, and tie the two together with "
                "vim_agents.testing.assert_same_auction"
            )

    def _refuse_misspellings(self) -> None:
        """A misspelt `entry_fees` would charge nothing, and the verdict be on another mechanism."""
        own = {*vars(self.inner), *vars(type(self.inner))}
        for meant in _OPTIONAL - own:
            for word in difflib.get_close_matches(
                meant, [w for w in own if w[0] != "_"], cutoff=0.9
            ):
                if callable(getattr(self.inner, word)) == callable(getattr(Mechanism, meant)):
                    self._fail(f"it has {word!r}, which nothing reads; the name is {meant!r}")

    def _ask(self, method: str, step: Opening) -> Answer:
        size, uses = len(step.first_reports), step.random.uses
        calls = self._calls[method, size > 1] = self._calls[method, size > 1] + 1
        is_due = size > 0 and (calls <= _FIRST_PROBES or calls % _PROBE_EVERY == 0)
        if not (is_due or (size and uses.are_relied_on and self._sends_rounds_away)):
            answer = self._answer(method, step)
        else:
            question = select(step, np.arange(size))
            if is_due and not uses.are_relied_on:  # Its owner may have changed it between steps.
                self._recall(method, renew=True)
            answer = self._answer(method, step)
            if is_due and any(each.size for each in answer.values()):
                self._probe(method, question, self._in_shares(answer), calls)
            if uses.are_relied_on:
                ask = functools.partial(self._comparable, method)
                self._unnoted[method] |= unnoted_uses(ask, question, uses, self.scenario, calls)
        if uses.went_elsewhere:  # No test could try every round.
            self._sends_rounds_away = True
            uses.names.add("number")
        uses.names |= self._unnoted[method]
        if self.memoryless and DRAWS in uses.names:
            self._fail("it draws random numbers, so it must set memoryless = False")
        return answer

    def _recall(self, method: str, renew: bool = False) -> None:
        """Put the first question again, as state that a repeat hides may have moved since."""
        if method not in self._first:
            return
        question, first = self._first[method]
        answer = None
        with suppress(MechanismError):
            rows = np.arange(len(question.first_reports))
            answer = self._comparable(method, select(question, rows))
        if renew and answer:
            self._first[method] = question, answer
        elif renew:
            del self._first[method]
        elif not (answer and same(first, answer)):
            self._fail_for_state(method, "as other questions came between")

    def _fail_for_state(self, method: str, how: str) -> NoReturn:
        self._fail(
            f"{method} gave two answers to the same question, {how}. So it keeps state outside "
            "its memory, or has randomness of its own. Keep what it remembers in the `memory` "
            "that it is handed, and draw only from `random`",
            UnsoundError,
        )

    def _probe(self, method: str, step: Opening, answer: Answer, seed: int) -> None:
        size = len(step.first_reports)
        self._recall(method)
        if not same(answer, self._comparable(method, select(step, np.arange(size)))):
            self._fail_for_state(method, "one after the other")
        if method not in self._first:
            kept = select(step, rows := np.arange(min(size, _ROWS_KEPT)))
            self._first[method] = kept, self._comparable(method, select(kept, rows))
        if size == 1:
            return
        ask = functools.partial(self._comparable, method)
        if leak := LeakTest(ask, self.scenario, self.error_bound or 0.0, seed).find(step, answer):
            self._fail(
                f"an auction's answer depends on the other rows of the batch. In the {leak.what} "
                f"from {method}, one auction got {leak.in_batch:.6g}, but {leak.apart:.6g} beside "
                "other rows. Each row is an auction of its own: look for a max, min, sum or mean "
                "without axis=1, or an index that picks rows. With vim_env.rule you write one "
                "auction at a time",
                UnsoundError,
            )

    def _comparable(self, method: str, step: Opening) -> Answer:
        return self._in_shares(self._answer(method, step))

    def _in_shares(self, answer: Answer) -> Answer:
        """A mechanism may name winners for one batch, and give shares for another."""
        if "allocation" not in answer:
            return answer
        rest = {what: each for what, each in answer.items() if what != "allocation"}
        return {"shares": as_shares(answer["allocation"], self.scenario)} | rest

    def _answer(self, method: str, step: Opening) -> Answer:
        """Put one question, on a copy, and check the form of the answer."""
        if method == "terms":
            return self._terms(step.first_reports)
        handed = _protected(step, self.scenario)
        answer = self._outcome(handed) if method == "allocate" else self._fees(handed)
        if handed.memory is not step.memory and self.memory_size:  # Assigned to, not changed.
            memory = self._array(method, handed.memory)
            self._require_shape(method, "a memory (n, memory_size)", memory, step.memory.shape)
            step.memory[:] = memory
        elif np.size(handed.memory) and not self.memory_size:
            self._fail(f"{method} keeps a memory, which is empty until it sets memory_size")
        answer["memory"] = step.memory
        return answer

    def _terms(self, first_reports: Floats) -> Answer:
        terms = self._array("terms", self._call("terms", self.inner.terms, first_reports.copy()))
        if self._terms_shape is None:
            self._terms_shape = terms.shape[1:]
        self._require_shape("terms", "an array", terms, (len(first_reports), *self._terms_shape))
        return {"terms": np.array(terms, dtype=np.float64, order="C")}

    def _fees(self, opening: Opening) -> Answer:
        fees = self._call("entry_fees", self.inner.entry_fees, opening)
        return {"fees": self._money("entry_fees", "fees", fees, opening)}

    def _outcome(self, round: Round) -> Answer:
        outcome = self._call("allocate", self.inner.allocate, round)
        if not isinstance(outcome, tuple | list) or len(outcome) != 2:
            self._fail(f"allocate returned a {type(outcome).__name__}, not (winner, payments)")
        given = self._array("allocate", outcome[0])
        is_shares = given.shape == round.theta.shape
        if not is_shares and given.shape != round.theta.shape[:1]:
            self._fail(
                f"allocate returned winners of shape {given.shape}; it must be "
                f"{round.theta.shape[:1]}, or {round.theta.shape} for shares"
            )
        return {
            "allocation": self._shares(given) if is_shares else self._winners(given),
            "payments": self._money("allocate", "payments", outcome[1], round),
        }

    def _shares(self, given: np.ndarray) -> Floats:
        shares, slots = np.array(given, dtype=np.float64, order="C"), self.scenario.slots
        if problem := misfit(shares, slots):
            self._fail(f"allocate returned {problem}")
        return shares.clip(0, slots[0], out=shares)  # What is beyond them is rounding.

    def _winners(self, winner: np.ndarray) -> Ints:
        bidders = len(self.scenario.bidders)
        if winner.dtype.kind not in "iu":
            self._fail(f"allocate returned winners of type {winner.dtype}; they must be integers")
        if len(unknown := winner[(winner < -1) | (winner >= bidders)]):
            self._fail(
                f"allocate returned winner {unknown[0]}, but there is no such bidder; use 0 to "
                f"{bidders - 1}, or -1 for nobody"
            )
        return winner.astype(np.int64)

    def _money(self, method: str, what: str, amounts: Any, step: Opening) -> Floats:
        money = self._array(method, amounts)
        self._require_shape(method, what, money, step.first_reports.shape)
        if np.count_nonzero(np.isfinite(money)) < money.size:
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
        except UnfitScenarioError as error:
            raise UnfitScenarioError(f"Mechanism {self._name}: {error}") from None
        except MechanismError as error:
            kind = UnsoundError if isinstance(error, UnsoundError) else MechanismError
            raise kind(f"Mechanism {self._name}: {error}") from error
        except (Exception, SystemExit) as error:
            failure = describe_failure(error)
            line = traceback.extract_tb(error.__traceback__)[-1].line or ""
            if ".memory" in line and not self.memory_size:
                failure += ". Its memory is empty until it sets memory_size, or a rule `memory=`"
            if argument is self.scenario and getattr(error, "obj", None) is argument:
                failure += ". If it is a function that plays one round, put @vim_env.rule above it"
            raise MechanismError(f"Mechanism {self._name}: {what} raised {failure}") from error

    def _fail(self, problem: str, kind: type[MechanismError] = MechanismError) -> NoReturn:
        raise kind(f"Mechanism {self._name}: {problem}.")


def _protected(step: Opening, scenario: Scenario) -> Any:
    """Copy all but the memory, so that a mechanism that edits its input changes no episode."""
    kind: Any = type(step)
    parts = [
        part.copy() if isinstance(part, np.ndarray) and part is not step.memory else part
        for part in _fields_of(kind)(step)
    ]
    handed = kind(*parts, limits=scenario.limits)
    handed.wanted.fill(True)  # What it charges one bidder may depend on what another pays.
    if not step.memory.size:  # Writing to it would be lost without a word.
        handed.memory = np.empty(step.memory.shape)
        handed.memory.flags.writeable = False
    if isinstance(handed, Round):
        handed.scenario = handed.scenario or scenario
    return handed


@functools.cache
def _fields_of(kind: Any) -> Callable[[Opening], tuple[Any, ...]]:
    """Return a function that gives a step's fields, but for those that are passed by keyword."""
    names = [field.name for field in dataclasses.fields(kind) if not field.kw_only]
    return operator.attrgetter(*names)
