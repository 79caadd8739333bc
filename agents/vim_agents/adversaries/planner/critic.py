"""Estimate what a state of the auction is worth to the liar, from one round on.

The planner chooses a move by its reward and by the worth of the state that it leads to. That worth
varies far more with the bidders' types and luck than with anything that the liar has done. So
episodes come in groups that share their types and luck, and differ only in the liar's moves. Only
differences within a group are fitted, as in a regression with fixed effects. They are all that a
choice between moves depends on, and they are free of most of the noise.

A small ReLU network learns the shapes, with a few steps of Adam in each round. Ridge regression
then weighs its last layer and the plain inputs, so that a debt, which is linear, is valued exactly.
The network is written out here, since torch's overhead on so small a one is several times the work.
"""

from typing import NamedTuple

import numpy as np

from vim_agents.learning.network import Network, Scale, finite, rectify, varied_columns
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel, kernel

_WIDTH = 32  # A wider network learns finer shapes, and slows every round.
_RATE = 0.01  # High, as each round gets only a few updates.
_UPDATES = 16  # This many are made for each 1,024 states. The first fit gets six times as many.
_BATCH = 256
_MOST_INPUTS = 96  # More inputs from a large memory would slow the fits, and add noise.
_PENALTIES = 10.0 ** np.arange(-5, 1)  # The ridge penalties to choose among.
_SHORTCUT = 30.0  # The network's output enters the regression this large, so it is hardly shrunk.


class _Fit(NamedTuple):
    """A state is worth unit × (network(x) + linear · x), where x is its scaled inputs."""

    scale: Scale
    network: Network
    linear: Floats32
    unit: float


class Critic:
    """Fit it to each round in turn, going backwards. Each fit starts from the one before."""

    def __init__(self, sample: Floats32, group: int, random: np.random.Generator) -> None:
        """`sample` holds inputs from all the rounds. Each `group` rows in a row are one group."""
        bounded = finite(sample)
        self._used = varied_columns(bounded)[:_MOST_INPUTS]
        self._group = group
        self._floor = 0.05 * bounded[:, self._used].std(axis=0)
        self._random = random
        inputs = len(self._used)
        # The rows hold all the weights, and then the two moments that Adam keeps for each.
        self._numbers = np.zeros((3, (inputs + _WIDTH + 3) * _WIDTH), np.float32)
        for weight in _layers(self._numbers[0], inputs)[:3]:
            weight[:] = random.standard_normal(weight.shape) / max(len(weight), 1) ** 0.5
        self._updates = 0
        self._fit: _Fit | None = None
        self._means = np.zeros(0)
        self._reach = (0.0, 0.0)

    @property
    def is_fitted(self) -> bool:
        """Whether the last fit found any difference between the states within a group."""
        return self._fit is not None

    def __call__(self, inputs: Floats32, rows: Ints) -> Floats:
        """Return how much more each state is worth than the mean of its group.

        `rows` has, for each state, a row of the last fit that belongs to the same group.

        No value goes beyond those that were fitted. The best of many moves would seek out any wild
        extrapolation, and each round's fit would then enlarge it.
        """
        return (self._predict(inputs) - self._means[rows // self._group]).clip(*self._reach)

    def fit(self, inputs: Floats32, worth: Floats, rounding: float) -> Floats:
        """Fit the `worth` of these states, and return their fitted values within their groups."""
        differences = within_groups(worth, self._group)
        self._fit = None
        if len(self._used) and np.abs(differences).max() > rounding:
            self._fit = self._learn(inputs, differences)
        if self._fit is None:
            return np.zeros(len(worth))
        predicted = self._predict(inputs).reshape(-1, self._group)
        self._means = predicted.mean(axis=1)
        self._reach = (differences.min(), differences.max())
        return (predicted - self._means[:, None]).ravel().clip(*self._reach)

    def _predict(self, inputs: Floats32) -> Floats:
        assert self._fit is not None
        scale, network, linear, unit = self._fit
        scaled = scale(inputs)
        return unit * (network(scaled)[:, 0] + scaled @ linear).astype(np.float64)

    def _learn(self, inputs: Floats32, differences: Floats) -> _Fit | None:
        scale = Scale.of(inputs, self._used, self._floor)
        unit = float(differences.std())
        count = len(self._used)
        x = scale(inputs).reshape(-1, self._group, count)
        y = (differences / unit).astype(np.float32).reshape(-1, self._group)
        # A group whose states all have the same inputs teaches nothing.
        has_differences = (x != x[:, :1]).any(axis=(1, 2))
        if not has_differences.any():
            return None
        x = x[has_differences]
        y = y[has_differences]
        updates = int(_UPDATES * (1 if self._updates else 6) * max(len(inputs) / 1024, 1))
        batches = self._random.integers(len(x), size=(updates, _BATCH // self._group))
        _train(self._numbers, x, y, batches, self._updates)
        self._updates += updates

        # Refit the last layer by ridge regression, together with a linear term in the inputs.
        first, second, last, *biases = (each.copy() for each in _layers(self._numbers[0], count))
        x = x.reshape(-1, count)
        hidden = np.maximum(np.maximum(x @ first + biases[0], 0) @ second + biases[1], 0)
        parts = np.column_stack([x, hidden, _SHORTCUT * hidden @ last]).astype(np.float64)
        weights = _ridge(within_groups(parts, self._group), y.ravel()).astype(np.float32)
        last = weights[count:-1] + _SHORTCUT * weights[-1] * last
        network = Network((first, second, last[:, None]), (*biases, np.zeros(1, np.float32)))
        return _Fit(scale, network, weights[:count], unit)


def within_groups(values: Floats, group: int) -> Floats:
    """Subtract each group's mean."""
    grouped = values.reshape(-1, group, *values.shape[1:])
    return (grouped - grouped.mean(axis=1, keepdims=True)).reshape(values.shape)


def _ridge(x: Floats, y: Floats) -> Floats:
    """Return the weights, with the penalty that generalised cross-validation chooses.

    Each degree of freedom is counted three times, since the rows of a group, and those of nearby
    rounds, share their noise. One eigendecomposition of XᵀX serves for all the penalties.
    """
    eigenvalues, axes = np.linalg.eigh(x.T @ x)
    projections = axes.T @ (x.T @ y)
    inverses = 1 / (eigenvalues + len(y) * _PENALTIES[:, None])
    squared_errors = y @ y - (projections**2 * inverses * (2 - eigenvalues * inverses)).sum(axis=1)
    freedom_left = np.maximum(1 - 3 * (eigenvalues * inverses).sum(axis=1) / len(y), 1e-3)
    best_penalty = np.argmin(np.maximum(squared_errors, 0) / freedom_left**2)
    return axes @ (projections * inverses[best_penalty])


@allocating_kernel
def _layers(numbers: Floats32, inputs: int) -> tuple[Floats32, ...]:
    """Return views of the three layers' weights, and of the first two's biases."""
    rows = numbers.reshape(-1, _WIDTH)
    return rows[:inputs], rows[inputs:-3], rows[-3], rows[-2], rows[-1]


@allocating_kernel
def _train(numbers: Floats32, x: Floats32, y: Floats32, batches: Ints, before: int) -> None:
    """Take one step of Adam on each batch of groups, after `before` steps in earlier fits.

    `numbers` holds the weights and Adam's two moments, and is changed in place. `x` has the shape
    (groups, rows in a group, inputs). Each name that begins with `to_` holds the gradient of the
    squared error with respect to those weights.
    """
    group = x.shape[1]
    inputs = x.shape[2]
    slopes = np.empty_like(numbers[0])
    first, second, last, first_bias, second_bias = _layers(numbers[0], inputs)
    to_first, to_second, to_last, to_first_bias, to_second_bias = _layers(slopes, inputs)
    for done in range(len(batches)):
        seen = x[batches[done]].reshape(-1, inputs)
        wanted = y[batches[done]].ravel()

        # The forward pass gives the errors, from which each group's mean is taken away.
        one = seen @ first
        rectify(one, first_bias)
        two = one @ second
        rectify(two, second_bias)
        errors = two @ last - wanted
        for start in range(0, len(errors), group):
            mean = errors[start : start + group].mean()
            for row in range(start, start + group):
                errors[row] = (errors[row] - mean) / len(errors)

        # The backward pass reuses `two` for the gradient at the second layer.
        np.dot(errors, two, to_last)
        for row in range(len(two)):
            for unit in range(_WIDTH):
                two[row, unit] = errors[row] * last[unit] * (two[row, unit] > 0)
        np.dot(one.T, two, to_second)
        back = two @ second.T
        to_first_bias[:] = to_second_bias[:] = 0
        for row in range(len(back)):
            for unit in range(_WIDTH):
                back[row, unit] *= one[row, unit] > 0
                to_first_bias[unit] += back[row, unit]
                to_second_bias[unit] += two[row, unit]
        np.dot(seen.T, back, to_first)

        # The rate falls within each fit, and has Adam's correction for its first steps.
        step = before + done + 1
        size = _RATE * (1 - 0.9 * done / len(batches)) * np.sqrt(1 - 0.99**step) / (1 - 0.9**step)
        _adam(numbers[0], numbers[1], numbers[2], slopes, np.float32(size))


@kernel
def _adam(
    weights: Floats32, means: Floats32, squares: Floats32, slopes: Floats32, size: np.float32
) -> None:
    for at in range(len(slopes)):
        slope = slopes[at] + np.float32(1e-12)
        means[at] += np.float32(0.1) * (slope - means[at])
        squares[at] += np.float32(0.01) * (slope * slope - squares[at])
        weights[at] -= size * means[at] / (np.sqrt(squares[at]) + np.float32(1e-6))
