"""The test of one frozen deviation on fresh episodes.

Its length is settled beforehand, from the episodes on which the deviation was chosen. They are few,
and may have missed a rare event, so a test that leaves a doubt is lengthened once. Only an
interval's lower end can convict, which takes half of its error rate; so two looks keep within it.

The longer test may itself meet a rare event, and end too noisy for a pass. It then goes on while
its budget lasts. Those later looks never raise the lower end, so they can convict nobody.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import GainEstimator, paired_gain
from vim_agents.adversaries.strata import STRATA, stratum_of
from vim_agents.auditing.setting import Setting
from vim_agents.auditing.statistics import rare_draws
from vim_env.analysis.thresholds import (
    CONFIDENCE,
    FEWEST_CHANGES,
    FEWEST_EPISODES,
    LOOKS_THAT_CONVICT,
    RARE_DRAWS_MARGIN,
    SUSPICIOUS_STANDARD_ERRORS,
)
from vim_env.base.arrays import Floats
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position
from vim_env.probability.intervals import Estimate, Sample, unseen_chance

_MOST_LOOKS = 5
_OF_THE_TRUTH = 256  # episodes in a test of the truth, which gains 0 in each
_RELATIVE_ERROR = 0.01  # A clear gain is measured to this standard error, if the budget allows.
_OVERRUN = 4  # To be precise enough, a test may take so many times its budget.
_LEAST_OVERRUN = 40e6  # It may always take so many steps.
_PRECISION_MARGIN = 0.75  # A test aims this much finer, as its noise is only estimated.
_WORTH_A_LOOK = 2.5  # Standard errors above the tolerance. Fewer would waste time on luck.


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
    spread: float
    """The standard deviation of one episode's gain."""
    episodes: int
    changed_episodes: int
    seems_to_pay: bool
    """Whether the sample's mean is well above the tolerance, proven or not."""
    unseen: float
    """By how much rare draws widened the interval."""
    by_type: Floats  # by stratum
    by_seat: list[float]
    revenue_lost: Estimate

    def proves(self, tolerance: float) -> bool:
        return self.gain.low > tolerance and self.changed_episodes >= FEWEST_CHANGES


def evaluate(
    setting: Setting,
    arena: Arena,
    deviation: Deviation,
    chosen_on: Sample | None,
    precision: float | None,
) -> Evaluation:
    """Test long enough to see any likely gain, and to reach `precision` if that is given.

    With no `chosen_on`, the deviation is the truth. That is its own twin, so a few episodes do.
    """
    at_stake = value_at_stake(arena)
    fewest = FEWEST_EPISODES if chosen_on else _OF_THE_TRUTH
    to_measure, to_pass = _lengths(setting, chosen_on, at_stake, precision) if chosen_on else (0, 0)
    longest = max(_OVERRUN * arena.allowance, _LEAST_OVERRUN)
    estimator = GainEstimator(arena, [deviation])
    gains = Sample()
    revenue = Sample()
    by_type = ByStratum()
    by_seat = np.zeros(len(arena.seats))
    changes = 0

    def weighted_gains(played: Arena, episodes: Position) -> Floats:
        return paired_gain(played, deviation, episodes).gain * played.weights(episodes)

    highest_low = math.inf
    for look in range(1, _MOST_LOOKS + 1):
        while (
            gains.count < fewest
            or (gains.count < to_measure and arena.progress < 1)
            or (gains.count < to_pass and arena.spent < longest)
        ):
            episodes = arena.start(min(even_batch(arena), fewest))
            found = estimator(episodes)[0]
            weights = arena.weights(episodes)
            gains.add(found.gain * weights)
            revenue.add(-found.revenue * weights)
            by_type.add(arena, episodes, found.gain)
            by_seat += weights @ found.by_seat
            changes += int(np.count_nonzero(np.abs(found.gain) > arena.rounding))
        bounded = gains.estimate(CONFIDENCE, setting.intervals, at_stake if changes else 0.0)
        gain = bounded
        if chosen_on:
            gain = rare_draws.widened(bounded, arena, weighted_gains, gains.count)
        unseen = max(bounded.low - gain.low, gain.high - bounded.high)
        gain = Estimate(gain.mean, min(gain.low, highest_low), gain.high)
        if not (precision and chosen_on) or gain.low > setting.tolerance.amount:
            break
        # The verdict's own precision is known only later, so the rare draws get a margin too.
        rare_draws_excess = RARE_DRAWS_MARGIN * unseen / (_PRECISION_MARGIN * precision)
        if look >= LOOKS_THAT_CONVICT:
            blur = gains.resolution(CONFIDENCE, setting.intervals) + unseen
            if (blur <= precision and rare_draws_excess <= 1) or arena.spent >= longest:
                break
            highest_low = gain.low
        counted = gains.count
        if gains.resolution(CONFIDENCE, setting.intervals) + unseen > precision:
            to_pass = _to_resolve(setting, gains, max(precision - unseen, precision / 2))
        if (excess := gains.mean - setting.tolerance.amount) > _WORTH_A_LOOK * gains.standard_error:
            to_prove = _to_resolve(setting, gains, excess), _to_outweigh(setting, at_stake, excess)
            to_pass = max(to_pass, *to_prove)
        # More episodes leave less of the draws' tails unmet.
        if 1 < rare_draws_excess <= _OVERRUN / _PRECISION_MARGIN:
            fewest = int(counted * rare_draws_excess)
        if counted >= fewest and (counted >= to_pass or arena.spent >= longest):
            break
    return Evaluation(
        gain=gain,
        resolution=setting.tolerance.amount
        + gains.resolution(CONFIDENCE, setting.intervals)
        + unseen,
        spread=gains.standard_error * gains.count**0.5,
        episodes=gains.count,
        changed_episodes=changes,
        seems_to_pay=gains.mean - SUSPICIOUS_STANDARD_ERRORS * gains.standard_error
        > setting.tolerance.amount,
        unseen=unseen,
        by_type=by_type.means,
        by_seat=(by_seat / gains.count).tolist(),
        revenue_lost=revenue.estimate(CONFIDENCE),
    )


def even_batch(arena: Arena) -> int:
    """Return the size of the fewest equal batches that make up the shortest test."""
    return math.ceil(FEWEST_EPISODES / math.ceil(FEWEST_EPISODES / arena.batch_size))


def value_at_stake(arena: Arena, theta: float | None = None) -> float:
    """Return what the seats would lose by never winning, at their highest types or at this one.

    A lie may save a little in every episode, and forgo a win that is too rare for a sample to meet.
    """
    values = []
    for member in arena.game.members:
        by_state = np.abs(member.values([member.prior.high if theta is None else theta])[0])
        values.append(float(by_state.mean() if member.every_round else by_state[0]))
    return max(values) * arena.scenario.horizon


def _lengths(
    setting: Setting, chosen_on: Sample, at_stake: float, precision: float | None
) -> tuple[float, float]:
    """Return how many episodes it takes to measure the gain, and to be precise enough to pass."""
    mean = chosen_on.mean
    error = chosen_on.standard_error
    to_measure = 0.0
    if mean + 2 * error > setting.tolerance.amount:
        to_measure = chosen_on.count * (error / _RELATIVE_ERROR / mean) ** 2 if mean > 0 else np.inf
    if mean - 2 * error > setting.tolerance.amount:  # An unseen loss may be 4% of the gain.
        to_measure = max(to_measure, _to_outweigh(setting, at_stake, 8 * _RELATIVE_ERROR * mean))
    if precision is None:
        return to_measure, 0
    if (clear := mean - 8 * error - setting.tolerance.amount) > 0:
        return to_measure, _to_outweigh(setting, at_stake, clear)
    return to_measure, _to_resolve(setting, chosen_on, precision)


def _to_outweigh(setting: Setting, at_stake: float, gain: float) -> float:
    """Return how many episodes bring the allowance for an unseen loss down to half of a gain."""
    return 2 * unseen_chance(CONFIDENCE, setting.intervals, 1) * at_stake / gain


def _to_resolve(setting: Setting, gains: Sample, precision: float) -> float:
    """Return how many episodes like these it takes to reach the precision, with some to spare."""
    count = FEWEST_EPISODES
    while count < 10**9 and (
        gains.resolution(CONFIDENCE, setting.intervals, count) > _PRECISION_MARGIN * precision
    ):
        count = int(1.3 * count)
    return count
