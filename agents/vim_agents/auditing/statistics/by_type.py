"""The type that gains most by a lie, and the type that has least by the truth.

A mean over types hides both. Each is picked on one set of episodes, and then measured on another,
since the best of many noisy means is too high.
"""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import amounts, paired_gain
from vim_agents.adversaries.strata import STRATA
from vim_agents.auditing.setting import Setting
from vim_agents.auditing.statistics import rare_draws
from vim_agents.auditing.statistics.evaluation import value_at_stake
from vim_agents.auditing.statistics.rare_draws import Figure
from vim_env.analysis.by_type import WeakestType, WorstType
from vim_env.analysis.thresholds import CONFIDENCE, FEWEST_CHANGES, FEWEST_EPISODES
from vim_env.base.arrays import Floats
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position
from vim_env.probability.intervals import Estimate, Sample

_STRATA_TRIED = 2  # More guard against a noisy ranking, and leave each type fewer episodes.
_LONGEST_TEST = 60  # times its share of the budget
_LEAST_STEPS = 30e6  # That test may always take so many.
_SHORT_TEST = 2000  # episodes, where the pick shows nothing that could be above the tolerance


def worst_type(
    setting: Setting, arena: Arena, deviation: Deviation, by_stratum: Floats
) -> tuple[WorstType, bool]:
    """Also return whether that type's gain is proven."""

    def gains(played: Arena, episodes: Position) -> Floats:
        return paired_gain(played, deviation, episodes).gain

    theta, gain, error, proven = _highest(setting, arena, gains, by_stratum)
    return WorstType(theta, gain.mean, gain.low, gain.high, error), proven


def weakest_type(
    setting: Setting, arena: Arena, by_stratum: Floats, precision: float = 0.0
) -> WeakestType:
    """Given a `precision`, a test that leaves a larger loss open is made longer."""

    def losses(played: Arena, episodes: Position) -> Floats:
        return -amounts(played, episodes, played.game.baseline).total[:, 0]

    theta, loss, error, _ = _highest(setting, arena, losses, -by_stratum)
    tolerance = setting.tolerance.amount
    if precision and loss.low <= tolerance and loss.high > tolerance + precision:
        wanted = (4 * (loss.high - loss.mean) / precision) ** 2 * _SHORT_TEST
        sample = Sample()
        until = arena.spent + max(_LONGEST_TEST * arena.allowance, _LEAST_STEPS)
        while sample.count < FEWEST_EPISODES or (sample.count < wanted and arena.spent < until):
            sample.add(_at_types(arena, losses, np.array([theta]), arena.batch_size)[0])
        loss = sample.estimate(CONFIDENCE, setting.intervals)
        loss = rare_draws.widened(loss, arena, losses, sample.count, theta)
        error = sample.standard_error
    return WeakestType(theta, 0.0 - loss.mean, 0.0 - loss.high, 0.0 - loss.low, error)


def _highest(
    setting: Setting, arena: Arena, figure: Figure, by_stratum: Floats
) -> tuple[float, Estimate, float, bool]:
    """Try the ends and insides of the best strata and the prior's own ends, on common episodes."""
    strata = np.argsort(-by_stratum, kind="stable")[:_STRATA_TRIED]
    shares = np.unique(np.r_[0, 1, np.add.outer(strata, [0, 0.1, 0.5, 0.9, 1]).ravel() / STRATA])
    types = np.unique(arena.game.members[0].prior.quantile(shares))
    picks = list[Floats]()
    while not picks or arena.progress < 0.4:
        picks.append(_at_types(arena, figure, types, 256))
    tried = np.hstack(picks)
    # A figure that is sure counts for more than a slightly higher one that may be luck.
    best = np.argmax(tried.mean(axis=1) - tried.std(axis=1) / np.sqrt(tried.shape[1]))
    promising = tried[best].mean() > setting.tolerance.amount

    sample = Sample()
    changes = 0
    while sample.count < (FEWEST_EPISODES if promising else _SHORT_TEST) or (
        promising and arena.progress < 1
    ):
        count = FEWEST_EPISODES // 2 if promising else _SHORT_TEST
        sample.add(values := _at_types(arena, figure, types[[best]], count)[0])
        changes += int(np.count_nonzero(np.abs(values) > arena.rounding))
    at_stake = value_at_stake(arena, float(types[best])) if changes else 0.0
    estimate = sample.estimate(CONFIDENCE, setting.intervals, at_stake)
    estimate = rare_draws.widened(estimate, arena, figure, sample.count, float(types[best]))
    proven = promising and estimate.low > setting.tolerance.amount and changes >= FEWEST_CHANGES
    return float(types[best]), estimate, sample.standard_error, bool(proven)


def _at_types(arena: Arena, figure: Figure, types: Floats, count: int) -> Floats:
    """Return the figure, (types, count), with the same rivals and luck for each own type."""
    drawn = arena.start(count).episodes
    theta = np.tile(drawn.theta, (len(types), 1))
    theta[:, arena.bidder] = types.repeat(count)
    episodes = arena.start_from(np.tile(drawn.key, len(types)), theta)
    return figure(arena, episodes).reshape(len(types), count)
