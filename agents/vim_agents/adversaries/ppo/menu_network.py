"""The policy of whole-episode PPO: a network that picks each seat's move from a menu.

Each round has a learned vector of its own, which is added to the first layer, so any two rounds can
be told apart. The network sees the mechanism's memory where that is shown. It is also trained
without the memory, so that it can play where there is none to see.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Player, Situation
from vim_agents.adversaries.menus.moves import Menu, moves_of
from vim_agents.learning.network import Network, Scale, strongest_rivals
from vim_env.base.arrays import Floats32, Ints
from vim_env.policies.deviations import Traits

_RIVALS_SHOWN = 2  # The strongest set the price. Saved policies depend on this number.


def known(situation: Situation) -> Floats32:
    """Return the seats' features and observations, before any scaling."""
    count, _, size = situation.seen.shape
    seen = strongest_rivals(situation.seen.reshape(-1, size), _RIVALS_SHOWN)
    return np.hstack([situation.features(), seen.reshape(count, -1)])


class Inputs(NamedTuple):
    own: Scale  # of `known`
    memory: Scale
    cells: int  # in the memory that was learned from; 0 if it was hidden

    def __call__(self, situation: Situation) -> Floats32:
        """The last columns are 1 and then the memory, or zeros for any other memory than that."""
        shown = np.zeros((len(situation.seen), 1 + len(self.memory.columns)), np.float32)
        if self.cells and situation.memory.shape[1] == self.cells:
            shown[:, 0] = 1
            shown[:, 1:] = self.memory(situation.memory)
        return np.hstack([self.own(known(situation)), shown])


@dataclass(frozen=True, eq=False)
class MenuNetwork:
    """It takes the likeliest choices. Unless it `opens`, its first report is true."""

    player: Player
    menus: Sequence[Menu]
    inputs: Inputs
    network: Network
    calendar: Floats32
    """A vector for the first report and for each round. The last serves all later rounds."""
    opens: bool

    @property
    def traits(self) -> Traits:
        return Traits(True, reads_memory=self.inputs.cells > 0, steps=5 * len(self.menus))

    def without_memory(self) -> "MenuNetwork":
        return replace(self, inputs=self.inputs._replace(cells=0))

    def cautious(self, margin: float) -> "MenuNetwork":
        """Return the policy that tells the truth unless a lie's score is higher by this margin."""
        biases = self.network.biases[-1].copy()
        biases[self._starts] += margin
        return replace(
            self, network=replace(self.network, biases=(*self.network.biases[:-1], biases))
        )

    @property
    def _starts(self) -> Ints:
        """Where each part of each menu begins among the scores. Its first choice is the truth."""
        return np.cumsum([0, *(len(part) for menu in self.menus for part in menu)])[:-1]

    def start(self, count: int) -> Floats32:
        return self.player.start(count)

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        situation = self.player.look(observations, state)
        scores = self.network(
            self.inputs(situation), self.calendar.take(situation.rounds, 0, mode="clip")
        )
        choices = [part.argmax(axis=1) for part in np.split(scores, self._starts[1:], axis=1)]
        chosen = moves_of(self.menus, np.column_stack(choices))
        if not self.opens:
            chosen[situation.rounds == 0] = moves.TRUTH
        actions, state = self.player.play(situation, chosen)
        return actions.reshape(*observations.shape[:-1], 2), state
