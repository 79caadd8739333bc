"""Random numbers that are a pure function of (episode key, purpose, counter).

An episode and its truthful twin share a key (common random numbers). So a bidder's n-th win brings
the same experience in whichever round it falls, values that move in every round are the same in the
same rounds, and both end together, however differently they are played.
"""

import numpy as np

from vim_env.base.arrays import Floats, Ints, Keys
from vim_env.base.errors import require_integer
from vim_env.base.jit import allocating_kernel, inline_kernel

TYPES, ENDING, MECHANISM, EXPERIENCE = range(4)
"""Purposes. Bidder i's experience has purpose EXPERIENCE + i."""


def root_key(seed: int | None, *labels: int) -> np.uint64:
    """Return the key of a family of episodes. Each seed and labels give an unrelated family."""
    if seed is not None:
        seed = require_integer("seed", seed, 0)
    return np.random.SeedSequence(seed, spawn_key=labels).generate_state(1, np.uint64)[0]


@inline_kernel
def _scramble(key: np.uint64, counter: int) -> np.uint64:
    """Return output number `counter` of the SplitMix64 generator that starts from `key`."""
    bits = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline_kernel
def uniform(key: np.uint64, purpose: int, counter: int) -> float:
    """Return a number that is uniform between 0 and 1, and never either."""
    bits = _scramble(_scramble(key, purpose), counter)
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@allocating_kernel
def episode_keys(root: np.uint64, rows: Ints, serials: Ints) -> Keys:
    """Return the key of each row's episode with that serial number."""
    keys = np.empty(len(rows), np.uint64)
    for at in range(len(rows)):
        keys[at] = _scramble(_scramble(root, rows[at]), serials[at])
    return keys


def first_keys(root: np.uint64, start: int, count: int) -> Keys:
    """Return the keys of the first episodes of `count` rows, from row `start` on."""
    return episode_keys(root, np.arange(start, start + count), np.zeros(count, np.int64))


@allocating_kernel
def uniforms(keys: Keys, purpose: int, first_counters: Ints, count: int) -> Floats:
    """Return (n, count) uniform numbers, each row from its own first counter on."""
    numbers = np.empty((len(keys), count))
    for row in range(len(keys)):
        for column in range(count):
            numbers[row, column] = uniform(keys[row], purpose, first_counters[row] + column)
    return numbers
