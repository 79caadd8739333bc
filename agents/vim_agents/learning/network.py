"""Small ReLU networks that run on NumPy alone, and the policies made of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vim_env.auction.observations import (
    PHASE,
    PRIVATE_SIZE,
    RIVAL_SIZE,
    THETA,
    TRUE_EXPERIENCE,
    TRUE_THETA,
    VALUE,
)
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel, kernel
from vim_env.policies.deviations import Traits

OUTPUTS = 3
"""The offsets of θ and of e from the truthful action, and a switch: see `deviate`."""

OFFSETS_ONLY = np.array([[0.5, 0, 0], [0, 0.5, 0]], np.float32)
"""From a learner's two actions to outputs that never touch the switch."""

_WIDEST = 6.0  # standard deviations
_CHUNK = 512  # Rows at a time, so that the hidden layers stay in the processor's cache.


def varied_columns(sample: np.ndarray) -> Ints:
    """Return the columns that are not constant, and repeat no earlier one."""
    first_of_kind = {column.tobytes(): at for at, column in reversed([*enumerate(sample.T)])}
    return np.array(
        [at for at in sorted(first_of_kind.values()) if np.ptp(sample[:, at])], np.int64
    )


class Scale(NamedTuple):
    """Standardises some columns, and bounds them: a count or a memory can leave any known range."""

    columns: Ints
    centre: Floats32
    weight: Floats32

    @classmethod
    def of(cls, sample: Floats32, columns: Ints, least_spread: Any = 0.0) -> "Scale":
        used = finite(sample[:, columns])
        weight = 1 / np.maximum(used.std(axis=0), least_spread).clip(1e-30)
        return cls(columns, used.mean(axis=0).astype(np.float32), weight.astype(np.float32))

    def __call__(self, raw: Floats32) -> Floats32:
        return _scaled(np.ascontiguousarray(raw), *self)


def finite(sample: Floats32) -> Floats:
    """A mechanism may mark "never" with an infinity or a NaN. For its scale, that counts as 0."""
    return np.nan_to_num(sample, posinf=0, neginf=0).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Network:
    """Each weight is (inputs, outputs). It reads as many leading columns as it has inputs."""

    weights: tuple[Floats32, ...]
    biases: tuple[Floats32, ...]

    @classmethod
    def from_model(cls, model: Any) -> "Network":
        """Copy the mean action of a stable-baselines3 `MlpPolicy` with ReLU layers."""
        layers = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
        return cls(
            tuple(layer.weight.detach().numpy().T.copy() for layer in layers),
            tuple(layer.bias.detach().numpy().copy() for layer in layers),
        )

    def after(self, matrix: Floats32, shift: Floats32) -> "Network":
        """Return the network that first maps its input x to x @ matrix + shift."""
        weight = self.weights[0]
        bias = self.biases[0]
        return Network(
            (matrix @ weight, *self.weights[1:]), (shift @ weight + bias, *self.biases[1:])
        )

    def before(self, matrix: Floats32) -> "Network":
        """Return the network that lastly maps its output y to y @ matrix."""
        return Network(
            (*self.weights[:-1], self.weights[-1] @ matrix),
            (*self.biases[:-1], self.biases[-1] @ matrix),
        )

    def __call__(self, observations: Floats32, added: Floats32 | None = None) -> Floats32:
        """`added` has a row for each observation, which is added to the first layer."""
        outputs = np.empty((len(observations), len(self.biases[-1])), np.float32)
        for start in range(0, len(outputs), _CHUNK):
            signal = observations[start : start + _CHUNK, : len(self.weights[0])]
            for layer, (weight, bias) in enumerate(
                zip(self.weights[:-1], self.biases, strict=False)
            ):
                signal = signal @ weight
                if added is not None and not layer:
                    signal += added[start : start + _CHUNK]
                rectify(signal, bias)
            outputs[start : start + _CHUNK] = signal @ self.weights[-1]
        return outputs + self.biases[-1]


@dataclass(frozen=True, eq=False)
class NetworkPolicy:
    """One network for the first report and one for the rounds. None stands for the truth."""

    opening: Network | None = None
    rounds: Network | None = None
    rivals: int | None = None
    """If set, the networks are shown only this many rivals: the strongest, in order."""

    @property
    def traits(self) -> Traits:
        return Traits(deterministic=True, lies_in_rounds=self.rounds is not None, steps=3)

    def times(self, factor: float) -> "NetworkPolicy":
        """Return the policy with all its outputs scaled."""
        scale = factor * np.eye(OUTPUTS, dtype=np.float32)
        opening, rounds = (each and each.before(scale) for each in (self.opening, self.rounds))
        return NetworkPolicy(opening, rounds, self.rivals)

    def outputs(self, observations: Floats32) -> Floats32:
        outputs = np.zeros((len(observations), OUTPUTS), np.float32)
        if self.rivals is not None:
            observations = strongest_rivals(np.ascontiguousarray(observations), self.rivals)
        opening = observations[:, PHASE] > 0
        for network, rows in (self.opening, opening), (self.rounds, ~opening):
            if network and rows.all():
                return network(observations)
            if network and rows.any():
                outputs[rows] = network(observations[rows])
        return outputs

    def __call__(self, observations: Floats32) -> Floats32:
        return deviate(observations, self.outputs(observations))


@allocating_kernel
def deviate(observations: Floats32, outputs: Floats32) -> Floats32:
    """Add the offsets to the truthful action, unless the switch is beyond ±1.

    The switch reports the highest or the lowest of everything. The best lie often jumps to one of
    these, and an offset would have to pass through worse reports to get there.
    """
    actions = observations[:, TRUE_THETA : TRUE_EXPERIENCE + 1].copy()
    for row in range(len(actions)):
        switch = outputs[row, 2]
        for part in range(2):
            moved = switch if abs(switch) > 1 else actions[row, part] + outputs[row, part]
            actions[row, part] = min(max(moved, -1), 1)
    return actions


@allocating_kernel
def strongest_rivals(observations: Floats32, most: int) -> Floats32:
    """Keep only the rivals with the highest values, in falling order of value."""
    rivals = (observations.shape[1] - PRIVATE_SIZE) // RIVAL_SIZE
    end = PRIVATE_SIZE + RIVAL_SIZE * min(most, rivals)
    rest = PRIVATE_SIZE + RIVAL_SIZE * rivals
    kept = observations[:, : end + observations.shape[1] - rest].copy()
    for column in range(kept.shape[1] - end):  # What is left of the rounds, and of any limits.
        for row in range(len(kept)):
            kept[row, end + column] = observations[row, rest + column]
    values = np.empty(rivals, np.float32)
    for row in range(len(kept) if rivals > 1 else 0):
        for rival in range(rivals):
            values[rival] = observations[row, PRIVATE_SIZE + RIVAL_SIZE * rival + VALUE - THETA]
        for target in range(PRIVATE_SIZE, end, RIVAL_SIZE):
            best = values.argmax()
            values[best] = -np.inf
            source = PRIVATE_SIZE + RIVAL_SIZE * best
            for column in range(RIVAL_SIZE):
                kept[row, target + column] = observations[row, source + column]
    return kept


@allocating_kernel
def _scaled(raw: Floats32, columns: Ints, centre: Floats32, weight: Floats32) -> Floats32:
    scaled = np.empty((len(raw), len(columns)), np.float32)
    for row in range(len(raw)):
        for at in range(len(columns)):
            value = (raw[row, columns[at]] - centre[at]) * weight[at]
            scaled[row, at] = min(max(value, -_WIDEST), _WIDEST) if value == value else 0.0
    return scaled


@kernel
def rectify(signal: Floats32, bias: Floats32) -> None:
    for row in range(len(signal)):
        for unit in range(len(bias)):
            signal[row, unit] = max(signal[row, unit] + bias[unit], np.float32(0))
