"""The test of one lie, or of one truthful utility, on fresh futures of one history.

Where no luck enters, the figure is exact. Otherwise a pilot settles the number of futures, and the
interval has the same allowances as any other in the audit: for a loss that the sample never met,
and for the mechanism's rarest draws.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.one_lie.futures import (
    Gauge,
    copies,
    knows_the_state,
    utilities_from,
    with_cells,
    without_ending,
)
from vim_agents.auditing.one_lie.histories import History, Lies, replayed
from vim_agents.auditing.setting import Setting
from vim_agents.auditing.statistics import rare_draws
from vim_agents.auditing.statistics.evaluation import value_at_stake
from vim_env.analysis.thresholds import CONFIDENCE, FEWEST_CHANGES, FEWEST_FUTURES
from vim_env.base.arrays import Floats
from vim_env.mechanisms.guard.known import ROUND_DRAWS
from vim_env.policies.playout import Position
from vim_env.probability.intervals import Estimate, Sample, unseen_chance

_PILOT = 256  # futures
_LONGEST = 2.0  # times the steps of the whole search
_WORTH_A_TEST = 2.0  # Standard errors of the pilot. A lie that falls short of them is dropped.


class Proof(NamedTuple):
    gain: Estimate
    futures: int  # 0 if the gain is exact.
    is_sure: bool
    seems_to_pay: bool
    """Whether it would be sure, but for the allowances for what the sample never met."""


def prove_gain(
    setting: Setting, gauge: Gauge, history: History, lie: Lies, least: float
) -> Proof | None:
    """Test whether the lie gains more than `least`. Return None if a pilot shows no sign of it."""
    arena = gauge.arena
    position = replayed(arena, [history]).position
    steps = _LONGEST * arena.allowance
    if (exact := _exact_gain(gauge, position, lie)) is not None:
        return Proof(Estimate(exact, exact, exact), 0, exact > least, exact > least)

    before = arena.spent
    pilot = _sample(lambda count: gauge.gains(position, lie, count)[0], _PILOT, arena)
    affordable = steps * _PILOT / (arena.spent - before)
    if (
        len(pilot) < 2
        or (excess := pilot.mean() - least) <= _WORTH_A_TEST * Sample(pilot).standard_error
    ):
        return None
    at_stake = _at_stake(arena, position)
    needed = max(
        3 * unseen_chance(CONFIDENCE, setting.intervals, 1) * at_stake / excess,
        (10 * pilot.std() / excess) ** 2,
        2 * FEWEST_CHANGES / np.mean(pilot != 0),
    )
    count = int(max(min(needed * _PILOT / len(pilot), affordable), FEWEST_FUTURES))
    gains = _sample(lambda count: gauge.gains(position, lie, count)[0], count, arena)
    if len(gains) < 2:
        return None

    def figure(held: Arena, episodes: Position) -> Floats:
        keys = episodes.episodes.key
        cells = episodes.episodes.memory[:, -1]
        paths = Gauge(held, gauge.knows_state).paths(position, lie, keys, cells)
        return np.nan_to_num(paths.gain[0]) * count / len(gains)

    sample = Sample(gains)
    bounded = sample.estimate(CONFIDENCE, setting.intervals, at_stake)
    gain = rare_draws.widened(bounded, arena, figure, sample.count)
    # A draw that first showed in this test may have made a secret of the memory.
    is_fair = knows_the_state(arena.game) or not gauge.knows_state or gauge.may_see_secrets
    is_sure = gain.low > least and np.count_nonzero(gains) >= FEWEST_CHANGES and is_fair
    seems_to_pay = sample.estimate(CONFIDENCE, setting.intervals).low > least
    return Proof(gain, sample.count, bool(is_sure), bool(seems_to_pay))


def measure_utility(arena: Arena, position: Position) -> Estimate:
    """Return the truthful utility from one history on, with the entry fee sunk."""
    if not arena.game.is_stochastic:
        utility = without_ending(arena, lambda: utilities_from(arena, position.copy()))
        if not arena.game.is_stochastic:
            return Estimate(*[float(utility[0])] * 3)

    def figure(held: Arena, episodes: Position) -> Floats:
        futures = copies(position, episodes.episodes.key)
        return utilities_from(held, with_cells(futures, episodes.episodes.memory[:, -1]))

    def draw(count: int) -> Floats:
        return utilities_from(arena, copies(position, arena.keys(count)))

    sample = Sample(_sample(draw, _PILOT, arena))
    if sample.mean >= -arena.rounding:
        return sample.estimate(CONFIDENCE)
    sample = Sample(_sample(draw, FEWEST_FUTURES, arena))
    return rare_draws.widened(sample.estimate(CONFIDENCE), arena, figure, sample.count)


def _exact_gain(gauge: Gauge, position: Position, lie: Lies) -> float | None:
    """Return the gain if no luck enters it. Playing may reveal a draw, so it comes first."""
    arena = gauge.arena
    game = gauge.arena.game
    if not gauge.knows_state:
        return None
    if not game.is_stochastic:
        gain = without_ending(arena, lambda: gauge.gains(position, lie, 1))
        return None if game.is_stochastic else float(gain[0, 0])
    if not gauge.paths(position, lie, arena.keys(1)).have_met.all():
        return None
    # Playing on gives the mechanism the chance to read what it was taken to ignore.
    gains, have_met = gauge.paths(position, lie, arena.keys(_PILOT), plays_all=True)
    players = [each for each in (game.baseline, game.rivals) if each]
    is_plain = all(each.traits.deterministic for each in players)
    has_no_luck = is_plain and game.simulator.known.ignores(ROUND_DRAWS)
    is_constant = have_met.all() and np.ptp(gains) <= arena.rounding
    is_fair = knows_the_state(game) or gauge.may_see_secrets
    return float(gains.min()) if has_no_luck and is_constant and is_fair else None


def _sample(draw: Callable[[int], Floats], count: int, arena: Arena) -> Floats:
    sizes = np.diff(np.r_[np.arange(0, count, arena.batch_size), count])
    figures = np.concatenate([draw(size) for size in sizes.tolist()])
    return figures[np.isfinite(figures)]


def _at_stake(arena: Arena, position: Position) -> float:
    """Return what the seats would lose by never winning in the rounds that the lie can reach."""
    game = arena.game
    own_type = position.episodes.theta[0, arena.seats].max()
    reaches_later = game.has_memory or game.wins_move_states or game.baseline or game.rivals
    at_stake = value_at_stake(arena, float(own_type))
    if reaches_later or not position.episodes.step[0]:
        return at_stake
    return at_stake / arena.scenario.horizon
