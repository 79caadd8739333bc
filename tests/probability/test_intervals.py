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


def test_false_alarms_when_the_rare_losses_vary_in_size():
    """Each of four looks may err once in 4,000. Only a sample with few, small losses could."""
    random, alarms = np.random.default_rng(0), 0.0
    for events in range(16):
        sizes = random.exponential(size=(150 if events else 1, events))
        # Draw the sizes five times too small, and weigh each sample by how likely it really is.
        weights = np.prod(np.exp(0.8 * sizes) / 5, axis=1)
        samples = (Sample(1e-3 - np.pad(each / 5, (0, 10_000 - events))) for each in sizes)
        convicts = [each.estimate(0.999, among=4).low > 0 for each in samples]
        alarms += stats.binom.pmf(events, 10_000, 1e-3) * np.mean(weights * convicts)
    assert 0 < alarms < 0.001 / 4


def test_an_unseen_loss_is_allowed_for_by_the_rule_of_three():
    estimate = Sample(np.full(300, 0.5)).estimate(0.9, unseen_loss=100.0)
    assert (estimate.low, estimate.high) == pytest.approx((0.5 - 3 / 300 * 100, 0.5), abs=0.002)
