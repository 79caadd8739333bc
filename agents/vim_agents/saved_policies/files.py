"""The file of a saved policy: a NumPy `.npz` archive, read without pickle.

`about` is a JSON text with `format`, `scenario`, `information`, `seats`, and `script` for a lie
that shades the truth. The arrays depend on the kind of policy:

- Networks of offsets: the layers `opening.weight.0`, `opening.bias.0`, …, and likewise `rounds`.

Format 2 adds `ring`, a coalition's members, to `about`, and these arrays:

- Networks of offsets: `rivals`, if they are shown only so many.
- A playbook: `tree.feature` and the other fields of `Tree`.
- A menu policy: the layers `choices`; `menu.0.bids` and `menu.0.shifts` for each seat;
  `memory.centre` and `memory.weight`; and `flags`, which holds `opens` and `reads_memory`.
- Both of those: `table.0.values` and `table.0.counts` for each seat.

Format 3 adds the scenario's `rounds` to `about`, and two kinds. Both have the tables, and `sizes`:
the horizon, the cells of the memory that they read, and for a network whether it makes the first
report. They have the array `reads_ranks` if they look past the best rival.

- A plan: its `lines`, and the fields of two `Forest`s, `trees` and `memory_trees`.
- A menu network: the menus, the layers `choices`, `calendar`, and the `Scale`s `own` and `memory`.

In format 4, a move of those two may name the e that it reports, and a seat's range is that of its
reports, which may be wider than its prior's. `about` has `has_limits`, which says whether
observations end with what is left of a budget and a target.
"""

import dataclasses
import sys
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, Field

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Player
from vim_agents.adversaries.menus.moves import BidTable, MoveDecoder
from vim_agents.adversaries.planner.plan import GIVE_UP, Plan
from vim_agents.adversaries.planner.trees import Forest
from vim_agents.adversaries.ppo.menu_network import Inputs, MenuNetwork, known
from vim_agents.adversaries.scripted.script import Script
from vim_agents.learning.network import OUTPUTS, Network, NetworkPolicy, Scale
from vim_agents.saved_policies.reading import (
    Arrays,
    require,
    require_tree,
    take,
    take_chooser,
    take_menus,
    take_network,
    take_record,
)
from vim_agents.saved_policies.retired.menu_policy import MenuPolicy, read_menu_policy
from vim_agents.saved_policies.retired.playbook import Playbook, read_playbook
from vim_env.auction.observations import observation_size, rivals_in

FORMAT = 4

WithMemory: TypeAlias = Plan | MenuNetwork | MenuPolicy
WithState: TypeAlias = WithMemory | Playbook
Savable: TypeAlias = Script | NetworkPolicy | WithState

Seat = list[tuple[float, float, int, int]]
"""For the bidder, then each rival that it sees: its range of reports, states and public states."""


class About(BaseModel):
    scenario: str
    information: Literal["private", "full"]
    seats: list[Annotated[Seat, Field(min_length=1)]] = Field(min_length=1)
    script: Script | None = None
    ring: list[int] | None = None
    rounds: int | None = None
    has_limits: bool = False

    def observation_size(self, most_bidders: int = sys.maxsize) -> int:
        bidders = min(len(self.seats[0]), most_bidders)
        return observation_size(bidders, self.information, self.rounds, self.has_limits)


def pack(policy: Savable) -> Arrays:
    if isinstance(policy, Playbook | MenuPolicy):
        return policy.stored
    arrays: dict[str, Any] = {}
    records: dict[str, Any] = {}
    networks: dict[str, Network | None] = {}
    if isinstance(policy, NetworkPolicy):
        networks = {"opening": policy.opening, "rounds": policy.rounds}
        arrays = {} if policy.rivals is None else {"rivals": np.array([policy.rivals])}
    if isinstance(policy, Plan | MenuNetwork):
        records = {f"table.{at}": table for at, table in enumerate(policy.player.decoder.tables)}
    if isinstance(policy, Plan):
        records |= {"trees": policy.trees, "memory_trees": policy.memory_trees}
        arrays = {"lines": policy.menu, "sizes": np.array([policy.player.horizon, policy.cells])}
    if isinstance(policy, MenuNetwork):
        records |= {f"menu.{at}": menu for at, menu in enumerate(policy.menus)}
        networks = {"choices": policy.network}
        records |= {"own": policy.inputs.own, "memory": policy.inputs.memory}
        sizes = np.array([policy.player.horizon, policy.inputs.cells, policy.opens])
        arrays = {"calendar": policy.calendar, "sizes": sizes}
    if isinstance(policy, Plan | MenuNetwork) and policy.player.reads_ranks:
        arrays["reads_ranks"] = np.ones(1)
    for name, record in records.items():
        arrays |= {f"{name}.{field}": array for field, array in record._asdict().items()}
    for name, network in networks.items():
        for at, layer in enumerate(
            zip(network.weights, network.biases, strict=True) if network else ()
        ):
            arrays[f"{name}.weight.{at}"], arrays[f"{name}.bias.{at}"] = layer
    return arrays


def unpack(about: About, arrays: Arrays) -> Savable:
    """Raise ValueError or KeyError for arrays that could not be played safely."""
    for name in (name for name, array in arrays.items() if not np.isfinite(array).all()):
        raise ValueError(f"{name} holds a number that is not finite")
    stored = dict(arrays)
    policy: Savable
    if "lines" in arrays:
        policy = _plan(_decoder(about, arrays), arrays)
    elif "calendar" in arrays:
        policy = _menu_network(_decoder(about, arrays), arrays)
    elif "tree.feature" in arrays:
        policy = read_playbook(_decoder(about, arrays), arrays, stored)
    elif "flags" in arrays:
        policy = read_menu_policy(_decoder(about, arrays), arrays, stored)
    elif about.script:
        require(np.isfinite(dataclasses.astuple(about.script)[:-1]).all(), "its script's numbers")
        policy = about.script
    else:
        policy = _network_policy(about, arrays)
    if arrays or (about.ring and isinstance(policy, Script | NetworkPolicy)):
        raise ValueError("its arrays are not the layers of a policy")
    return policy


def _network_policy(about: About, arrays: Arrays) -> NetworkPolicy:
    rivals = None
    size = about.observation_size()
    if "rivals" in arrays:
        rivals = int(take(arrays, "rivals", 1, np.int64)[0])
        require(rivals >= 0, "its rivals")
        size = about.observation_size(1 + rivals)
    opening, rounds = (take_network(arrays, part, size, OUTPUTS) for part in ("opening", "rounds"))
    if not (opening or rounds):
        raise ValueError("its arrays are not the layers of a policy")
    return NetworkPolicy(opening, rounds, rivals)


def _decoder(about: About, arrays: Arrays) -> MoveDecoder:
    seats = about.ring or [0]
    tables = []
    for at in range(len(seats)):
        values, counts = take_record(arrays, f"table.{at}", BidTable)
        fits = values.size and counts.sum() == len(values)
        require(fits and 0 < counts.min() <= counts.max() <= len(values), "its values")
        tables.append(BidTable(values, counts))
    return MoveDecoder(tables, seats, about.observation_size())


def _player(decoder: MoveDecoder, arrays: Arrays, horizon: float, cells: float) -> Player:
    require(horizon >= 1 and cells >= 0, "its sizes")
    reads_ranks = arrays.pop("reads_ranks", None) is not None
    require(not reads_ranks or rivals_in(decoder.size) >= len(decoder.seats), "its rivals")
    return Player(decoder, horizon, reads_ranks)


def _plan(decoder: MoveDecoder, arrays: Arrays) -> Plan:
    horizon, cells = take(arrays, "sizes", 1, np.float64).tolist()
    player = _player(decoder, arrays, horizon, cells)
    lines = take(arrays, "lines", 3)
    forests = []
    is_known = (
        lines.shape[1:] == (2, 3) and np.isin(lines[..., moves.KIND], range(moves.KINDS)).all()
    )
    require(is_known and len(lines), "its moves")
    for name in "trees", "memory_trees":
        forest = take_record(arrays, name, Forest)
        require_tree(forest, player.features + int(cells) * (name == "memory_trees"))
        require(np.isin(forest.choice, range(GIVE_UP, len(lines))).all(), "its choices")
        forests.append(forest)
    return Plan(player, lines, forests[0], forests[1], int(cells))


def _scale(arrays: Arrays, name: str, columns: int) -> Scale:
    used, centre, weight = take_record(arrays, name, Scale)
    require(len(used) == len(centre) == len(weight), "its scales")
    require(((used >= 0) & (used < columns)).all(), "its scales")
    return Scale(used, centre, weight)


def _menu_network(decoder: MoveDecoder, arrays: Arrays) -> MenuNetwork:
    horizon, cells, opens = take(arrays, "sizes", 1, np.float64).tolist()
    player = _player(decoder, arrays, horizon, cells)
    menus = take_menus(arrays, len(decoder.seats), moves.KINDS)
    blank = player.look(
        np.zeros((1, len(decoder.seats), decoder.size), np.float32), player.start(1)
    )
    own = _scale(arrays, "own", known(blank).shape[1])
    inputs = Inputs(own, _scale(arrays, "memory", int(cells) or sys.maxsize), int(cells))
    network = take_chooser(arrays, inputs(blank).shape[1], menus)
    calendar = take(arrays, "calendar", 2)
    require(len(calendar) and calendar.shape[1] == len(network.biases[0]), "its rounds")
    return MenuNetwork(player, menus, inputs, network, calendar, bool(opens))
