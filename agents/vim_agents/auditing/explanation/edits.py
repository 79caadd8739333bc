"""Deviations that tell only part of another's lie, many of them in one batch.

An edit is a table, (steps, seats, 2), with an entry for each number of each action: KEEP what the
deviation does, keep only its RAISES or its CUTS, tell the TRUTH, or report the number in the table.
Step 0 is the first report, and the last step stands for all later ones too.
"""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import amounts, paired_gain
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.base.arrays import Floats, Floats32
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position

KEEP, TRUTH, RAISES, CUTS = np.nan, np.inf, 2.0, -2.0


class Edited:
    """Each edit gets an equal run of rows. A misreport of θ under `least` is dropped as well."""

    def __init__(self, deviation: Deviation, edits: Floats, least: float = 0.0) -> None:
        self._deviation, self._edits, self._least = deviation, edits.astype(np.float32), least
        self.seats, self.information = deviation.seats, deviation.information
        later = edits[:, 1:]
        lies = np.isfinite(later).any() or (
            np.isnan(later).any() and deviation.traits.lies_in_rounds
        )
        self.traits = deviation.traits._replace(lies_in_rounds=bool(lies))

    def start(self, count: int) -> Floats32:
        edit = (np.arange(count) * len(self._edits) // count).astype(np.float32)
        return np.column_stack([edit, 0 * edit, self._deviation.start(count)])

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        edit, step = state[:, :2].astype(np.int64).T
        actions, inner = self._deviation.act(observations, np.ascontiguousarray(state[:, 2:]))
        truth, entries = observations[:, :, TRUTHFUL_ACTION], self._edits[edit, step]
        actions = np.where(np.abs(actions - truth) < np.array([self._least, 0]), truth, actions)
        entries = np.where(entries == RAISES, np.maximum(actions, truth), entries)
        entries = np.where(entries == CUTS, np.minimum(actions, truth), entries)
        actions = np.where(np.isnan(entries), actions, np.where(entries == TRUTH, truth, entries))
        after = np.minimum(step + 1, self._edits.shape[1] - 1).astype(np.float32)
        return actions, np.column_stack([state[:, 0], after, inner])


def gains_of_edits(
    arena: Arena, deviation: Deviation, edits: Floats, episodes: Position, least: float = 0.0
) -> Floats:
    """Return each edit's gain in each of the same episodes, (edits, episodes)."""
    twin = amounts(arena, episodes, arena.game.baseline)
    rows = np.tile(np.arange(episodes.size), len(edits))
    gains = paired_gain(
        arena, Edited(deviation, edits, least), episodes.take(rows), twin.take(rows)
    )
    return gains.gain.reshape(len(edits), -1)
