"""Which episode comes next in each row of a batch."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from vim_env.base.arrays import Ints, Keys
from vim_env.base.errors import InputError
from vim_env.base.jit import kernel
from vim_env.probability import streams

Seeds: TypeAlias = int | Sequence[int | None] | None


class EpisodeKeys:
    """An episode's key follows from a seed, a lane and how many episodes the lane has had.

    With one seed for the batch, a row's lane is its number. With a seed for each row, every lane
    is 0, so the row plays the episodes of a lone environment with that seed.
    """

    def __init__(self, size: int) -> None:
        self._roots = np.zeros(size, np.uint64)
        self._lanes = np.arange(size)
        self._serials = np.zeros(size, np.int64)
        self.is_seeded = False
        """If not, the next reset takes entropy. That is done late, so that copies differ."""

    def seed(self, seed: Seeds, rows: Ints) -> None:
        """Seed these rows. None leaves a row's sequence to go on."""
        if isinstance(seed, list | tuple | range | np.ndarray):
            if len(seed) != len(self._roots):
                raise InputError(
                    f"There are {len(seed)} seeds; give one, or one for each of "
                    f"{len(self._roots)} environments."
                )
            given = [row for row in rows if seed[row] is not None]
            roots = [streams.root_key(seed[row]) for row in given]
            self.seed(None, rows)
            self._roots[given] = roots
            self._lanes[given] = 0
            self._serials[given] = 0
        elif seed is not None or not self.is_seeded:
            self._roots[rows] = streams.root_key(seed)  # type: ignore[arg-type]
            self._lanes[rows] = rows
            self._serials[rows] = 0
            self.is_seeded = True

    def next(self, rows: Ints) -> Keys:
        return self._next(rows, self._serials)

    def peek(self, row: int, count: int) -> Keys:
        """Return the row's next keys, without using them up."""
        return self._next(np.full(count, row), self._serials.copy())

    def _next(self, rows: Ints, serials: Ints) -> Keys:
        keys = np.empty(len(rows), np.uint64)
        _write_next_keys(self._roots, self._lanes, serials, rows, keys)
        return keys


@kernel
def _write_next_keys(roots: Keys, lanes: Ints, serials: Ints, rows: Ints, keys: Keys) -> None:
    for at in range(len(rows)):
        row = rows[at]
        keys[at] = streams.episode_key(roots[row], lanes[row], serials[row])
        serials[row] += 1
