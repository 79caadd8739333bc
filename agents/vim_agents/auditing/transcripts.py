"""The first steps of some episodes, written down as they are played."""

from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_env.auction.deviations import Deviation, start_of
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.auction.playout import Position
from vim_env.base.arrays import Bools, Floats, Floats32, Ints


class Transcript(NamedTuple):
    """Step 0 is the first report. Arrays are (steps, n, seats) unless they say otherwise."""

    actions: Floats32  # (steps, n, seats, 2)
    errors: Floats  # (steps, n, seats, 2): the reports of θ and e less the truth; see `bids`
    theta: Floats
    experience: Ints
    bids: Floats  # The reported values. With no θ, the error in e is given as that in the bid.
    winner: Ints  # (steps, n), as are the next two, which are sums over the seats
    payment: Floats
    reward: Floats

    @property
    def lies(self) -> Bools:
        return self.errors != 0


def transcribe(
    arena: Arena, episodes: Position, deviation: Deviation | None, steps: int
) -> Transcript:
    position, state, rows = episodes.copy(), start_of(deviation, episodes.size), []
    for step in range(steps):
        actions, truth = arena.act(position, deviation, state), arena.rules.truth(position.episodes)
        shown = arena.observe(position)[:, :, TRUTHFUL_ACTION] if actions is None else actions
        reports = arena.reports(position, actions)
        theta, experience = (each[:, arena.seats] for each in reports)
        errors = np.stack([(a - b)[:, arena.seats] for a, b in zip(reports, truth, strict=True)], 2)
        public = arena.scenario.tables.public[position.episodes.state]
        bids, values = (
            arena.scenario.values(*each, public)[:, arena.seats] for each in (reports, truth)
        )
        errors[:, :, 1] = np.where(
            arena.scenario.has_type[arena.seats], errors[:, :, 1], bids - values
        )
        errors[:, :, 1] *= step > 0 and not arena.rules.monitoring  # Else e is not read.
        reward = arena.summed(arena.rules.step(position.episodes, reports).rewards)
        winner, paid = position.episodes.winner.copy(), arena.summed(position.episodes.paid).copy()
        rows.append((shown, errors, theta, experience * (step > 0), bids, winner, paid, reward))
    return Transcript(*map(np.array, zip(*rows, strict=True)))
