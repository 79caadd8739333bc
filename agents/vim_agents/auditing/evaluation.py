"""The test of one frozen deviation on fresh episodes.

Its length is settled beforehand, from the episodes on which the deviation was chosen, and never by
its own results. So the interval holds as that of a sample of fixed size.
"""

from dataclasses import dataclass, field

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import GainEstimator, paired_gain
from vim_agents.adversaries.strata import STRATA, stratum_of
from vim_agents.auditing import rare_draws
from vim_agents.auditing.judging import FEWEST_CHANGES
from vim_agents.auditing.setting import CONFIDENCE, Setting
from vim_env.auction.deviations import Deviation
from vim_env.auction.playout import Position
from vim_env.base.arrays import Floats
from vim_env.probability.intervals import Estimate, Sample

FEWEST_EPISODES = 10_000  # Enough to meet an event that comes once in 1,000, all but surely.

_RELATIVE_ERROR = 0.01  # A clear gain is measured to this standard error, if the budget allows.
_OVERRUN, _LEAST_OVERRUN = 4, 40e6  # How far a test may go beyond its budget to be precise enough.
_PRECISION_MARGIN = 0.75


@dataclass
class ByStratum:
    """Means of a figure in the strata of a lone bidder's type."""

    counts: Floats = field(default_factory=lambda: np.zeros(STRATA))
    sums: Floats = field(default_factory=lambda: np.zeros(STRATA))

    def add(self, arena: Arena, episodes: Position, values: Floats) -> None:
        strata = stratum_of(arena.game.members[0].prior, episodes.episodes.theta[:, arena.bidder])
        self.counts += np.bincount(strata, minlength=STRATA)
        self.sums += np.bincount(strata, values, STRATA)

    @property
    def means(self) -> Floats:
        return self.sums / np.maximum(self.counts, 1)


@dataclass(frozen=True)
class Evaluation:
    gain: Estimate
    resolution: float
    episodes: int
    changed_episodes: int
    unseen: float
    """By how much rare draws widened the interval."""
    by_type: Floats  # by stratum
    by_seat: list[float]
    revenue_lost: Estimate

    def proves(self, tolerance: float) -> bool:
        return self.gain.low > tolerance and self.changed_episodes >= FEWEST_CHANGES


def evaluate(
    setting: Setting, arena: Arena, deviation: Deviation, chosen_on: Sample, precision: float | None
) -> Evaluation:
    """Test long enough to see any likely gain, and to reach `precision` if that is given."""
    to_measure, to_pass = _lengths(setting, chosen_on, precision)
    longest = max(_OVERRUN * arena.allowance, _LEAST_OVERRUN)
    estimator, gains, revenue, by_type = (
        GainEstimator(arena, deviation),
        Sample(),
        Sample(),
        ByStratum(),
    )
    by_seat, changes = np.zeros(len(arena.seats)), 0
    while (
        gains.count < FEWEST_EPISODES
        or (gains.count < to_measure and arena.progress < 1)
        or (gains.count < to_pass and arena.spent < longest)
    ):
        episodes = arena.start(min(arena.batch_size, FEWEST_EPISODES))
        found, weights = estimator(episodes), arena.weights(episodes)
        gains.add(found.gain * weights)
        revenue.add(-found.revenue * weights)
        by_type.add(arena, episodes, found.gain)
        by_seat += weights @ found.by_seat
        changes += int(np.count_nonzero(np.abs(found.gain) > arena.rounding))

    def mean(forced: Arena) -> float:
        episodes = forced.start(rare_draws.EPISODES)
        return float(
            np.mean(paired_gain(forced, deviation, episodes).gain * forced.weights(episodes))
        )

    sampled = gains.estimate(CONFIDENCE, setting.intervals)
    gain = rare_draws.widened(sampled, arena, mean, gains.count)
    unseen = max(sampled.low - gain.low, gain.high - sampled.high)
    return Evaluation(
        gain=gain,
        resolution=setting.tolerance + gains.resolution(CONFIDENCE, setting.intervals) + unseen,
        episodes=gains.count,
        changed_episodes=changes,
        unseen=unseen,
        by_type=by_type.means,
        by_seat=(by_seat / gains.count).tolist(),
        revenue_lost=revenue.estimate(CONFIDENCE),
    )


def _lengths(setting: Setting, chosen_on: Sample, precision: float | None) -> tuple[float, float]:
    """Return how many episodes it takes to measure the gain, and to be precise enough to pass."""
    mean, error = chosen_on.mean, chosen_on.standard_error
    to_measure = 0.0
    if mean + 2 * error > setting.tolerance:
        to_measure = chosen_on.count * (error / _RELATIVE_ERROR / mean) ** 2 if mean > 0 else np.inf
    if precision is None or mean - 8 * error > setting.tolerance:
        return to_measure, 0
    to_pass = FEWEST_EPISODES
    while to_pass < 10**9 and (
        chosen_on.resolution(CONFIDENCE, setting.intervals, to_pass) > _PRECISION_MARGIN * precision
    ):
        to_pass = int(1.3 * to_pass)
    return to_measure, to_pass
