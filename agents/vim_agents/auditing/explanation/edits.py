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
from vim_env.base.jit import kernel
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position

KEEP = np.nan
TRUTH = np.inf
RAISES = 2.0
CUTS = -2.0


class Edited:
    """Each edit gets an equal run of rows. A misreport of θ under `least` is dropped as well."""

    def __init__(self, deviation: Deviation, edits: Floats, least: float = 0.0) -> None:
        self._deviation = deviation
        self._edits = edits.astype(np.float32)
        self._least = least
        self.seats = deviation.seats
        self.information = deviation.information
        later = edits[:, 1:]
        lies = np.isfinite(later).any() or (
            np.isnan(later).any() and deviation.traits.lies_in_rounds
        )
        self.traits = deviation.traits._replace(lies_in_rounds=bool(lies))

    def start(self, count: int) -> Floats32:
        edit = (np.arange(count) * len(self._edits) // count).astype(np.float32)
        return np.column_stack([edit, 0 * edit, self._deviation.start(count)])

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        actions, inner = self._deviation.act(observations, np.ascontiguousarray(state[:, 2:]))
        truth = np.ascontiguousarray(observations[:, :, TRUTHFUL_ACTION])
        edited = np.array(actions, np.float32, order="C")
        after = np.empty((len(state), 2 + inner.shape[1]), np.float32)
        after[:, :2] = state[:, :2]
        after[:, 2:] = inner
        _apply(self._edits, self._least, truth, edited, after)
        return edited, after


@kernel
def _apply(
    edits: Floats32, least: float, truth: Floats32, actions: Floats32, state: Floats32
) -> None:
    """Edit the actions in place. A row of `state` begins with its edit and step; move that on."""
    for row in range(len(state)):
        edit = np.int64(state[row, 0])
        step = np.int64(state[row, 1])
        state[row, 1] = min(step + 1, edits.shape[1] - 1)
        for seat in range(actions.shape[1]):
            for part in range(2):
                entry = edits[edit, step, seat, part]
                told = actions[row, seat, part]
                true = truth[row, seat, part]
                if entry == TRUTH or (part == 0 and abs(told - true) < least):
                    told = true
                if entry == RAISES:
                    told = max(told, true)
                elif entry == CUTS:
                    told = min(told, true)
                elif np.isfinite(entry):
                    told = entry
                actions[row, seat, part] = told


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
