import numpy as np
import pytest
from scipy import stats

from vim_env.probability.intervals import Sample


def test_parts_give_the_same_as_the_whole_and_many_values_give_students_interval():
    values, sample = np.random.default_rng(0).normal(5, 2, 1_000_000), Sample()
    for part in np.array_split(values, 7):
        sample.add(part)
    low, high = stats.t.interval(1 - 0.01 / 4, len(values) - 1, values.mean(), stats.sem(values))
    estimate = sample.estimate(0.99, among=4)
    assert estimate.mean == pytest.approx(values.mean())
    assert estimate.high - estimate.low == pytest.approx(high - low, rel=0.02)


@pytest.mark.parametrize("size", [1.0, -1.0], ids=["rare gains", "rare losses"])
def test_coverage_when_one_episode_in_a_thousand_carries_the_mean(size):
    """The number of rare episodes is binomial, so the chance of a miss is an exact sum."""
    missed = 0.0
    for events in range(80):
        estimate = Sample(size * ((np.arange(10_000) < events) - 1e-3)).estimate(0.999)
        missed += stats.binom.pmf(events, 10_000, 1e-3) * (not estimate.low <= 0 <= estimate.high)
    assert missed < 0.001
