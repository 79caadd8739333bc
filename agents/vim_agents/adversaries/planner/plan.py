"""The planner's policy: a decision tree for each round, from what the seats know to a move.

Tree 0 makes the first report, and the last tree plays all later rounds. A move of the first tree
may also give the plan up, since a lie that takes setting up seldom pays for every type.
"""

from dataclasses import dataclass, replace

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Player, Situation
from vim_agents.adversaries.planner.trees import Forest
from vim_env.base.arrays import Floats32, Ints
from vim_env.policies.deviations import Traits

Line = tuple[tuple[float, ...], tuple[float, ...]]
"""The move of a lone bidder or a ring's leader, and that of the ring's other members."""
TRUTH: Line = moves.TRUTH, moves.TRUTH

GIVE_UP = -1
"""In place of a move's number: tell the truth now, and for the rest of the episode."""


def moves_for(situation: Situation, menu: Floats32, choices: Ints) -> Floats32:
    """Return each seat's move, (n, seats, 3), from a menu of lines, (lines, 2, 3)."""
    lines = menu.take(choices, axis=0)
    if situation.seen.shape[1] == 1:
        return np.ascontiguousarray(lines[:, :1])
    return np.where(situation.margins[:, :, moves.AHEAD, None] > 0, lines[:, :1], lines[:, 1:])


@dataclass(frozen=True, eq=False)
class Plan:
    player: Player
    menu: Floats32
    """Line 0 is the truth."""
    trees: Forest
    """They read the seats' features."""
    memory_trees: Forest
    """They read the `cells` of the mechanism's memory after those, and play where it is shown."""
    cells: int

    STEPS = 1.5  # What one seat's action costs of an audit's budget.

    @property
    def traits(self) -> Traits:
        forests = self.trees, self.memory_trees
        lies = any(each.choice[each.roots[1:2].sum() :].any() for each in forests)
        steps = self.STEPS * len(self.player.decoder.seats)
        return Traits(True, lies, self.cells > 0, steps)

    @classmethod
    def steady(cls, player: Player, first: Line = TRUTH, later: Line = TRUTH) -> "Plan":
        """Return the plan with one first report, and one line for all the rounds."""
        menu = np.array([TRUTH, first, later], np.float32)
        trees = Forest.join([Forest.leaf(1), Forest.leaf(2 * (later != TRUTH))])
        return cls(player, menu, trees, trees, 0)

    def without_memory(self) -> "Plan":
        return replace(self, memory_trees=self.trees, cells=0)

    def start(self, count: int) -> Floats32:
        """A row of the state is whether the plan was given up, and then the player's."""
        return np.hstack([np.zeros((count, 1), np.float32), self.player.start(count)])

    def choose(self, situation: Situation) -> Ints:
        features, trees = situation.features(), self.trees
        if self.cells and situation.memory.shape[1] == self.cells:
            features, trees = np.hstack([features, situation.memory]), self.memory_trees
        return trees.choose(features, np.minimum(situation.rounds, len(trees.roots) - 1))

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        situation = self.player.look(observations, state[:, 1:])
        choices = self.choose(situation)
        given_up = (choices == GIVE_UP) | ((state[:, 0] > 0) & (situation.rounds > 0))
        chosen = moves_for(situation, self.menu, np.where(given_up, 0, choices))
        actions, diaries = self.player.play(situation, chosen)
        after = np.column_stack([given_up, diaries])
        return actions.reshape(*observations.shape[:-1], 2), after
