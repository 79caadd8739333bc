"""The planner's first step: breed schedules on whole episodes, with no critic.

A critic learns little of a long chain of moves that few episodes follow. A schedule that has paid
leads many episodes along that chain, and the backward passes then improve on it.
"""

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Situation
from vim_agents.adversaries.menus.schedules import FREE, Schedules, held
from vim_agents.adversaries.planner.menu_play import MenuPlay
from vim_env.base.arrays import Floats, Ints

_DRAWN = 320  # schedules at the start
_FROM_LEAD = 24  # more, as variations of a set-up that is known to lead to a paying lie
_SIZES = (128, 96, 64, 40, 32)  # of the next generations, but the last, which is not played
_SIZES_WITH_MEMORY = (96, 80, 64, 64, 48, 48, 40, 32, 24)  # A set-up is trimmed in many steps.
EFFORT = 5  # All the generations together play this many times as many episodes as the first.
_KEPT = 4  # One in so many of a generation are parents from the last.


def breed(play: MenuPlay, episodes: int, rounds: int) -> Schedules:
    """Return the last parents, best first. The first generation plays so many episodes."""
    scheduler, costs = play.scheduler, None
    pool = Schedules.join(scheduler.steady(), scheduler.reversals(), scheduler.draw(_DRAWN))
    if set_up := play.arena.game.leads.set_up:
        lead = held(_nearest_lines(play, np.array(set_up)))
        pool = Schedules.join(lead, scheduler.mutants(lead, _FROM_LEAD), pool)
    sizes = _SIZES_WITH_MEMORY if scheduler.sets_up else _SIZES
    for generation, size in enumerate(sizes):
        played = episodes * (EFFORT - 1) // (len(sizes) - 1) if generation else episodes
        pool = _distinct(pool, rounds)
        gains, promise = _play(play, pool, max(played // len(pool.moves), 4), rounds)
        ranked = np.argsort(-promise, kind="stable")
        # A set-up that is held too long loses more than doing nothing. Yet it stands out from other
        # schedules with the same moves, so half of the parents are chosen by that surprise.
        uses = _uses(play, pool, rounds)
        costs = np.linalg.lstsq(uses, gains)[0] if costs is None else costs
        surprising = np.argsort(uses @ costs - gains, kind="stable")
        kept = list(dict.fromkeys(np.column_stack([ranked, surprising]).ravel().tolist()))
        pool = pool.take(np.array(kept[: size // _KEPT]))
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
    lines = np.maximum(pool.lines(rounds), 0).T
    first = {line.tobytes(): at for at, line in reversed([*enumerate(lines)]) if line.any()}
    return pool.take(np.array(sorted(first.values()) or [0]))


def _play(play: MenuPlay, pool: Schedules, count: int, rounds: int) -> tuple[Floats, Floats]:
    """Return each schedule's gain on common episodes, and that if only suited types follow it."""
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
    own, rival = (
        first.margins[:count, :, each].max(axis=1) for each in (moves.OWN_VALUE, moves.RIVAL_VALUE)
    )
    # Those types are taken to be a range of the bidder's values, or of its leads over its rivals.
    best = []
    for order in own.argsort(), (own - rival).argsort():
        sums = np.pad(gains[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        best.append((sums - np.minimum.accumulate(sums, axis=1)).max(axis=1))
    return gains.mean(axis=1), np.maximum(*best) / count
