"""The planner's result as a policy: a decision tree for each round, which chooses a report.

A tree reads what the liars know, and picks a line from a menu. A line is a rule for the report,
such as "bid just above the best rival". Tree 0 makes the first report, tree r plays round r, and
the last tree also plays all later rounds. Tree 0 may give the plan up, since a lie that takes
setting up seldom pays for every type. The bidder then tells the truth for the whole episode.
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
    """Return each liar's move under the chosen lines, of shape (episodes, liars, 3).

    A move is three numbers, and `menu` has the shape (lines, 2, 3). In a ring, the member who is
    ahead takes a line's first move, and the others take its second.
    """
    lines = menu.take(choices, axis=0)
    if situation.seen.shape[1] == 1:
        return np.ascontiguousarray(lines[:, :1])
    return np.where(situation.margins[:, :, moves.AHEAD, None] > 0, lines[:, :1], lines[:, 1:])


@dataclass(frozen=True, eq=False)
class Plan:
    """A policy for one bidder or a ring.

    Attributes:
        player: Turns observations into features, and moves into actions.
        menu: The lines to choose among. Line 0 is the truth.
        trees: A tree for each step, which reads only the liars' own features.
        memory_trees: The same, but they may also read the mechanism's memory. They play in place of
            `trees` wherever that memory is shown.
        cells: How many numbers that memory has, or 0 if no tree reads it.
    """

    player: Player
    menu: Floats32
    trees: Forest
    memory_trees: Forest
    cells: int

    STEPS = 1.5  # What one seat's action costs of an audit's budget.

    @property
    def traits(self) -> Traits:
        forests = self.trees, self.memory_trees
        # The nodes from the second root on belong to the rounds.
        lies_in_rounds = any(each.choice[each.roots[1:2].sum() :].any() for each in forests)
        steps = self.STEPS * len(self.player.decoder.seats)
        return Traits(True, lies_in_rounds, self.cells > 0, steps)

    @classmethod
    def steady(cls, player: Player, first: Line = TRUTH, later: Line = TRUTH) -> "Plan":
        """Return the plan with one first report, and one line for all the rounds."""
        menu = np.array([TRUTH, first, later], np.float32)
        trees = Forest.join([Forest.leaf(1), Forest.leaf(0 if later == TRUTH else 2)])
        return cls(player, menu, trees, trees, 0)

    def without_memory(self) -> "Plan":
        return replace(self, memory_trees=self.trees, cells=0)

    def start(self, count: int) -> Floats32:
        """Return the policy's state: whether the plan was given up, and then the player's diary."""
        return np.hstack([np.zeros((count, 1), np.float32), self.player.start(count)])

    def choose(self, situation: Situation) -> Ints:
        """Return the line for each episode, or `GIVE_UP`."""
        features = situation.features()
        trees = self.trees
        if self.cells and situation.memory.shape[1] == self.cells:
            features = np.hstack([features, situation.memory])
            trees = self.memory_trees
        return trees.choose(features, np.minimum(situation.rounds, len(trees.roots) - 1))

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        situation = self.player.look(observations, state[:, 1:])
        choices = self.choose(situation)
        given_up = (choices == GIVE_UP) | ((state[:, 0] > 0) & (situation.rounds > 0))
        chosen = moves_for(situation, self.menu, np.where(given_up, 0, choices))
        actions, diaries = self.player.play(situation, chosen)
        after = np.column_stack([given_up, diaries])
        return actions.reshape(*observations.shape[:-1], 2), after
