"""A network that picks each seat's move from a menu.

It sees the round's number and its own history, and the mechanism's memory where that is shown.
It is also trained without the memory, so that it can play where there is none to see.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.moves import Menu, MoveDecoder, moves_of
from vim_agents.learning.network import Network, strongest_rivals
from vim_env.auction.observations import PHASE, THETA
from vim_env.base.arrays import Floats32
from vim_env.policies import history
from vim_env.policies.deviations import Traits
from vim_env.policies.history import HISTORY_SIZE

_RIVALS_SHOWN = 2
_WIDEST_MEMORY = 5.0  # in standard deviations


class MemoryScale(NamedTuple):
    """A mechanism's memory has no stated scale. A weight of 0 leaves a cell out."""

    centre: Floats32
    weight: Floats32

    def __call__(self, memory: Floats32) -> Floats32:
        """Return 1 and then the scaled cells, or zeros for any other memory than this one's."""
        used = np.flatnonzero(self.weight)
        shown = np.zeros((len(memory), len(used) + 1), np.float32)
        if len(used) and memory.shape[1] == len(self.weight):
            scaled = (memory[:, used] - self.centre[used]) * self.weight[used]
            shown[:, 0], shown[:, 1:] = 1, np.fmin(np.fmax(scaled, -_WIDEST_MEMORY), _WIDEST_MEMORY)
        return shown


class OldSituation(NamedTuple):
    """All that the seats know before a step."""

    seen: Floats32  # (n, seats, size): plain observations
    margins: Floats32
    records: Floats32  # (n, seats × HISTORY_SIZE)
    memory: Floats32  # (n, cells), with no cells if it is hidden

    @classmethod
    def of(cls, decoder: MoveDecoder, observations: Floats32, records: Floats32) -> "OldSituation":
        whole = decoder.by_seat(observations)
        seen = np.ascontiguousarray(whole[:, :, : decoder.size])
        return cls(seen, decoder.margins(seen), records, whole[:, 0, decoder.size :])

    def inputs(self, scale: MemoryScale) -> Floats32:
        """Return a network's inputs, with the memory's last."""
        count, flat = len(self.seen), self.seen.reshape(-1, self.seen.shape[2])
        margins = self.margins.reshape(len(flat), -1)
        past = history.show(self.records.reshape(len(flat), HISTORY_SIZE), flat)
        leads = [
            margins[:, moves.OWN_VALUE] - margins[:, moves.RIVAL_VALUE],
            flat[:, THETA] - margins[:, moves.RIVAL_THETA],
        ]
        own = np.column_stack([strongest_rivals(flat, _RIVALS_SHOWN), margins, *leads, past])
        return np.hstack([own.reshape(count, -1), scale(self.memory)])

    def play(self, decoder: MoveDecoder, chosen: Floats32) -> tuple[Floats32, Floats32]:
        """Return the actions of these moves, (n, seats, 3), and the records after them."""
        records = self.records.reshape(*self.seen.shape[:2], HISTORY_SIZE)
        past = np.ascontiguousarray(records[:, :, history.LAST : history.LOWEST])
        # Before round 2 there is no past report to repeat.
        unknown = (chosen[:, :, moves.KIND] >= moves.AS_LAST) & (records[:, :, history.ROUND] < 2)
        chosen[unknown, moves.KIND] = moves.SHIFT
        actions = decoder.actions(self.seen, self.margins, chosen, past)
        flat = (each.reshape(-1, each.shape[2]) for each in (records, self.seen, actions))
        return actions, history.advance(*flat).reshape(self.records.shape)


def new_records(count: int, seats: int) -> Floats32:
    return history.new_records(count * seats).reshape(count, seats * HISTORY_SIZE)


@dataclass(frozen=True, eq=False)
class MenuPolicy:
    """It takes the likeliest choices. Unless it `opens`, its first report is true."""

    decoder: MoveDecoder
    menus: Sequence[Menu]
    scale: MemoryScale
    network: Network
    opens: bool
    reads_memory: bool

    @property
    def traits(self) -> Traits:
        return Traits(True, reads_memory=self.reads_memory, steps=5 * len(self.menus))

    def without_memory(self) -> "MenuPolicy":
        return replace(self, reads_memory=False)

    def start(self, count: int) -> Floats32:
        return new_records(count, len(self.menus))

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        situation = OldSituation.of(self.decoder, observations, np.ascontiguousarray(state))
        scores = self.network(situation.inputs(self.scale))
        ends = np.cumsum([len(part) for menu in self.menus for part in menu])
        choices = [part.argmax(axis=1) for part in np.split(scores, ends[:-1], axis=1)]
        chosen = moves_of(self.menus, np.column_stack(choices))
        if not self.opens:
            chosen[situation.seen[:, 0, PHASE] > 0] = moves.TRUTH
        actions, state = situation.play(self.decoder, chosen)
        return actions.reshape(*observations.shape[:-1], 2), state
