"""A whole sequence of lies, judged from the start.

A lie that pays only after earlier lies convicts nobody, since those may cost more than it brings.
But where no luck enters, a history's reports are themselves a strategy for its types, and what they
gain together is exact. That finds set-ups too irregular for the planner's schedules.
"""

from collections.abc import Sequence

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.one_lie.futures import Gauge, utility_until, without_ending
from vim_agents.auditing.one_lie.histories import (
    Histories,
    History,
    Lies,
    begin,
    side_by_side,
    take_step,
    usual_reports,
)
from vim_agents.auditing.one_lie.scan import Candidates
from vim_agents.auditing.one_lie.shortening import Shortener
from vim_env.base.arrays import Floats

_HORIZONS = 3  # A longer sequence is left out, as its end has little weight.
_MOST_CANDIDATES = 256  # Of the lies that pay most in their own round, each after its history.


def has_exact_sequences(arena: Arena) -> bool:
    game = arena.game
    return game.information == "full" and not (game.is_stochastic or game.is_one_shot)


def best_sequence(
    arena: Arena, candidates: Candidates, histories: Histories, least: float, steps: float
) -> History | None:
    """Return the shortest form of the sequence that gains most, if that is more than `least`."""
    longest = arena.rounds(_HORIZONS)
    seats = len(arena.seats)
    candidates = candidates.where(
        ~candidates.histories.are_truthful & (candidates.histories.steps <= longest)
    )
    sequences = [
        with_last_step(candidates.histories.history(row, seats), candidates.lies.take(np.r_[row]))
        for row in np.argsort(-candidates.gain)[:_MOST_CANDIDATES].tolist()
    ]
    affordable = int(steps / (4 * longest * arena.round_steps))
    rows = np.flatnonzero(~histories.are_truthful & (histories.steps <= longest))[:affordable]
    sequences += [histories.history(row, seats) for row in rows.tolist()]
    if not sequences:
        return None
    gains = _gains_from_start(arena, sequences)
    if gains.max() <= least:
        return None
    truth = Lies.none(1, seats)
    found = _SequenceShortener(Gauge(arena, True), sequences[gains.argmax()], truth, least, steps)
    found.shorten()
    told = np.flatnonzero(found.history.told.are_told)
    return found.history._replace(told=found.history.told.take(slice(told[-1] + 1)))


def with_last_step(history: History, lie: Lies) -> History:
    return history._replace(told=Lies.join([history.told, lie]))


def exact_gain(arena: Arena, sequence: History) -> float | None:
    """Return None if playing shows that luck enters after all."""
    gain = without_ending(arena, lambda: _gains_from_start(arena, [sequence]))
    return float(gain[0]) if has_exact_sequences(arena) else None


def _gains_from_start(arena: Arena, sequences: Sequence[History]) -> Floats:
    """Play each sequence and then the truth, beside a twin."""
    twins = [each._replace(told=each.told.take(slice(0))) for each in sequences]
    paired = [each for pair in zip(sequences, twins, strict=True) for each in pair]
    keys, theta, log = side_by_side(paired, len(arena.seats))
    position = begin(arena, keys, theta)
    discount = arena.scenario.discount
    utility = np.zeros(len(keys))
    for step, told in enumerate(zip(*log, strict=True)):
        reward = take_step(arena, position, usual_reports(arena, position), Lies(*told))
        utility += discount ** max(step - 1, 0) * reward
    if not arena.simulator.are_over(position.episodes).any():
        weight = discount ** max(len(log.theta) - 1, 0)
        utility += weight * utility_until(arena, position, "pairs end")
    return utility[::2] - utility[1::2]


class _SequenceShortener(Shortener):
    def _gains(self, histories: Sequence[History], lies: Lies) -> Floats:
        return _gains_from_start(self._gauge.arena, histories)[:, None]
