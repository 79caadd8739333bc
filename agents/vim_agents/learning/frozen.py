"""A policy that knows which seats it fits, and its file.

Format 1 is a NumPy `.npz` archive, read without pickle. `about` is a JSON text with `format`,
`scenario`, `information`, `seats` and, for a scripted lie, `script`. A network's layers are the
float32 arrays `opening.weight.0`, `opening.bias.0`, …, and likewise for `rounds`.
"""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field

from vim_agents.formats import read_archive, reading, write_archive
from vim_agents.learning.network import OUTPUTS, Network, NetworkPolicy
from vim_agents.learning.script import Script
from vim_env.auction.deviations import traits_of
from vim_env.auction.observations import observation_size
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError
from vim_env.base.files import require_free
from vim_env.model.scenario import Scenario

FORMAT = 1

Seat = list[tuple[float, float, int, int]]
"""For the bidder, then each rival that it sees: the prior's ends, its states and public states."""


class _About(BaseModel):
    scenario: str
    information: Literal["private", "full"]
    seats: list[Annotated[Seat, Field(min_length=1)]] = Field(min_length=1)
    script: Script | None = None


class FrozenPolicy:
    """Call it on one observation, or on a batch, to get the action or actions."""

    def __init__(self, rule: NetworkPolicy | Script, about: _About) -> None:
        self._rule, self._about = rule, about
        self.information: str = about.information
        self.traits = traits_of(rule)
        self._size = observation_size(len(about.seats[0]), about.information)

    def __call__(self, observations: ArrayLike) -> Floats32:
        seen = np.asarray(observations, dtype=np.float32)
        if seen.ndim not in (1, 2) or seen.shape[-1] < self._size:
            raise InputError(
                f"The policy reads observations of {self._size} numbers, but got shape "
                f"{seen.shape}; make the environment with information={self.information!r}."
            )
        actions = self._rule(np.ascontiguousarray(np.atleast_2d(seen)[:, : self._size]))
        return actions if seen.ndim == 2 else actions[0]

    def predict(self, observations: ArrayLike, *_: Any, **__: Any) -> tuple[Floats32, None]:
        """Act as a stable-baselines3 model does, for its `evaluate_policy`."""
        return self(observations), None

    def fits(self, scenario: Scenario, bidder: int) -> bool:
        return _seat(scenario, bidder, self.information) in self._about.seats

    def require_fit(self, scenario: Scenario, bidder: int) -> None:
        if not self.fits(scenario, bidder):
            raise InputError(
                f"The policy does not fit {scenario.label(bidder)} of {scenario.name}. It was made "
                f"on {self._about.scenario} for {_describe(self._about.seats[0])}, and this seat "
                f"has {_describe(_seat(scenario, bidder, self.information))}."
            )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        require_free(Path(path), overwrite)
        about = {"format": FORMAT, **self._about.model_dump(mode="json")}
        arrays: dict[str, Any] = {}
        for part in ("opening", "rounds"):
            if network := getattr(self._rule, part, None):
                for at, layer in enumerate(zip(network.weights, network.biases, strict=True)):
                    arrays[f"{part}.weight.{at}"], arrays[f"{part}.bias.{at}"] = layer
        write_archive(Path(path), about, arrays)


def freeze(
    rule: NetworkPolicy | Script, scenario: Scenario, bidders: Iterable[int], information: str
) -> FrozenPolicy:
    about = {
        "scenario": scenario.name,
        "information": information,
        "seats": [_seat(scenario, bidder, information) for bidder in bidders],
        "script": rule if isinstance(rule, Script) else None,
    }
    return FrozenPolicy(rule, _About.model_validate(about))


def load_policy(path: str | os.PathLike[str]) -> FrozenPolicy:
    """Read a policy that `train` or `audit` saved. No code in the file can run."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder; name a policy in it, such as bidder_0.npz.")
    if Path(path).suffix == ".zip":
        raise InputError(
            f"{path} is no saved policy; open a stable-baselines3 model with PPO.load."
        )
    with reading(Path(path), "saved policy"):
        fields, arrays = read_archive(Path(path), FORMAT)
        if "updates" in fields:
            raise InputError(f"{path} is a checkpoint; the policies are the other files beside it.")
        about = _About.model_validate(fields)
        size = observation_size(len(about.seats[0]), about.information)
        networks = [_take_network(arrays, part, size) for part in ("opening", "rounds")]
        if arrays or (about.script is None) != any(networks):
            raise ValueError("its arrays are not the layers of a policy")
        if about.script and not np.isfinite(dataclasses.astuple(about.script)[:-1]).all():
            raise ValueError("its script holds a number that is not finite")
        return FrozenPolicy(about.script or NetworkPolicy(*networks), about)


def _take_network(arrays: dict[str, np.ndarray], part: str, inputs: int) -> Network | None:
    weights: list[Floats32] = []
    biases: list[Floats32] = []
    while (name := f"{part}.weight.{len(weights)}") in arrays:
        weight = arrays.pop(name).astype(np.float32)
        bias = arrays.pop(name.replace("weight", "bias")).astype(np.float32)
        if bias.ndim != 1 or weight.shape != (inputs, len(bias)):
            raise ValueError(f"{name} has shape {weight.shape}, which does not fit its neighbours")
        if not (np.isfinite(weight).all() and np.isfinite(bias).all()):
            raise ValueError(f"{name} or its bias holds a number that is not finite")
        weights.append(weight)
        biases.append(bias)
        inputs = len(bias)
    if weights and inputs != OUTPUTS:
        raise ValueError(f"its {part} network has {inputs} outputs, not {OUTPUTS}")
    return Network(tuple(weights), tuple(biases)) if weights else None


def _seat(scenario: Scenario, bidder: int, information: str) -> Seat:
    seen = [scenario.bidders[bidder]]
    if information == "full":
        seen += scenario.bidders[:bidder] + scenario.bidders[bidder + 1 :]
    return [(b.prior.low, b.prior.high, b.chain.size, len(b.chain.private_counts)) for b in seen]


def _describe(seat: Seat) -> str:
    parts = [
        f"types from {low:g} to {high:g} with {states:,} states" for low, high, states, _ in seat
    ]
    rivals = "; ".join(parts[1:4]) + ("; …" if len(parts) > 4 else "")
    return parts[0] + (f" (rivals: {rivals})" if rivals else "")
