"""Put a question to a mechanism again, whole and in parts, to see that the answers agree.

Each row of a batch is an auction of its own, so its answer must be the same whichever rows stand
beside it, and in whichever order. That is a metamorphic test: it needs no right answer. Every probe
works on copies, and so leaves no trace in an episode's memory, draws or `Uses`.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import MechanismError
from vim_env.mechanisms.guard.known import DRAWS, Uses
from vim_env.mechanisms.interface import Opening, RandomStream, Round, select
from vim_env.model.scenario import Scenario

Answer: TypeAlias = dict[str, np.ndarray]
"""Arrays with a row for each auction, by what they are: "payments", "memory", …"""

_ROUNDING = 1e-5  # Relative. A sum in float32 moves by this much with the size of its batch.
_NUDGE = 1e-3  # As a share of the prior's range.
_MOST_ROWS = 4096
_ROWS_FOR_USES = 256  # More would meet a rarer dependence, and cost a slow mechanism more.
_LAST_HORIZON = 20  # One episode in 500 million lasts longer.


class Leak(NamedTuple):
    what: str
    in_batch: float
    apart: float


class LeakTest:
    """`answer` puts a question to the mechanism. `slack` is its stated error bound."""

    def __init__(
        self, answer: Callable[[Any], Answer], scenario: Scenario, slack: float, seed: int
    ) -> None:
        self._answer, self._scenario, self._slack = answer, scenario, slack
        self._choices = np.random.default_rng(seed)

    def find(self, step: Opening, whole: Answer) -> Leak | None:
        """Return a leak, if some part of the batch is answered otherwise than in `whole`."""
        parts = list(self._parts(step, whole))
        if not self._compare(step, whole, parts):
            return None
        with suppress(_EndlessDraws):
            plain = self._without_excuses(step)
            everything = np.arange(len(step.first_reports))
            return self._compare(plain, self._answer(select(plain, everything)), parts)
        return None

    def _parts(self, step: Opening, whole: Answer) -> Iterator[Ints]:
        """Yield sets of rows whose statistics and positions are unlike the whole batch's.

        A split along one input moves means and extremes. A row by itself undoes `any` and `all`.
        """
        choices = self._choices
        rows = choices.permutation(len(step.first_reports))[:_MOST_ROWS]
        inputs: list[np.ndarray] = [step.first_reports, step.memory]
        inputs += [step.theta, step.experience] if isinstance(step, Round) else []
        columns = np.hstack([each[rows] for each in inputs])
        column = columns[:, choices.integers(columns.shape[1])]
        low = np.argsort(column, kind="stable").argsort() <= len(rows) // 3
        yield from (part for part in (rows[low], rows[~low]) if len(part))
        answers = np.hstack([each[rows].reshape(len(rows), -1) for each in whole.values()])
        column = answers[:, choices.integers(answers.shape[1])]
        for at in {0, int(column.argmin()), int(column.argmax())}:
            yield rows[[at, at]]  # Twice, as `squeeze` would drop an axis of length 1.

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
        """A difference of large amounts keeps their rounding, so each kind has a least size."""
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
            low, high = self._scenario.lowest_report, self._scenario.highest_report
            inward = np.where(plain.theta < (low + high) / 2, _NUDGE, -_NUDGE) * (high - low)
            plain.theta = plain.theta + inward * self._choices.random(plain.theta.shape)
        return plain


def same(one: Answer, other: Answer) -> bool:
    return all(np.array_equal(one[what], other[what], equal_nan=True) for what in one)


def unnoted_uses(
    answer: Callable[[Any], Answer], step: Opening, uses: Uses, scenario: Scenario, seed: int
) -> set[str]:
    """Return what the answer depends on, though `uses` has no note of it.

    The same question is put with other draws, in another round, and after other wins.
    """
    choices = np.random.default_rng(seed)
    rows = np.resize(choices.permutation(len(step.first_reports)), _ROWS_FOR_USES)
    late = later_rounds(choices, len(rows), scenario)

    def asked(changed: Collection[str]) -> Answer | None:
        question = select(step, rows)
        if DRAWS in changed:
            question.random = other_draws(choices, len(rows))
        for name, array in _counts(question).items():
            if name in changed:  # No count is above the round's number.
                array.T[:] = (
                    late if name == "number" else choices.integers(late + 1, size=array.T.shape)
                )
        with suppress(MechanismError):  # It may make no sense of what it was not meant to read.
            return answer(question)
        return None

    def matter(names: Collection[str]) -> bool:
        other = asked(names) or asked(names)  # A warning that is raised comes only once.
        return usual is not None and (other is None or not same(usual, other))

    usual, unnoted = asked(()), {DRAWS, *_counts(step)} - uses.names
    if not (unnoted and matter(unnoted)):
        return set()
    return {name for name in sorted(unnoted) if matter({name})} or unnoted


def _counts(step: Opening) -> dict[str, np.ndarray]:
    return step.counts.arrays if isinstance(step, Round) and step.counts else {}


def other_draws(
    choices: np.random.Generator, count: int, kind: type[RandomStream] = RandomStream
) -> RandomStream:
    return kind(choices.integers(2**63, size=count, dtype=np.uint64), np.zeros(count, np.int64))


def later_rounds(choices: np.random.Generator, count: int, scenario: Scenario) -> Ints:
    """Return numbers of rounds, as many in each decade, up to the last that episodes reach."""
    beyond = scenario.rounds + 1 if scenario.rounds else max(_LAST_HORIZON * scenario.horizon, 100)
    return (beyond ** choices.random(count)).astype(np.int64)


class _EndlessDraws(BaseException):
    """Rejection sampling never ends on a constant. No handler in a user's code should catch it."""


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
