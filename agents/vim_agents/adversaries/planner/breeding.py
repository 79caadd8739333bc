"""Find schedules that pay, by a genetic search that scores each on whole episodes.

A schedule is a fixed sequence of lines from the planner's menu of reports, such as "bid nothing for
three rounds, and then tell the truth". Line 0 is the truth. Dynamic programming on samples learns
little of a long chain of moves that few episodes follow. So this search comes first. A schedule
that has paid leads many episodes along its chain, and the backward passes then improve on it.
"""

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Situation
from vim_agents.adversaries.menus.schedules import FREE, Schedules, held
from vim_agents.adversaries.planner.menu_play import MenuPlay
from vim_env.base.arrays import Floats, Ints

_DRAWN = 320
"""The random schedules in the first generation."""
_FROM_LEAD = 24
"""So many more vary a set-up that the search for single lies found to lead to a gain."""
_SIZES = (128, 96, 64, 40, 32)
"""The sizes of the later generations. Of the last, only the parents are chosen."""
_SIZES_WITH_MEMORY = (96, 80, 64, 64, 48, 48, 40, 32, 24)
"""The same for a mechanism with memory, where it takes more generations to trim a set-up."""
EFFORT = 5
"""All the generations together play this many times as many episodes as the first."""
_KEPT = 4
"""One in so many schedules of a generation is a parent that was kept from the one before."""


def breed(play: MenuPlay, episodes: int, rounds: int) -> Schedules:
    """Return the last parents, best first. The first generation plays so many episodes."""
    scheduler = play.scheduler
    pool = Schedules.join(scheduler.steady(), scheduler.reversals(), scheduler.draw(_DRAWN))
    if set_up := play.arena.game.leads.set_up:
        lead = held(_nearest_lines(play, np.array(set_up)))
        pool = Schedules.join(lead, scheduler.mutants(lead, _FROM_LEAD), pool)
    sizes = _SIZES_WITH_MEMORY if scheduler.sets_up else _SIZES
    later_episodes = episodes * (EFFORT - 1) // (len(sizes) - 1)
    gain_per_use = None
    for generation, size in enumerate(sizes):
        played = later_episodes if generation else episodes
        pool = _distinct(pool, rounds)
        gains, promise = _play(play, pool, max(played // len(pool.moves), 4), rounds)
        by_promise = np.argsort(-promise, kind="stable")

        # A set-up that is held too long loses more than doing nothing. Yet it does better than
        # other schedules with the same lines. A regression on the first generation says what each
        # line usually gains, and half of the parents are those that beat it by most.
        uses = _uses(play, pool, rounds)
        if gain_per_use is None:
            gain_per_use = np.linalg.lstsq(uses, gains)[0]
        by_surprise = np.argsort(uses @ gain_per_use - gains, kind="stable")

        in_turns = np.column_stack([by_promise, by_surprise]).ravel().tolist()
        parents = list(dict.fromkeys(in_turns))[: size // _KEPT]
        pool = pool.take(np.array(parents))
        if generation < len(sizes) - 1:
            pool = Schedules.join(pool, scheduler.mutants(pool, size - size // _KEPT))
    return pool


def _nearest_lines(play: MenuPlay, actions: Floats) -> Ints:
    """Return the menu's fixed report that is nearest to each action, or FREE for NaN."""
    lines = play.menu[:, 0]
    levels = np.flatnonzero((lines[:, moves.KIND] == moves.LEVEL) & (lines[:, moves.E_SHIFT] == 0))
    distances = np.abs(lines[levels, moves.AMOUNT] - np.nan_to_num(actions)[:, None])
    return np.where(np.isnan(actions), FREE, levels[distances.argmin(axis=1)])


def _uses(play: MenuPlay, pool: Schedules, rounds: int) -> Floats:
    """Return the discounted number of rounds in which each schedule makes each lie."""
    lines = pool.lines(rounds)[1:]
    weights = play.arena.scenario.discount ** np.arange(rounds)
    return np.column_stack([weights @ (lines == line) for line in range(1, len(play.menu))])


def _distinct(pool: Schedules, rounds: int) -> Schedules:
    """Drop the schedules that repeat an earlier one or never lie, but keep at least one."""
    lines = np.maximum(pool.lines(rounds), 0).T
    first = {line.tobytes(): at for at, line in reversed([*enumerate(lines)]) if line.any()}
    return pool.take(np.array(sorted(first.values()) or [0]))


def _play(play: MenuPlay, pool: Schedules, count: int, rounds: int) -> tuple[Floats, Floats]:
    """Play every schedule, and the truth, on the same `count` episodes.

    Return each schedule's mean gain, and its promise. The promise is the mean gain if only the
    types that it suits follow it, while all other types tell the truth.
    """
    lines = np.column_stack([np.zeros(rounds + 1, np.int64), np.maximum(pool.lines(rounds), 0)])
    run = play.start(count).take(np.tile(np.arange(count), lines.shape[1]))
    first = play.look(run)

    def scheduled(situation: Situation) -> np.ndarray:
        return lines[situation.rounds[0]].repeat(count)

    play.step(run, first, scheduled(first))
    utilities = play.roll_out(run, scheduled, rounds).reshape(-1, count)
    gains = utilities[1:] - utilities[0]
    if not any(member.has_type for member in play.arena.game.members):
        return gains.mean(axis=1), gains.mean(axis=1)

    # The types that a schedule suits are taken to be one range of the bidder's values, or of its
    # leads over its rivals. The best range is the run with the largest sum, in that order.
    own = first.margins[:count, :, moves.OWN_VALUE].max(axis=1)
    rival = first.margins[:count, :, moves.RIVAL_VALUE].max(axis=1)
    largest_sums = []
    for order in own.argsort(), (own - rival).argsort():
        sums = np.pad(gains[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        largest_sums.append((sums - np.minimum.accumulate(sums, axis=1)).max(axis=1))
    return gains.mean(axis=1), np.maximum(*largest_sums) / count
