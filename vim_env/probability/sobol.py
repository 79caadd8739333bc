"""256 scrambled Sobol points, which cover the unit cube more evenly than random ones do.

SciPy has such points too, but importing `scipy.stats` takes longer than a small exact check. The
direction numbers are those of Joe and Kuo (2008), and the scrambling is Owen's nested one, both as
`scipy.stats.qmc.Sobol` cites them.

SciPy's cheaper linear scrambling would not do. With it, all blocks of points often have the very
same mean, although that mean is off. A standard error from the blocks would then be 0.
"""

import numpy as np

from vim_env.base.arrays import Floats, Ints

_LEVELS = 8  # There are 2 to this power of points.
POINTS = 2**_LEVELS

_DIRECTION_NUMBERS = (
    (1, 1, 1, 1, 1, 1, 1, 1),
    (1, 3, 5, 15, 17, 51, 85, 255),
    (1, 3, 3, 9, 29, 23, 71, 197),
    (1, 3, 1, 5, 31, 29, 81, 147),
    (1, 1, 1, 11, 31, 55, 61, 157),
    (1, 1, 3, 3, 25, 9, 43, 251),
    (1, 3, 5, 13, 11, 37, 31, 227),
    (1, 1, 5, 5, 17, 9, 9, 45),
)


def sobol_points(dimensions: int, seed: int) -> Floats:
    """Return an array of shape (POINTS, dimensions), in which each point by itself is uniform.

    Along every axis, the first 2^k points fall in 2^k different cells of equal width.
    """
    random = np.random.default_rng(seed)
    return np.column_stack([_coordinates(axis, random) for axis in range(dimensions)])


def _coordinates(axis: int, random: np.random.Generator) -> Floats:
    levels = np.arange(_LEVELS)
    if axis < len(_DIRECTION_NUMBERS):
        numbers = np.array(_DIRECTION_NUMBERS[axis])
    else:  # Any odd numbers of these sizes keep the axis itself even.
        numbers = 2 * random.integers(2**levels) + 1
    cells = _combine(numbers << (_LEVELS - 1 - levels), np.arange(POINTS))
    # Each binary digit is flipped by a coin of its own for every value of the digits before it.
    scrambled = cells.copy()
    for level in range(_LEVELS):
        coins = random.integers(2, size=2**level)
        scrambled ^= coins[cells >> (_LEVELS - level)] << (_LEVELS - 1 - level)
    # No two points share a cell, so all their later digits are independent.
    return np.asarray((scrambled + random.random(POINTS)) / POINTS)


def _combine(parts: Ints, choices: Ints) -> Ints:
    """For each choice, return the exclusive or of the parts that its bits pick, lowest first."""
    is_picked = (choices[:, None] >> np.arange(len(parts))) & 1
    return np.bitwise_xor.reduce(parts * is_picked, axis=1)
