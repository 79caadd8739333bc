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

Format 3 adds two kinds. Both have the tables, and `sizes`: the horizon, the cells of the memory
that they read, and for a network whether it makes the first report.

- A plan: its `lines`, and the fields of two `Forest`s, `trees` and `memory_trees`.
- A menu network: the menus, the layers `choices`, `calendar`, and the `Scale`s `own` and `memory`.
"""

import dataclasses
import sys
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, Field

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Player
from vim_agents.adversaries.menus.moves import BidTable, Menu, MoveDecoder
from vim_agents.adversaries.planner.plan import GIVE_UP, Plan
from vim_agents.adversaries.planner.trees import Forest
from vim_agents.adversaries.ppo.menu_network import Inputs, MenuNetwork, known
from vim_agents.adversaries.scripted.script import Script
from vim_agents.learning.network import OUTPUTS, Network, NetworkPolicy, Scale
from vim_agents.saved_policies.retired.menu_policy import (
    MemoryScale,
    MenuPolicy,
    OldSituation,
    new_records,
)
from vim_agents.saved_policies.retired.playbook import (
    MOVES,
    SCRIPT_SIZE,
    TYPE_FEATURES,
    Playbook,
    Tree,
)
from vim_env.auction.observations import observation_size

FORMAT = 3

WithMemory: TypeAlias = Plan | MenuNetwork | MenuPolicy
WithState: TypeAlias = WithMemory | Playbook
Savable: TypeAlias = Script | NetworkPolicy | WithState
Arrays: TypeAlias = dict[str, np.ndarray]

Seat = list[tuple[float, float, int, int]]
"""For the bidder, then each rival that it sees: the prior's ends, its states and public states."""


class About(BaseModel):
    scenario: str
    information: Literal["private", "full"]
    seats: list[Annotated[Seat, Field(min_length=1)]] = Field(min_length=1)
    script: Script | None = None
    ring: list[int] | None = None


def pack(policy: Savable) -> Arrays:
    arrays: dict[str, Any] = {}
    records: dict[str, Any] = {}
    networks: dict[str, Network | None] = {}
    if isinstance(policy, NetworkPolicy):
        networks = {"opening": policy.opening, "rounds": policy.rounds}
        arrays = {} if policy.rivals is None else {"rivals": np.array([policy.rivals])}
    if isinstance(policy, WithState):
        decoder = (
            policy.player.decoder if isinstance(policy, Plan | MenuNetwork) else policy.decoder
        )
        records = {f"table.{at}": table for at, table in enumerate(decoder.tables)}
    if isinstance(policy, Plan):
        records |= {"trees": policy.trees, "memory_trees": policy.memory_trees}
        arrays = {"lines": policy.menu, "sizes": np.array([policy.player.horizon, policy.cells])}
    if isinstance(policy, MenuNetwork | MenuPolicy):
        records |= {f"menu.{at}": menu for at, menu in enumerate(policy.menus)}
        networks = {"choices": policy.network}
    if isinstance(policy, MenuNetwork):
        records |= {"own": policy.inputs.own, "memory": policy.inputs.memory}
        sizes = np.array([policy.player.horizon, policy.inputs.cells, policy.opens])
        arrays = {"calendar": policy.calendar, "sizes": sizes}
    if isinstance(policy, Playbook):
        records["tree"] = policy.tree
    if isinstance(policy, MenuPolicy):
        records["memory"] = policy.scale
        arrays["flags"] = np.array([policy.opens, policy.reads_memory])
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
    policy: Savable
    if "lines" in arrays:
        policy = _plan(_decoder(about, arrays), arrays)
    elif "calendar" in arrays:
        policy = _menu_network(_decoder(about, arrays), arrays)
    elif "tree.feature" in arrays:
        policy = _playbook(_decoder(about, arrays), arrays)
    elif "flags" in arrays:
        policy = _menu_policy(_decoder(about, arrays), arrays)
    elif about.script:
        _require(np.isfinite(dataclasses.astuple(about.script)[:-1]).all(), "its script's numbers")
        policy = about.script
    else:
        policy = _network_policy(about, arrays)
    if arrays or (about.ring and isinstance(policy, Script | NetworkPolicy)):
        raise ValueError("its arrays are not the layers of a policy")
    return policy


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} are out of range, or do not fit together")


def _take(arrays: Arrays, name: str, axes: int, dtype: type = np.float32) -> np.ndarray:
    array: np.ndarray = np.ascontiguousarray(arrays.pop(name), dtype)
    _require(array.ndim == axes, f"the axes of {name}")
    return array


def _network(arrays: Arrays, part: str, inputs: int, outputs: int) -> Network | None:
    weights, biases = list[np.ndarray](), list[np.ndarray]()
    while (name := f"{part}.weight.{len(weights)}") in arrays:
        weights.append(_take(arrays, name, 2))
        biases.append(_take(arrays, name.replace("weight", "bias"), 1))
        if weights[-1].shape != (inputs, len(biases[-1])):
            raise ValueError(
                f"{name} has shape {weights[-1].shape}, which does not fit its neighbours"
            )
        inputs = len(biases[-1])
    if weights and inputs != outputs:
        raise ValueError(f"its {part} network has {inputs} outputs, not {outputs}")
    return Network(tuple(weights), tuple(biases)) if weights else None


def _network_policy(about: About, arrays: Arrays) -> NetworkPolicy:
    rivals, bidders = None, len(about.seats[0])
    if "rivals" in arrays:
        rivals = int(_take(arrays, "rivals", 1, np.int64)[0])
        _require(rivals >= 0, "its rivals")
        bidders = min(bidders, 1 + rivals)
    size = observation_size(bidders, about.information)
    opening, rounds = (_network(arrays, part, size, OUTPUTS) for part in ("opening", "rounds"))
    if not (opening or rounds):
        raise ValueError("its arrays are not the layers of a policy")
    return NetworkPolicy(opening, rounds, rivals)


def _decoder(about: About, arrays: Arrays) -> MoveDecoder:
    seats, tables = about.ring or [0], []
    for at in range(len(seats)):
        values = _take(arrays, f"table.{at}.values", 2)
        counts = _take(arrays, f"table.{at}.counts", 1, np.int64)
        fits = values.size and counts.sum() == len(values)
        _require(fits and 0 < counts.min() <= counts.max() <= len(values), "its values")
        tables.append(BidTable(values, counts))
    return MoveDecoder(tables, seats, observation_size(len(about.seats[0]), about.information))


def _player(decoder: MoveDecoder, horizon: float, cells: float) -> Player:
    _require(horizon >= 1 and cells >= 0, "its sizes")
    return Player(decoder, horizon)


def _require_tree(forest: Forest, features: int) -> None:
    """Every path must go down, and so end, and ask only about features that there are."""
    roots, feature, threshold, below, choice = forest
    nodes = len(feature)
    _require(nodes == len(below) == len(threshold) == len(choice), "its nodes")
    goes_down = (below > np.arange(nodes)) & (below < nodes - 1) & (feature < features)
    rooted = len(roots) and np.isin(roots, range(nodes)).all()
    _require(rooted and (goes_down | (feature == -1)).all(), "its branches")


def _plan(decoder: MoveDecoder, arrays: Arrays) -> Plan:
    horizon, cells = _take(arrays, "sizes", 1, np.float64).tolist()
    player, lines, forests = _player(decoder, horizon, cells), _take(arrays, "lines", 3), []
    is_known = (
        lines.shape[1:] == (2, 3) and np.isin(lines[..., moves.KIND], range(moves.KINDS)).all()
    )
    _require(is_known and len(lines), "its moves")
    for name in "trees", "memory_trees":
        kinds = {
            field: np.float32 if field == "threshold" else np.int64 for field in Forest._fields
        }
        forest = Forest(
            *(_take(arrays, f"{name}.{field}", 1, kind) for field, kind in kinds.items())
        )
        _require_tree(forest, player.features + int(cells) * (name == "memory_trees"))
        _require(np.isin(forest.choice, range(GIVE_UP, len(lines))).all(), "its choices")
        forests.append(forest)
    return Plan(player, lines, forests[0], forests[1], int(cells))


def _menus(arrays: Arrays, count: int, kinds: int) -> list[Menu]:
    menus = [
        Menu(_take(arrays, f"menu.{at}.bids", 2), _take(arrays, f"menu.{at}.shifts", 1))
        for at in range(count)
    ]
    for bids, shifts in menus:
        is_known = np.isin(bids[:, moves.KIND], range(kinds)).all()
        _require(is_known and bids.size and shifts.size and bids.shape[1] == 3, "its moves")
    return menus


def _chooser(arrays: Arrays, inputs: int, menus: list[Menu]) -> Network:
    choices = sum(len(part) for menu in menus for part in menu)
    if not (network := _network(arrays, "choices", inputs, choices)):
        raise KeyError("choices.weight.0")
    return network


def _scale(arrays: Arrays, name: str, columns: int) -> Scale:
    used = _take(arrays, f"{name}.columns", 1, np.int64)
    centre, weight = (_take(arrays, f"{name}.{field}", 1) for field in ("centre", "weight"))
    _require(len(used) == len(centre) == len(weight), "its scales")
    _require(((used >= 0) & (used < columns)).all(), "its scales")
    return Scale(used, centre, weight)


def _menu_network(decoder: MoveDecoder, arrays: Arrays) -> MenuNetwork:
    horizon, cells, opens = _take(arrays, "sizes", 1, np.float64).tolist()
    player, menus = (
        _player(decoder, horizon, cells),
        _menus(arrays, len(decoder.seats), moves.KINDS),
    )
    blank = player.look(
        np.zeros((1, len(decoder.seats), decoder.size), np.float32), player.start(1)
    )
    own = _scale(arrays, "own", known(blank).shape[1])
    inputs = Inputs(own, _scale(arrays, "memory", int(cells) or sys.maxsize), int(cells))
    network, calendar = (
        _chooser(arrays, inputs(blank).shape[1], menus),
        _take(arrays, "calendar", 2),
    )
    _require(len(calendar) and calendar.shape[1] == len(network.biases[0]), "its rounds")
    return MenuNetwork(player, menus, inputs, network, calendar, bool(opens))


def _playbook(decoder: MoveDecoder, arrays: Arrays) -> Playbook:
    feature, below = (_take(arrays, f"tree.{name}", 1, np.int64) for name in ("feature", "below"))
    tree = Tree(
        feature, _take(arrays, "tree.threshold", 1), below, _take(arrays, "tree.scripts", 2)
    )
    _require(tree.scripts.shape == (len(feature), SCRIPT_SIZE), "its nodes")
    _require_tree(tree.forest, TYPE_FEATURES)
    _require(np.isin(tree.scripts[:, MOVES], range(moves.AS_LAST)).all(), "its moves")
    return Playbook(decoder, tree)


def _menu_policy(decoder: MoveDecoder, arrays: Arrays) -> MenuPolicy:
    count = len(decoder.seats)
    menus = _menus(arrays, count, moves.BETWEEN)
    scale = MemoryScale(*(_take(arrays, f"memory.{name}", 1) for name in MemoryScale._fields))
    _require(len(scale.centre) == len(scale.weight), "its memory's scales")
    blank = OldSituation.of(
        decoder, np.zeros((1, count, decoder.size), np.float32), new_records(1, count)
    )
    network = _chooser(arrays, blank.inputs(scale).shape[1], menus)
    return MenuPolicy(decoder, menus, scale, network, *_take(arrays, "flags", 1, bool).tolist())
