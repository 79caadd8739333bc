"""Confidence intervals for a mean, from a sample that arrives in parts.

Student's t interval fails when a few rare, large values carry the mean. So it is widened in the
form of Wilson's (1927) score interval for a count. One event is taken to be larger than the largest
deviation seen, since a few events seldom show their full size: twice as large where there are many,
and ten times where one stands alone. With many events this adds next to nothing. Those sizes are
this project's own; `interval_coverage.py` in the benchmarks measures their coverage.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from vim_env.base.arrays import Floats
from vim_env.base.records import Record


@dataclass(frozen=True)
class Estimate(Record):
    mean: float
    low: float
    high: float


def unseen_chance(confidence: float, among: int, count: int) -> float:
    """Bound the chance of an event that so many trials never met, as the "rule of three" does."""
    return math.log(2 * among / (1 - confidence)) / count


class Sample:
    def __init__(self, values: Floats | None = None) -> None:
        self.count = 0
        self.mean = 0.0
        self._squares = 0.0
        self._least = math.inf
        self._most = -math.inf
        if values is not None:
            self.add(values)

    def add(self, values: Floats) -> None:
        mean = float(values.mean())
        total = self.count + len(values)
        between = (mean - self.mean) ** 2 * self.count * len(values) / total
        self._squares += float(np.square(values - mean).sum()) + between
        self.mean += (mean - self.mean) * len(values) / total
        self._least, self._most = min(self._least, values.min()), max(self._most, values.max())
        self.count = total

    @property
    def standard_error(self) -> float:
        return math.sqrt(self._squares / max(self.count - 1, 1) / self.count)

    def estimate(self, confidence: float, among: int = 1, unseen_loss: float = 0.0) -> Estimate:
        """Return an interval that holds jointly with `among` − 1 others, by Bonferroni's rule.

        Its lower end also allows for a loss of the size `unseen_loss` that the sample never met.
        """
        half_width = self._half_width(confidence, among, self.count)
        unseen = unseen_loss * unseen_chance(confidence, among, self.count)
        return Estimate(self.mean, self.mean - max(half_width, unseen), self.mean + half_width)

    def resolution(self, confidence: float, among: int = 1, count: int | None = None) -> float:
        """Return the true mean whose interval would lie above 0 nine times in ten.

        `count` asks the same of a sample of that size from the same distribution.
        """
        count = count or self.count
        error = self.standard_error * math.sqrt(self.count / count)
        return self._half_width(confidence, among, count) + float(special.ndtri(0.9)) * error

    def _half_width(self, confidence: float, among: int, count: int) -> float:
        z = float(special.stdtrit(max(count - 1, 1), 1 - (1 - confidence) / among / 2))
        largest = float(max(self._most - self.mean, self.mean - self._least))
        # The share of the variance that the largest value holds is about 1 / the number of events.
        alone = largest**2 / self._squares * self.count / count if self._squares else 0.0
        event = z * largest * (1 + 4 * min(alone, 1.0)) / count
        error = self.standard_error * math.sqrt(self.count / count)
        return z * (math.hypot(error, event) + event)
