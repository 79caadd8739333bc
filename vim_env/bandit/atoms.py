"""A surrogate law is a run of rows in an array of atoms, in falling order of value.

The first atom is the state's index. When rewards are s × slope + intercept, each atom also
carries the derivative of its value in s. While a law is being built, its columns are
(VALUE, MASS, MOMENT), where the moment is mass × derivative. `publish` turns them into
(VALUE, BELOW, SLOPE), where BELOW is the chance of a lower atom.
"""

from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.subroutines import inline_subroutine, subroutine

VALUE, MASS, MOMENT = 0, 1, 2
BELOW, SLOPE = MASS, MOMENT


class Graph(NamedTuple):
    """A chain in compressed rows: the moves of x are `move_start[x]` up to `move_start[x + 1]`."""

    move_start: Ints
    successor: Ints
    probability: Floats


@inline_subroutine
def mix(law: Floats, other: Floats, weight: float, out: Floats) -> int:
    """Write law + weight × other to `out`, joining equal values, and return its length."""
    one = np.uint64(1)  # Unsigned positions spare the test for negative ones.
    i = j = count = np.uint64(0)
    while i < np.uint64(len(law)) and j < np.uint64(len(other)):
        value, other_value = law[i, VALUE], other[j, VALUE]
        first, second = not value < other_value, not other_value < value  # NaN moves both on.
        out[count, VALUE] = max(value, other_value)
        out[count, MASS] = first * law[i, MASS] + second * weight * other[j, MASS]
        out[count, MOMENT] = first * law[i, MOMENT] + second * weight * other[j, MOMENT]
        i, j, count = i + np.uint64(first), j + np.uint64(second), count + one
    length = int(np.int64(count))
    length += copy(law[i:], 1.0, out[length:])
    return length + copy(other[j:], weight, out[length:])


@inline_subroutine
def copy(law: Floats, weight: float, out: Floats) -> int:
    """Write weight × law to `out`, which may overlap it from the left, and return its length."""
    for atom in range(len(law)):
        out[atom, VALUE] = law[atom, VALUE]
        out[atom, MASS] = weight * law[atom, MASS]
        out[atom, MOMENT] = weight * law[atom, MOMENT]
    return len(law)


@subroutine
def merge_neighbours(law: Floats, coarseness: float) -> tuple[int, float]:
    """Merge runs of atoms into their means, in place, sparing the first.

    A run grows while its mass × width is within `coarseness` × the law's width. Returns the new
    length, and the most by which E[(Z − g)⁺] has fallen at any g. It rises at none.
    """
    limit = coarseness * (law[0, VALUE] - law[-1, VALUE])
    count, atom, error = 1, 1, 0.0
    while atom < len(law):
        top = bottom = law[atom, VALUE]
        mass, moment, drop = law[atom, MASS], law[atom, MOMENT], 0.0
        atom += 1
        while atom < len(law) and (mass + law[atom, MASS]) * (top - law[atom, VALUE]) <= limit:
            bottom = law[atom, VALUE]
            mass, moment = mass + law[atom, MASS], moment + law[atom, MOMENT]
            drop += law[atom, MASS] * (top - bottom)
            atom += 1
        if drop > 0:
            error = max(error, drop * (1 - drop / mass / (top - bottom)))
            top = max(top - drop / mass, bottom)
        law[count, VALUE], law[count, MASS], law[count, MOMENT] = top, mass, moment
        count += 1
    return count, error


@inline_subroutine
def publish(law: Floats) -> None:
    """Turn a finished law's columns into (VALUE, BELOW, SLOPE), in place."""
    below = 0.0
    for atom in range(len(law) - 1, -1, -1):
        mass = law[atom, MASS]
        law[atom, SLOPE] = law[atom, MOMENT] / mass if mass > 0 else 0.0
        law[atom, BELOW] = below
        below += mass
