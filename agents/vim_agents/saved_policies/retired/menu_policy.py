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
from vim_agents.saved_policies.reading import (
    Arrays,
    require,
    take,
    take_chooser,
    take_menus,
    take_record,
)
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
            shown[:, 0] = 1
            shown[:, 1:] = np.fmin(np.fmax(scaled, -_WIDEST_MEMORY), _WIDEST_MEMORY)
        return shown


@dataclass(frozen=True, eq=False)
class MenuPolicy:
    """It takes the likeliest choices. Unless it `opens`, its first report is true."""

    decoder: MoveDecoder
    menus: Sequence[Menu]
    scale: MemoryScale
    network: Network
    opens: bool
    reads_memory: bool
    stored: Arrays  # Its whole file, so that it can be saved again.

    @property
    def traits(self) -> Traits:
        return Traits(True, reads_memory=self.reads_memory, steps=5 * len(self.menus))

    def without_memory(self) -> "MenuPolicy":
        stored = self.stored | {"flags": np.array([self.opens, False])}
        return replace(self, reads_memory=False, stored=stored)

    def start(self, count: int) -> Floats32:
        seats = len(self.menus)
        return history.new_records(count * seats).reshape(count, seats * HISTORY_SIZE)

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        whole = self.decoder.by_seat(observations)
        size = self.decoder.size
        seen = np.ascontiguousarray(whole[:, :, :size])
        memory = whole[:, 0, size:]
        margins = self.decoder.margins(seen)
        records = np.ascontiguousarray(state).reshape(*seen.shape[:2], HISTORY_SIZE)
        scores = self.network(np.hstack([_known(seen, margins, records), self.scale(memory)]))
        ends = np.cumsum([len(part) for menu in self.menus for part in menu])
        choices = [part.argmax(axis=1) for part in np.split(scores, ends[:-1], axis=1)]
        chosen = moves_of(self.menus, np.column_stack(choices))
        if not self.opens:
            chosen[seen[:, 0, PHASE] > 0] = moves.TRUTH
        # Before round 2 there is no past report to repeat.
        unknown = (chosen[:, :, moves.KIND] >= moves.AS_LAST) & (records[:, :, history.ROUND] < 2)
        chosen[unknown, moves.KIND] = moves.SHIFT
        past = np.ascontiguousarray(records[:, :, history.LAST : history.LOWEST])
        actions = self.decoder.actions(seen, margins, chosen, past)
        after = history.advance(*map(_by_row, (records, seen, actions)))
        return actions.reshape(*observations.shape[:-1], 2), after.reshape(state.shape)


def read_menu_policy(decoder: MoveDecoder, arrays: Arrays, stored: Arrays) -> MenuPolicy:
    menus = take_menus(arrays, len(decoder.seats), moves.BETWEEN)
    scale = take_record(arrays, "memory", MemoryScale)
    require(len(scale.centre) == len(scale.weight), "its memory's scales")
    blank = np.zeros((1, len(menus), decoder.size), np.float32)
    known = _known(blank, decoder.margins(blank), history.new_records(len(menus)))
    network = take_chooser(arrays, known.shape[1] + 1 + int(np.count_nonzero(scale.weight)), menus)
    opens, reads_memory = take(arrays, "flags", 1, bool).tolist()
    return MenuPolicy(decoder, menus, scale, network, opens, reads_memory, stored)


def _known(seen: Floats32, margins: Floats32, records: Floats32) -> Floats32:
    """Return the network's inputs, but for the memory. The arguments are (n, seats, …)."""
    flat = _by_row(seen)
    margins = _by_row(margins)
    past = history.show(_by_row(records), flat)
    leads = [
        margins[:, moves.OWN_VALUE] - margins[:, moves.RIVAL_VALUE],
        flat[:, THETA] - margins[:, moves.RIVAL_THETA],
    ]
    own = np.column_stack([strongest_rivals(flat, _RIVALS_SHOWN), margins, *leads, past])
    return own.reshape(len(seen), -1)


def _by_row(by_seat: Floats32) -> Floats32:
    return by_seat.reshape(-1, by_seat.shape[-1])
