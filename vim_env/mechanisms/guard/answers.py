"""Call a user's mechanism, and refuse any answer that could not be an auction's.

A mechanism answers for a batch of n auctions with k bidders each, through three methods:

    terms        anything that it works out once from the first reports, with a row per auction
    entry_fees   what each bidder pays for its first report, (n, k)
    allocate     one round: the winners (n,) or the shares (n, k), and the payments (n, k)

The last two may also change its memory. A wrong shape, a NaN or an unknown winner would spread
silently through NumPy and end as a wrong verdict. So each answer is checked here, and each error
is reworded to name the mechanism, the method and the likely fix. The mechanism is handed copies,
so that it cannot damage an episode by editing its input.
"""

import dataclasses
import functools
import operator
import traceback
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import MechanismError, UnfitScenarioError, UnsoundError
from vim_env.mechanisms.interface import Mechanism, Opening, Round
from vim_env.mechanisms.loading.user_code import describe_failure
from vim_env.mechanisms.shares import misfit
from vim_env.model.scenario import Scenario

Answer: TypeAlias = dict[str, np.ndarray]
"""Arrays with a row for each auction, by what they are: "payments", "memory" and so on."""


class Caller:
    """Makes every call of one user's mechanism. Set `memory_size` once the mechanism is built."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        self._scenario = scenario
        self._name = name
        self._terms_shape: tuple[int, ...] | None = None
        self.memory_size = 0

    def answer(self, mechanism: Mechanism, method: str, step: Opening) -> Answer:
        """Call that method for this step. Any change of memory is written into the step."""
        if method == "terms":
            return self.terms(mechanism, step.first_reports)
        handed = _protected_copy(step, self._scenario)
        if method == "allocate":
            answer = self._outcome(mechanism, handed)
        else:
            answer = self._fees(mechanism, handed)

        has_replaced_memory = handed.memory is not step.memory
        if has_replaced_memory and self.memory_size:
            memory = self._array(method, handed.memory)
            self._require_shape(method, "a memory (n, memory_size)", memory, step.memory.shape)
            step.memory[:] = memory
        elif np.size(handed.memory) and not self.memory_size:
            self.fail(f"{method} keeps a memory, which is empty until it sets memory_size")
        answer["memory"] = step.memory
        return answer

    def terms(self, mechanism: Mechanism, first_reports: Floats) -> Answer:
        """The first answer fixes the shape that one auction's terms must always have."""
        terms = self._array("terms", self.call("terms", mechanism.terms, first_reports.copy()))
        if self._terms_shape is None:
            self._terms_shape = terms.shape[1:]
        self._require_shape("terms", "an array", terms, (len(first_reports), *self._terms_shape))
        return {"terms": np.array(terms, dtype=np.float64, order="C")}

    def call(self, what: str, function: Callable[..., Any], argument: Any) -> Any:
        """Run the user's code, and reword whatever it raises. `what` names the code."""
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
            # A function that expects a round was taken for a factory, and given the scenario.
            if argument is self._scenario and getattr(error, "obj", None) is argument:
                failure += ". If it is a function that plays one round, put @vim_env.rule above it"
            raise MechanismError(f"Mechanism {self._name}: {what} raised {failure}") from error

    def fail(self, problem: str, kind: type[MechanismError] = MechanismError) -> NoReturn:
        raise kind(f"Mechanism {self._name}: {problem}.")

    def _fees(self, mechanism: Mechanism, opening: Opening) -> Answer:
        fees = self.call("entry_fees", mechanism.entry_fees, opening)
        return {"fees": self._money("entry_fees", "fees", fees, opening)}

    def _outcome(self, mechanism: Mechanism, round: Round) -> Answer:
        outcome = self.call("allocate", mechanism.allocate, round)
        if not isinstance(outcome, tuple | list) or len(outcome) != 2:
            self.fail(f"allocate returned a {type(outcome).__name__}, not (winner, payments)")
        given = self._array("allocate", outcome[0])
        is_shares = given.shape == round.theta.shape
        if not is_shares and given.shape != round.theta.shape[:1]:
            self.fail(
                f"allocate returned winners of shape {given.shape}; it must be "
                f"{round.theta.shape[:1]}, or {round.theta.shape} for shares"
            )
        return {
            "allocation": self._shares(given) if is_shares else self._winners(given),
            "payments": self._money("allocate", "payments", outcome[1], round),
        }

    def _shares(self, given: np.ndarray) -> Floats:
        shares = np.array(given, dtype=np.float64, order="C")
        slots = self._scenario.slots
        if problem := misfit(shares, slots):
            self.fail(f"allocate returned {problem}")
        return shares.clip(0, slots[0], out=shares)  # Any excess that is left is rounding.

    def _winners(self, winner: np.ndarray) -> Ints:
        bidders = len(self._scenario.bidders)
        if winner.dtype.kind not in "iu":
            self.fail(f"allocate returned winners of type {winner.dtype}; they must be integers")
        unknown = winner[(winner < -1) | (winner >= bidders)]
        if len(unknown):
            self.fail(
                f"allocate returned winner {unknown[0]}, but there is no such bidder; use 0 to "
                f"{bidders - 1}, or -1 for nobody"
            )
        return winner.astype(np.int64)

    def _money(self, method: str, what: str, amounts: Any, step: Opening) -> Floats:
        money = self._array(method, amounts)
        self._require_shape(method, what, money, step.first_reports.shape)
        if np.count_nonzero(np.isfinite(money)) < money.size:
            row, bidder = np.argwhere(~np.isfinite(money))[0]
            self.fail(
                f"{method} returned {money[row, bidder]} among the {what} of bidder {bidder}; "
                "each must be a finite number"
            )
        return np.array(money, dtype=np.float64, order="C")

    def _array(self, method: str, value: Any) -> np.ndarray:
        array = self.call(method, np.asarray, value)
        if array.dtype.kind not in "biuf":
            self.fail(f"{method} returned {value!r:.60}, which is not an array of numbers")
        return array

    def _require_shape(self, method: str, what: str, array: Any, shape: tuple[int, ...]) -> None:
        if array.shape != shape:
            self.fail(f"{method} returned {what} of shape {array.shape}; it must be {shape}")


def _protected_copy(step: Opening, scenario: Scenario) -> Any:
    """Copy all of a step but its memory, which the mechanism is meant to change."""
    kind: Any = type(step)
    parts = [
        part.copy() if isinstance(part, np.ndarray) and part is not step.memory else part
        for part in _fields_of(kind)(step)
    ]
    handed = kind(*parts, limits=scenario.limits)
    # Ask for everyone's payments, since one bidder's may be worked out from another's.
    handed.wanted.fill(True)
    if not step.memory.size:  # A write to an empty array would be lost without an error.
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
