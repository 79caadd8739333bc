"""Scripts with phases: do one thing for a while, or until something happens, and then another.

A script is one row of numbers. A playbook is a decision tree over the types, with a script in each
leaf, since a lie that takes setting up seldom pays for every type.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.moves import AHEAD, MoveDecoder
from vim_agents.adversaries.planner.trees import Forest
from vim_agents.saved_policies.reading import Arrays, require, require_tree, take_record
from vim_env.auction.observations import PHASE, THETA, WON
from vim_env.base.arrays import Floats32, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.policies.deviations import Traits

# Where the five moves of a script begin: the first report, then in each of two phases one move for
# when the bidder is ahead and one for when it is behind.
FIRST, EARLY_AHEAD, EARLY_BEHIND, LATE_AHEAD, LATE_BEHIND = MOVES = range(0, 15, 3)
# The early phase lasts until COUNT such events.
EVENT = 15
COUNT = 16
AGAIN_AFTER = 17  # The late phase gives way to the early one after this many rounds; 0 is never.
SCRIPT_SIZE = 18
TYPE_FEATURES = 7
ROUNDS, WINS, LOSSES = range(3)  # The events.

_IS_LATE, _COUNTED, _PLAYED = range(SCRIPT_SIZE, SCRIPT_SIZE + 3)  # The rest of the state.


class Tree(NamedTuple):
    """Node 0 is the root. A node sends a row to `below`, or to the node after that one."""

    feature: Ints  # −1 in a leaf
    threshold: Floats32
    below: Ints
    scripts: Floats32  # (nodes, SCRIPT_SIZE), read in the leaves


@dataclass(frozen=True, eq=False)
class Playbook:
    decoder: MoveDecoder
    forest: Forest  # Its one tree chooses a row of the scripts.
    scripts: Floats32
    stored: Arrays  # Its whole file, so that it can be saved again.

    traits = Traits(deterministic=True, steps=1.5)

    def start(self, count: int) -> Floats32:
        state = np.zeros((count, SCRIPT_SIZE + 3), np.float32)
        state[:, :SCRIPT_SIZE] = self.scripts[0]
        return state

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        seen = self.decoder.by_seat(observations)
        margins = self.decoder.margins(seen)
        state = state.copy()
        if len(opening := np.flatnonzero(seen[:, 0, PHASE])):
            features = type_features(seen[opening], margins[opening])
            state[opening] = 0.0
            state[opening, :SCRIPT_SIZE] = self.scripts[self.forest.choose(features)]
        chosen = _next_moves(seen, margins, state)
        actions = self.decoder.actions(seen, margins, chosen, margins)  # No move reads the past.
        return actions.reshape(*observations.shape[:-1], 2), state


def read_playbook(decoder: MoveDecoder, arrays: Arrays, stored: Arrays) -> Playbook:
    feature, threshold, below, scripts = take_record(arrays, "tree", Tree)
    require(scripts.shape == (len(feature), SCRIPT_SIZE), "its nodes")
    forest = Forest(np.zeros(1, np.int64), feature, threshold, below, np.arange(len(feature)))
    require_tree(forest, TYPE_FEATURES)
    require(np.isin(scripts[:, MOVES], range(moves.AS_LAST)).all(), "its moves")
    return Playbook(decoder, forest, scripts, stored)


def type_features(seen: Floats32, margins: Floats32) -> Floats32:
    """Return what a tree may ask of the first observations, (n, TYPE_FEATURES)."""
    own = margins[:, :, moves.OWN_VALUE]
    rival = margins[:, 0, moves.RIVAL_VALUE]
    top = own.max(axis=1)
    bottom = own.min(axis=1)
    theta = seen[:, :, THETA].max(axis=1)
    lead = theta - margins[:, 0, moves.RIVAL_THETA]
    ratio = top / np.maximum(top + rival, np.float32(1e-9))
    return np.column_stack([theta, rival, top - rival, lead, ratio, bottom, top - bottom])


@allocating_kernel
def _next_moves(seen: Floats32, margins: Floats32, state: Floats32) -> Floats32:
    """Count the last round, change phase if that is due, and return each seat's move."""
    chosen = np.empty((len(seen), seen.shape[1], 3), np.float32)
    for row in range(len(seen)):
        opening = seen[row, 0, PHASE] > 0
        won = False
        for at in range(seen.shape[1]):
            won |= seen[row, at, WON] > 0
        late = state[row, _IS_LATE] > 0
        length = state[row, AGAIN_AFTER] if late else state[row, COUNT]
        if state[row, _PLAYED] and length:
            event = ROUNDS if late else state[row, EVENT]
            state[row, _COUNTED] += event == ROUNDS or (event == WINS) == won
        if not opening and state[row, _COUNTED] >= length and (length or not late):
            late = not late
            state[row, _IS_LATE] = late
            state[row, _COUNTED] = 0
        state[row, _PLAYED] = not opening
        for at in range(seen.shape[1]):
            move = LATE_AHEAD if late else EARLY_AHEAD
            move = FIRST if opening else move if margins[row, at, AHEAD] else move + 3
            for part in range(3):
                chosen[row, at, part] = state[row, move + part]
    return chosen
