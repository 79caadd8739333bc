"""Hold a compiled rule against the plain function (differential testing).

The compiler checks the ways in which numba is known to differ from Python. This looks for others.
Each look takes some auctions of the batch at hand, and as many again moved to a later round and
given extreme or tied reports. It works on copies, and leaves no trace in an episode.
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.guard.probes import later_rounds, other_draws
from vim_env.mechanisms.interface import Opening, Round, select
from vim_env.mechanisms.loading.user_code import describe_failure
from vim_env.mechanisms.rules.one_auction import Answer, shares_in
from vim_env.mechanisms.rules.results import Results
from vim_env.model.scenario import Scenario

OPEN_TIE = (
    "sorts equal numbers with argsort, whose order NumPy leaves open. Compiled, it broke such a "
    "tie otherwise than Python does on this machine. vim_env.ranking puts the lowest number first."
)

# More looks or rows find a rarer difference, and each row costs as much as 500 compiled ones.
_FIRST_LOOKS = 8
_LOOK_EVERY = 61  # This many calls is a prime, so that looks do not keep falling on one round.
_FIRST_ROWS = 512
_ROWS = 8
_ROUNDING = 1e-6  # Relative. NumPy keeps a sum in float32 where numba may widen it.


def is_due(call: int) -> bool:
    return call <= _FIRST_LOOKS or call % _LOOK_EVERY == 0


@dataclass
class AgreementTest:
    scenario: Scenario
    compiled: Callable[[Opening], tuple[Results, list[int]]]
    """Returns the answers, and the rows that compiled code leaves to Python."""
    python: Callable[[Opening], Callable[[int], Answer]]
    """Returns a function that plays one row."""
    met_open_tie: bool = False

    def find(self, step: Opening, call: int) -> str | None:
        """Describe the first difference, if there is one. Call 0 is the look before any use."""
        choices = np.random.default_rng(call)
        rows = np.arange(_ROWS if call else _FIRST_ROWS)
        sample = select(step, choices.integers(len(step.first_reports), size=len(rows)))
        sample.random = other_draws(choices, len(rows))
        self._vary(sample, rows[len(rows) // 2 :], choices)
        fast = select(sample, rows)
        slow = select(sample, rows)
        results, left = self.compiled(fast)
        play = self.python(slow)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            for row in np.setdiff1d(rows, left).tolist():
                try:
                    answer = play(row)
                except Exception as error:
                    meant = f"Python raises {describe_failure(error)}"
                else:
                    same_memory = self._close(slow.memory[row], fast.memory[row])
                    if same_memory and self._agree(answer, results.answer(row)):
                        continue
                    meant = f"Python gives {_answer(slow, row, *answer)}"
                if self._sorts_a_tie(sample, row):
                    self.met_open_tie |= row < len(rows) // 2
                    continue
                again = self.compiled(select(sample, rows))[0]
                if not all(
                    self._agree(again.answer(at), results.answer(at)) for at in rows.tolist()
                ):
                    return None  # It has randomness of its own, which the guard will report.
                return (
                    f"means something else when it is compiled. {_question(sample, row)}, {meant}, "
                    f"but compiled code gives {_answer(fast, row, *results.answer(row))}. "
                    "Look for arithmetic on whole numbers or comparisons, and use floats there; or "
                    "run it as Python, slowly, with @vim_env.rule(compiled=False)."
                )
        return None

    def _vary(self, step: Opening, rows: Ints, choices: np.random.Generator) -> None:
        scenario = self.scenario
        shape = (len(rows), step.first_reports.shape[1])
        shares = choices.uniform(-0.4, 1.4, shape).clip(0, 1)
        theta = np.minimum(
            scenario.lowest_report + shares * (scenario.highest_report - scenario.lowest_report),
            scenario.highest_report,
        )
        if not isinstance(step, Round):
            step.first_reports[rows] = theta
            return
        step.theta[rows] = theta
        states = scenario.states(step.experience[rows], step.public[rows])
        step.experience[rows] = choices.integers(scenario.tables.reportable[states])
        if step.counts:
            later = later_rounds(choices, len(rows), scenario) - 1
            if scenario.rounds:
                later = np.minimum(later, scenario.rounds - step.counts.arrays["number"][rows])
            step.counts.arrays["number"][rows] += later
            sales = choices.dirichlet(np.full(shape[1] + 1, 0.5), len(rows))[:, 1:]
            step.counts.arrays["wins"][rows] += (later[:, None] * sales).astype(np.int64)

    def _agree(self, one: Answer, other: Answer) -> bool:
        if np.ndim(one[0]) or np.ndim(other[0]):
            shares = shares_in(one, self.scenario), shares_in(other, self.scenario)
            return np.allclose(*shares, _ROUNDING, 1e-9) and self._close(one[1], other[1])
        return bool(one[0] == other[0]) and self._close(one[1], other[1])

    def _close(self, one: Floats, other: Floats) -> bool:
        if (one == other).all():
            return True
        least = 1e-9 * self.scenario.largest_value
        return bool(np.allclose(one, other, _ROUNDING, least, equal_nan=True))

    def _sorts_a_tie(self, step: Opening, row: int) -> bool:
        """Whether the function sorts equal numbers, for which no order is the right one."""
        ties = []
        profiler = sys.getprofile()

        def watch(frame: Any, event: str, function: Any) -> None:
            if event == "c_call" and function.__name__ in ("argsort", "argpartition"):
                numbers = function.__self__
                ties.append(len(np.unique(numbers)) < np.size(numbers))

        play = self.python(select(step, np.array([row])))
        sys.setprofile(watch)
        with suppress(Exception):
            play(0)
        sys.setprofile(profiler if callable(profiler) else None)
        return any(ties)


def _question(step: Opening, row: int) -> str:
    if not isinstance(step, Round):
        return f"For the first reports {_listed(step.first_reports[row])}"
    bids = f"bids {_listed(step.bids[row])}"
    if not step.counts:
        return f"With {bids}"
    return f"In round {step.number[row]}, after wins {step.wins[row].tolist()}, with {bids}"


def _answer(step: Opening, row: int, given: int | Floats, amounts: Floats) -> str:
    sale = f"shares {_listed(given)}" if isinstance(given, np.ndarray) else f"winner {given}"
    parts = [f"{sale} and payments" if isinstance(step, Round) else "fees", _listed(amounts)]
    if step.memory.size:
        parts.append(f"and memory {_listed(step.memory[row])}")
    return " ".join(parts)


def _listed(numbers: Floats) -> str:
    words = [f"{each:.7g}" for each in numbers[:12]]
    if len(numbers) > 12:
        words.append("…")
    return f"[{', '.join(words)}]"
