"""Take a policy's parts out of its file's arrays. Any that could not be played safely raises."""

from typing import Any, TypeVar

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.moves import Menu
from vim_agents.adversaries.planner.trees import Forest
from vim_agents.formats import Arrays
from vim_agents.learning.network import Network
from vim_env.base.arrays import Ints

Fields = TypeVar("Fields", bound=tuple)

_TABLES = "values", "bids", "scripts"  # These fields have two axes, and all others one.


def require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} are out of range, or do not fit together")


def take(arrays: Arrays, name: str, axes: int, dtype: type = np.float32) -> np.ndarray:
    array: np.ndarray = np.ascontiguousarray(arrays.pop(name), dtype)
    require(array.ndim == axes, f"the axes of {name}")
    return array


def take_record(arrays: Arrays, name: str, kind: type[Fields]) -> Fields:
    """Return a named tuple of the arrays `name.field`, each of its field's type."""
    fields = []
    for field, hint in kind.__annotations__.items():
        dtype = np.int64 if hint == Ints else np.float32
        fields.append(take(arrays, f"{name}.{field}", 2 if field in _TABLES else 1, dtype))
    return kind(*fields)


def take_network(arrays: Arrays, part: str, inputs: int, outputs: int) -> Network | None:
    weights = list[np.ndarray]()
    biases = list[np.ndarray]()
    while (name := f"{part}.weight.{len(weights)}") in arrays:
        weights.append(take(arrays, name, 2))
        biases.append(take(arrays, name.replace("weight", "bias"), 1))
        if weights[-1].shape != (inputs, len(biases[-1])):
            raise ValueError(
                f"{name} has shape {weights[-1].shape}, which does not fit its neighbours"
            )
        inputs = len(biases[-1])
    if weights and inputs != outputs:
        raise ValueError(f"its {part} network has {inputs} outputs, not {outputs}")
    return Network(tuple(weights), tuple(biases)) if weights else None


def take_menus(arrays: Arrays, count: int, kinds: int) -> list[Menu]:
    menus = [take_record(arrays, f"menu.{at}", Menu) for at in range(count)]
    for bids, shifts in menus:
        is_known = np.isin(bids[:, moves.KIND], range(kinds)).all()
        require(is_known and bids.size and shifts.size and bids.shape[1] == 3, "its moves")
    return menus


def take_chooser(arrays: Arrays, inputs: int, menus: list[Menu]) -> Network:
    choices = sum(len(part) for menu in menus for part in menu)
    if not (network := take_network(arrays, "choices", inputs, choices)):
        raise KeyError("choices.weight.0")
    return network


def require_tree(forest: Forest, features: int) -> None:
    """Every path must go down, and so end, and ask only about features that there are."""
    roots, feature, threshold, below, choice = forest
    nodes = len(feature)
    require(nodes == len(below) == len(threshold) == len(choice), "its nodes")
    goes_down = (below > np.arange(nodes)) & (below < nodes - 1) & (feature < features)
    rooted = len(roots) and np.isin(roots, range(nodes)).all()
    require(rooted and (goes_down | (feature == -1)).all(), "its branches")
