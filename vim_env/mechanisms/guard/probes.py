"""Ask a mechanism the same question in other ways, to see what its answer really depends on.

A question is one step for a batch of auctions, with a row for each. There are two tests here. Both
are metamorphic: they compare answers with each other, so they need no right answer.

- `LeakTest` asks parts of the batch by themselves. Each row is an auction of its own, so its answer
  must be the same whichever rows stand beside it, and in whichever order.
- `hidden_inputs` changes the draws, the round's number and the wins, where the step's log says that
  the mechanism did not use them. If the answer changes, the log was incomplete.

Every probe works on copies, so it leaves no trace in an episode's memory, draws or log.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import MechanismError
from vim_env.mechanisms.guard.answers import Answer
from vim_env.mechanisms.guard.known import DRAWS, InputsUsed
from vim_env.mechanisms.interface import Opening, RandomStream, Round, select
from vim_env.model.scenario import Scenario

_ROUNDING = 1e-5  # A sum in float32 can move by this share with the size of its batch.
_NUDGE = 1e-3  # A report is moved off a tie by up to this share of its range.
_MOST_ROWS = 4096  # A leak is looked for among so many rows.
_ROWS_FOR_INPUTS = 256  # More would meet a rarer dependence, and cost a slow mechanism more.
_LAST_HORIZON = 20  # Only one episode in 500 million lasts for more horizons than this.


class Leak(NamedTuple):
    """One number that differed: which array it was in, and its two values."""

    what: str
    in_batch: float
    apart: float


class LeakTest:
    """Tests whether one auction's answer depends on the other rows of its batch.

    Args:
        answer: Puts a question to the mechanism.
        slack: The mechanism's stated error bound, by which two answers may differ.
    """

    def __init__(
        self, answer: Callable[[Any], Answer], scenario: Scenario, slack: float, seed: int
    ) -> None:
        self._answer = answer
        self._scenario = scenario
        self._slack = slack
        self._choices = np.random.default_rng(seed)

    def find(self, step: Opening, whole: Answer) -> Leak | None:
        """Return a leak, if some part of the batch is answered otherwise than in `whole`."""
        parts = list(self._parts(step, whole))
        if not self._compare(step, whole, parts):
            return None
        # A difference may be harmless, so confirm it on a question that leaves no excuse.
        with suppress(_EndlessDraws):
            plain = self._without_excuses(step)
            everything = np.arange(len(step.first_reports))
            return self._compare(plain, self._answer(select(plain, everything)), parts)
        return None

    def _parts(self, step: Opening, whole: Answer) -> Iterator[Ints]:
        """Yield sets of rows whose statistics and positions are unlike the whole batch's.

        A split along one input changes the means and the extremes. A row by itself changes the
        result of `any` and `all`.
        """
        choices = self._choices
        rows = choices.permutation(len(step.first_reports))[:_MOST_ROWS]

        inputs: list[np.ndarray] = [step.first_reports, step.memory]
        if isinstance(step, Round):
            inputs += [step.theta, step.experience]
        columns = np.hstack([each[rows] for each in inputs])
        one_input = columns[:, choices.integers(columns.shape[1])]
        is_in_lowest_third = np.argsort(one_input, kind="stable").argsort() <= len(rows) // 3
        for part in rows[is_in_lowest_third], rows[~is_in_lowest_third]:
            if len(part):
                yield part

        answers = np.hstack([each[rows].reshape(len(rows), -1) for each in whole.values()])
        one_output = answers[:, choices.integers(answers.shape[1])]
        for at in {0, int(one_output.argmin()), int(one_output.argmax())}:
            yield rows[[at, at]]  # The row goes twice, as `squeeze` would drop an axis of length 1.

    def _compare(self, step: Opening, whole: Answer, parts: list[Ints]) -> Leak | None:
        for rows in parts:
            for what, apart in self._answer(select(step, rows)).items():
                expected = whole[what][rows]
                differs = ~np.isclose(
                    apart, expected, _ROUNDING, self._allowance(what, whole), equal_nan=True
                )
                if differs.any():
                    return Leak(what, float(expected[differs][0]), float(apart[differs][0]))
        return None

    def _allowance(self, what: str, whole: Answer) -> float:
        """Return the absolute difference that rounding can explain in this kind of array.

        A small amount may be the difference of two large ones, and then has their rounding error.
        """
        if what == "shares":
            return _ROUNDING
        sizes = np.abs(whole[what][np.isfinite(whole[what])])
        typical = max(self._scenario.typical_value, np.median(sizes) if sizes.size else 0.0)
        return _ROUNDING * typical + self._slack

    def _without_excuses(self, step: Opening) -> Opening:
        """Remove the two harmless causes of a difference.

        A draw that is made only when some row needs it shifts all later draws, so each row now
        gets one number for all its draws. Rounding can tip a tie, so reports are moved off ties.
        """
        plain = select(step, np.arange(len(step.first_reports)))
        plain.random = other_draws(self._choices, len(step.first_reports), _SameNumber)
        if isinstance(plain, Round):
            low = self._scenario.lowest_report
            high = self._scenario.highest_report
            inward = np.where(plain.theta < (low + high) / 2, _NUDGE, -_NUDGE) * (high - low)
            plain.theta = plain.theta + inward * self._choices.random(plain.theta.shape)
        return plain


def same(one: Answer, other: Answer) -> bool:
    return all(np.array_equal(one[what], other[what], equal_nan=True) for what in one)


def hidden_inputs(
    answer: Callable[[Any], Answer], step: Opening, uses: InputsUsed, scenario: Scenario, seed: int
) -> set[str]:
    """Return the names of the inputs that the answer depends on, but that are not in the log.

    The same question is put with other draws, in another round, and after other wins.
    """
    choices = np.random.default_rng(seed)
    rows = np.resize(choices.permutation(len(step.first_reports)), _ROWS_FOR_INPUTS)
    late = later_rounds(choices, len(rows), scenario)

    def answer_with(changed: Collection[str]) -> Answer | None:
        """Return None if the mechanism fails, as it may on inputs that do not fit its memory."""
        question = select(step, rows)
        if DRAWS in changed:
            question.random = other_draws(choices, len(rows))
        for name, array in _counts(question).items():
            if name in changed and name == "number":
                array.T[:] = late
            elif name in changed:  # No count is above the round's number.
                array.T[:] = choices.integers(late + 1, size=array.T.shape)
        with suppress(MechanismError):
            return answer(question)
        return None

    usual = answer_with(())

    def do_matter(names: Collection[str]) -> bool:
        # Try twice, since a warning that is turned into an error may be raised only once.
        other = answer_with(names) or answer_with(names)
        return usual is not None and (other is None or not same(usual, other))

    unlogged = {DRAWS, *_counts(step)} - uses.names
    if not (unlogged and do_matter(unlogged)):
        return set()
    # If no input matters by itself, they matter together.
    return {name for name in sorted(unlogged) if do_matter({name})} or unlogged


def _counts(step: Opening) -> dict[str, np.ndarray]:
    return step.counts.arrays if isinstance(step, Round) and step.counts else {}


def other_draws(
    choices: np.random.Generator, count: int, kind: type[RandomStream] = RandomStream
) -> RandomStream:
    return kind(choices.integers(2**63, size=count, dtype=np.uint64), np.zeros(count, np.int64))


def later_rounds(choices: np.random.Generator, count: int, scenario: Scenario) -> Ints:
    """Return random rounds, evenly spread on a log scale, up to the last that episodes reach."""
    beyond = scenario.rounds + 1 if scenario.rounds else max(_LAST_HORIZON * scenario.horizon, 100)
    return (beyond ** choices.random(count)).astype(np.int64)


class _EndlessDraws(BaseException):
    """Stops a mechanism's rejection sampling, which would never end on a constant number.

    It is no `Exception`, so that an ordinary handler in the user's code does not catch it.
    """


class _SameNumber(RandomStream):
    """Gives each row one number for all its draws."""

    _calls = 0

    def uniform(self, count: int | None = None) -> Floats:
        self._calls += 1
        if self._calls > 256:
            raise _EndlessDraws
        self.drawn = 0
        numbers = super().uniform()
        return numbers if count is None else numbers[:, None].repeat(count, 1)
