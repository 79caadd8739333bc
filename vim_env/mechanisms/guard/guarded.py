"""Wrap a user's mechanism, so that a mistake in it becomes an error and never a verdict.

The audit plays thousands of auctions in one batch, and copies them to compare a lie with the truth.
That is sound only if an auction's answer depends on nothing but its own row of the question. Three
mistakes break this without any visible error:

1. Hidden state: the mechanism remembers something outside the memory that it is handed, or has a
   random generator of its own.
2. A leak between rows: it takes a maximum or a mean over the whole batch.
3. A hidden input: it depends on the round's number, the wins or a draw by a route that the step's
   log of inputs does not see. That is no error, but shortcuts must then be withheld.

The form of every answer is checked (see `answers`). The tests for these three mistakes are called
probes. They cost several more calls, so only the first calls and then an occasional one get them.
"""

import difflib
import functools
import numbers
from collections import Counter, defaultdict
from contextlib import suppress
from typing import NoReturn

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.base.errors import MechanismError, UnsoundError
from vim_env.mechanisms.guard import borrowed
from vim_env.mechanisms.guard.answers import Answer, Caller
from vim_env.mechanisms.guard.known import DRAWS
from vim_env.mechanisms.guard.probes import LeakTest, hidden_inputs, same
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
from vim_env.mechanisms.shares import Allocation, as_shares
from vim_env.model.scenario import Scenario

_OPTIONAL_NAMES = {"entry_fees", "memoryless", "memory_size", "error_bound"}
_FIRST_PROBES = 24  # These follow a batch of episodes well into its rounds.
_PROBE_EVERY = 199  # This is a prime, so that probes do not keep falling on the same round.
_ROWS_KEPT = 256  # So many rows of the first question are kept, to be asked again at each probe.


class Guarded(Mechanism):
    """A mechanism that passes each question on to the user's own, which is `inner`."""

    def __init__(self, scenario: Scenario, factory: MechanismFactory, name: str) -> None:
        super().__init__(scenario)
        self._caller = Caller(scenario, name)
        # Calls are counted by method, and apart for batches, since only a batch can show a leak.
        self._calls: Counter[tuple[str, bool]] = Counter()
        self._first_exchange: dict[str, tuple[Opening, Answer]] = {}
        self._hidden_inputs: defaultdict[str, set[str]] = defaultdict(set)
        self._sends_rounds_away = False
        self._borrowed_bounds: list[float] = []

        with borrowed.noting_in(self._borrowed_bounds):
            self._refuse_plain_class(factory)
            self.inner = self._caller.call("its factory", factory, scenario)
        self._require_valid_attributes()
        self._refuse_misspellings()
        self.memoryless = bool(self.inner.memoryless)
        self.memory_size = self._caller.memory_size = int(self.inner.memory_size)
        self.error_bound = None if self.inner.error_bound is None else float(self.inner.error_bound)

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
        """Return the largest `error_bound` of any built-in mechanism that the user's relies on.

        One short auction is played, in case the built-in one is made only when it is first needed.
        """
        # The reports are middling. Extreme ones would fill any hidden record of extremes, and the
        # probes could then no longer see that record change.
        types = (self.scenario.low + self.scenario.high)[None] / 2
        zeros = np.zeros(types.shape, np.int64)
        everyone = np.ones(types.size, np.bool_)
        memory = np.zeros((1, self.memory_size))
        _, random = without_history(1)
        counts = Counts(dict.fromkeys(PAST, zeros) | {"number": np.ones(1, np.int64)}, random.uses)
        # If the mechanism cannot answer these questions, the first real ones will say why.
        with borrowed.noting_in(self._borrowed_bounds), suppress(MechanismError):
            terms = self._caller.terms(self.inner, types)["terms"]
            opening = types, terms, memory, random, everyone
            self._caller.answer(self.inner, "entry_fees", Opening(*opening))
            self._caller.answer(
                self.inner, "allocate", Round(*opening, types, zeros, zeros, counts)
            )
        return max(self._borrowed_bounds, default=0.0)

    def _refuse_plain_class(self, factory: MechanismFactory) -> None:
        """Refuse a class that is no `Mechanism`, unless its own `__new__` could return one."""
        made = getattr(factory, "func", factory)
        if not isinstance(made, type) or issubclass(made, Mechanism):
            return
        if made.__new__ is object.__new__ and type(made).__call__ is type.__call__:
            self._caller.fail(
                f"{made.__name__} is an ordinary class. A mechanism is a function under "
                "@vim_env.rule that plays one round, or a subclass of vim_env.Mechanism. To audit "
                "an auction that you ship, write it as a rule, and tie the two together with "
                "vim_agents.testing.assert_same_auction"
            )

    def _require_valid_attributes(self) -> None:
        fail = self._caller.fail
        if not isinstance(self.inner, Mechanism):
            fail(f"its factory returned {self.inner!r}, which is not a vim_env.Mechanism")
        size = self.inner.memory_size
        if not isinstance(size, numbers.Integral) or size < 0:
            fail(f"memory_size is {size!r}; it must be a whole number of at least 0")
        bound = self.inner.error_bound
        if bound is not None and not (isinstance(bound, numbers.Real) and 0 <= bound < np.inf):
            fail(f"error_bound is {bound!r}; it must be None or a number of at least 0")
        if self.inner.memoryless and size:
            fail("it has a memory_size, so it must set memoryless = False")

    def _refuse_misspellings(self) -> None:
        """Refuse a near miss of an optional name.

        A misspelt `entry_fees` would charge nothing, so the verdict would be on another mechanism.
        """
        own_names = {*vars(self.inner), *vars(type(self.inner))}
        public_names = [name for name in own_names if name[0] != "_"]
        for meant in _OPTIONAL_NAMES - own_names:
            for word in difflib.get_close_matches(meant, public_names, cutoff=0.9):
                if callable(getattr(self.inner, word)) == callable(getattr(Mechanism, meant)):
                    self._caller.fail(
                        f"it has {word!r}, which nothing reads; the name is {meant!r}"
                    )

    def _ask(self, method: str, step: Opening) -> Answer:
        """Return the answer to one question, and complete the step's log of the inputs used."""
        size = len(step.first_reports)
        uses = step.random.uses
        calls = self._calls[method, size > 1] = self._calls[method, size > 1] + 1
        is_probe_due = size > 0 and (calls <= _FIRST_PROBES or calls % _PROBE_EVERY == 0)
        is_log_in_doubt = size > 0 and uses.are_relied_on and self._sends_rounds_away
        if is_probe_due or is_log_in_doubt:
            answer = self._ask_and_test(method, step, is_probe_due, seed=calls)
        else:
            answer = self._caller.answer(self.inner, method, step)

        if uses.went_elsewhere:
            # The step was pickled, so reads cannot be tracked. No probe could try every round, so
            # assume that the mechanism reads the round's number.
            self._sends_rounds_away = True
            uses.names.add("number")
        uses.names |= self._hidden_inputs[method]
        if self.memoryless and DRAWS in uses.names:
            self._caller.fail("it draws random numbers, so it must set memoryless = False")
        return answer

    def _ask_and_test(self, method: str, step: Opening, is_probe_due: bool, seed: int) -> Answer:
        uses = step.random.uses
        question = _copy_of(step)  # The answer will overwrite the step's memory.
        if is_probe_due and not uses.are_relied_on:
            # Outside an audit, the mechanism's owner may change its settings between steps.
            self._recall(method, renew=True)
        answer = self._caller.answer(self.inner, method, step)
        if is_probe_due and any(each.size for each in answer.values()):
            self._probe(method, question, self._in_shares(answer), seed)
        if uses.are_relied_on:
            ask = functools.partial(self._comparable_answer, method)
            self._hidden_inputs[method] |= hidden_inputs(ask, question, uses, self.scenario, seed)
        return answer

    def _probe(self, method: str, step: Opening, answer: Answer, seed: int) -> None:
        """Fail if the mechanism has hidden state, or leaks between the rows of this batch."""
        size = len(step.first_reports)
        self._recall(method)
        if not same(answer, self._comparable_answer(method, _copy_of(step))):
            self._fail_for_state(method, "one after the other")
        if method not in self._first_exchange:
            kept = select(step, np.arange(min(size, _ROWS_KEPT)))
            self._first_exchange[method] = kept, self._comparable_answer(method, _copy_of(kept))
        if size == 1:
            return
        ask = functools.partial(self._comparable_answer, method)
        if leak := LeakTest(ask, self.scenario, self.error_bound or 0.0, seed).find(step, answer):
            self._caller.fail(
                f"an auction's answer depends on the other rows of the batch. In the {leak.what} "
                f"from {method}, one auction got {leak.in_batch:.6g}, but {leak.apart:.6g} beside "
                "other rows. Each row is an auction of its own: look for a max, min, sum or mean "
                "without axis=1, or an index that picks rows. With vim_env.rule you write one "
                "auction at a time",
                UnsoundError,
            )

    def _recall(self, method: str, renew: bool = False) -> None:
        """Ask the first question again, and fail if its answer has changed.

        Some hidden state, such as the highest bid so far, does not change when one question is
        repeated. It shows only after other questions. With `renew`, the new answer is accepted as
        the one to compare with.
        """
        if method not in self._first_exchange:
            return
        question, first_answer = self._first_exchange[method]
        answer = None
        with suppress(MechanismError):
            answer = self._comparable_answer(method, _copy_of(question))
        if renew and answer:
            self._first_exchange[method] = question, answer
        elif renew:
            del self._first_exchange[method]
        elif not (answer and same(first_answer, answer)):
            self._fail_for_state(method, "as other questions came between")

    def _fail_for_state(self, method: str, how: str) -> NoReturn:
        self._caller.fail(
            f"{method} gave two answers to the same question, {how}. So it keeps state outside "
            "its memory, or has randomness of its own. Keep what it remembers in the `memory` "
            "that it is handed, and draw only from `random`",
            UnsoundError,
        )

    def _comparable_answer(self, method: str, step: Opening) -> Answer:
        return self._in_shares(self._caller.answer(self.inner, method, step))

    def _in_shares(self, answer: Answer) -> Answer:
        """Turn winners into shares, since a mechanism may use either form for different batches."""
        if "allocation" not in answer:
            return answer
        rest = {what: each for what, each in answer.items() if what != "allocation"}
        return {"shares": as_shares(answer["allocation"], self.scenario)} | rest


def _copy_of(step: Opening) -> Opening:
    """Return a copy with its own memory, its own draws and its own log of inputs."""
    return select(step, np.arange(len(step.first_reports)))
