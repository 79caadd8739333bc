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
"""

import dataclasses
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, Field

from vim_agents.learning import moves
from vim_agents.learning.menu_policy import MemoryScale, Menu, MenuPolicy, Situation, new_records
from vim_agents.learning.moves import BidTable, Mover
from vim_agents.learning.network import OUTPUTS, Network, NetworkPolicy
from vim_agents.learning.playbook import MOVES, SCRIPT_SIZE, TYPE_FEATURES, Playbook, Tree
from vim_agents.learning.script import Script
from vim_env.auction.observations import observation_size

FORMAT = 2

Rule: TypeAlias = Script | NetworkPolicy | Playbook | MenuPolicy
Arrays: TypeAlias = dict[str, np.ndarray]

Seat = list[tuple[float, float, int, int]]
"""For the bidder, then each rival that it sees: the prior's ends, its states and public states."""


class About(BaseModel):
    scenario: str
    information: Literal["private", "full"]
    seats: list[Annotated[Seat, Field(min_length=1)]] = Field(min_length=1)
    script: Script | None = None
    ring: list[int] | None = None


def pack(rule: Rule) -> Arrays:
    arrays: dict[str, Any] = {}
    records: dict[str, Any] = {}
    networks: dict[str, Network | None] = {}
    if isinstance(rule, NetworkPolicy):
        networks = {"opening": rule.opening, "rounds": rule.rounds}
        arrays = {} if rule.rivals is None else {"rivals": np.array([rule.rivals])}
    if isinstance(rule, Playbook | MenuPolicy):
        records = {f"table.{at}": table for at, table in enumerate(rule.mover.tables)}
    if isinstance(rule, Playbook):
        records["tree"] = rule.tree
    if isinstance(rule, MenuPolicy):
        records |= {f"menu.{at}": menu for at, menu in enumerate(rule.menus)}
        records["memory"], networks = rule.scale, {"choices": rule.network}
        arrays["flags"] = np.array([rule.opens, rule.reads_memory])
    for name, record in records.items():
        arrays |= {f"{name}.{field}": array for field, array in record._asdict().items()}
    for name, network in networks.items():
        for at, layer in enumerate(
            zip(network.weights, network.biases, strict=True) if network else ()
        ):
            arrays[f"{name}.weight.{at}"], arrays[f"{name}.bias.{at}"] = layer
    return arrays


def unpack(about: About, arrays: Arrays) -> Rule:
    """Raise ValueError or KeyError for arrays that could not be played safely."""
    for name in (name for name, array in arrays.items() if not np.isfinite(array).all()):
        raise ValueError(f"{name} holds a number that is not finite")
    rule: Rule
    if "tree.feature" in arrays:
        rule = _playbook(_mover(about, arrays), arrays)
    elif "flags" in arrays:
        rule = _menu_policy(_mover(about, arrays), arrays)
    elif about.script:
        _require(np.isfinite(dataclasses.astuple(about.script)[:-1]).all(), "its script's numbers")
        rule = about.script
    else:
        rule = _network_policy(about, arrays)
    if arrays or (about.ring and isinstance(rule, Script | NetworkPolicy)):
        raise ValueError("its arrays are not the layers of a policy")
    return rule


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


def _mover(about: About, arrays: Arrays) -> Mover:
    seats, tables = about.ring or [0], []
    for at in range(len(seats)):
        values = _take(arrays, f"table.{at}.values", 2)
        counts = _take(arrays, f"table.{at}.counts", 1, np.int64)
        fits = values.size and counts.sum() == len(values)
        _require(fits and 0 < counts.min() <= counts.max() <= len(values), "its values")
        tables.append(BidTable(values, counts))
    return Mover(tables, seats, observation_size(len(about.seats[0]), about.information))


def _playbook(mover: Mover, arrays: Arrays) -> Playbook:
    feature, below = (_take(arrays, f"tree.{name}", 1, np.int64) for name in ("feature", "below"))
    threshold, scripts = _take(arrays, "tree.threshold", 1), _take(arrays, "tree.scripts", 2)
    nodes = len(feature)
    _require(
        nodes == len(below) == len(threshold) and scripts.shape == (nodes, SCRIPT_SIZE), "its nodes"
    )
    goes_down = (below > np.arange(nodes)) & (below < nodes - 1) & (feature < TYPE_FEATURES)
    _require(nodes and (goes_down | (feature == -1)).all(), "its branches")
    _require(np.isin(scripts[:, MOVES], range(moves.AS_LAST)).all(), "its moves")
    return Playbook(mover, Tree(feature, threshold, below, scripts))


def _menu_policy(mover: Mover, arrays: Arrays) -> MenuPolicy:
    count = len(mover.seats)
    menus = [
        Menu(_take(arrays, f"menu.{at}.bids", 2), _take(arrays, f"menu.{at}.shifts", 1))
        for at in range(count)
    ]
    for bids, shifts in menus:
        known = np.isin(bids[:, moves.KIND], range(moves.KINDS)).all()
        _require(known and bids.size and shifts.size and bids.shape[1] == 3, "its moves")
    scale = MemoryScale(*(_take(arrays, f"memory.{name}", 1) for name in MemoryScale._fields))
    _require(len(scale.centre) == len(scale.weight), "its memory's scales")
    blank = Situation.of(mover, np.zeros((1, count, mover.size), np.float32), new_records(1, count))
    choices = sum(len(part) for menu in menus for part in menu)
    if not (network := _network(arrays, "choices", blank.inputs(scale).shape[1], choices)):
        raise KeyError("choices.weight.0")
    return MenuPolicy(mover, menus, scale, network, *_take(arrays, "flags", 1, bool).tolist())
