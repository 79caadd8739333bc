"""Random numbers that are a pure function of (episode key, purpose, counter).

An episode and its truthful twin share a key (common random numbers). So a bidder's n-th win brings
the same experience in whichever round it falls, values that move in every round are the same in the
same rounds, and both end together, however differently they are played.
"""

import numpy as np

from vim_env.base.arrays import Floats, Ints, Keys
from vim_env.base.errors import require_integer
from vim_env.base.jit import kernel
from vim_env.base.subroutines import inline_subroutine

TYPES, ENDING, MECHANISM, EXPERIENCE = range(4)
"""Purposes. Bidder i's experience has purpose EXPERIENCE + i."""


def root_key(seed: int | None, *labels: int) -> np.uint64:
    """Return the key of a family of episodes. Each seed and labels give an unrelated family."""
    if seed is not None:
        seed = require_integer("seed", seed, 0)
    return np.random.SeedSequence(seed, spawn_key=labels).generate_state(1, np.uint64)[0]


@inline_subroutine
def _scramble(key: np.uint64, counter: int) -> np.uint64:
    """Return output number `counter` of the SplitMix64 generator that starts from `key`."""
    bits = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_subroutine
def uniform(key: np.uint64, purpose: int, counter: int) -> float:
    """Return a number that is uniform between 0 and 1, and never either."""
    bits = _scramble(_scramble(key, purpose), counter)
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline_subroutine
def episode_key(root: np.uint64, row: int, serial: int) -> np.uint64:
    """Return the key of a row's episode with that serial number."""
    return _scramble(_scramble(root, row), serial)


def first_keys(root: np.uint64, start: int, count: int) -> Keys:
    """Return the keys of the first episodes of `count` rows, from row `start` on."""
    keys = np.empty(count, np.uint64)
    _write_first_keys(root, start, keys)
    return keys


@kernel
def _write_first_keys(root: np.uint64, start: int, keys: Keys) -> None:
    for at in range(len(keys)):
        keys[at] = episode_key(root, start + at, 0)


def uniforms(keys: Keys, purpose: int, first_counters: Ints, count: int) -> Floats:
    """Return (n, count) uniform numbers, each row from its own first counter on."""
    numbers = np.empty((len(keys), count))
    _write_uniforms(keys, purpose, first_counters, numbers)
    return numbers


@kernel
def _write_uniforms(keys: Keys, purpose: int, first_counters: Ints, numbers: Floats) -> None:
    for row in range(len(keys)):
        for column in range(numbers.shape[1]):
            numbers[row, column] = uniform(keys[row], purpose, first_counters[row] + column)
