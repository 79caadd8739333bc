"""Each arm's excess over the others at the start states, when at most three arms are in play.

Every episode's entry fees need this. It gives the same bits as `maxima.sweep` followed by
`maxima.all_excesses`, but in far less time: whatever does not depend on s is worked out once,
and so few lists of atoms can be merged without a tree.
"""

from typing import NamedTuple

import numpy as np

from vim_env.bandit.arms import FIRST, SCALE, SHIFT, START, Arms, slot_sizes
from vim_env.bandit.maxima import ALMOST_ZERO, NEGLIGIBLE, bits_of, is_less, level_of
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.subroutines import inline_subroutine, subroutine

# Rows of `Starts.atoms`. A column is an atom; F⁻ and F are its arm's chances of a lower atom, and
# of this one or a lower.
# Its value in the table, and that value's derivative in s.
_VALUE = 0
_RISE = 1
# F⁻, and F⁻ / F.
_FACTOR = 2
_RATIO = 3
# 1 / F⁻ − 1 / F, and F times that.
_SHARE = 4
_SLOPE_SHARE = 5
# Work space: as in `maxima`, and the integral of _PRODUCT.
_LEVEL = 6
_PRODUCT = 7
_AREA = 8
# Rows of `Starts.merged`, work space: each atom's sort key, and the atoms from the highest down.
_KEY, _ORDER = range(2)


class Starts(NamedTuple):
    """The start laws of all arms, end to end, with a blank column after each."""

    offsets: Ints  # By arm, and one more: its first column. Empty if some arm has no table.
    atoms: Floats
    merged: Ints


def start_laws(arms: Arms) -> Starts:
    if slot_sizes(arms.layout).any():
        return Starts(np.zeros(0, np.int64), np.zeros((9, 0)), np.zeros((2, 0), np.int64))
    spans = arms.spans[arms.layout[:, START]]
    offsets = np.concatenate([[0], (spans[:, 1] - spans[:, 0] + 1).cumsum()])
    atoms = np.zeros((9, offsets[-1]))
    for offset, (first, last) in zip(offsets.tolist(), spans.tolist(), strict=False):
        value, below, rise = arms.atoms[first:last].T
        factor = np.maximum(below, ALMOST_ZERO)
        before = np.concatenate([[1.0], factor[:-1]])
        share = (before - factor) / (before * factor)
        rows = value, rise, factor, factor / before, share, share * before
        atoms[:_LEVEL, offset : offset + len(value)] = rows
    return Starts(offsets, atoms, np.zeros((2, offsets[-1]), np.int64))


@subroutine
def start_excesses(arms: Arms, starts: Starts, wanted: Bools, totals: Floats) -> bool:
    """Write the `wanted` arms' rows of `totals`, and return True, if few enough arms are in play.

    Every arm must hold its start state, or be out.
    """
    offsets, atoms, merged = starts
    if not len(offsets):
        return False
    count = 0
    one = -1
    two = -1
    three = -1
    for arm in range(len(totals)):
        totals[arm, 0] = totals[arm, 1] = 0.0
        if level_of(arms, arm, arms.layout[arm, FIRST]) > 0:
            count, one, two, three = count + 1, arm, one, two
    if not 0 < count <= 3:
        return count == 0

    mask = 3 if count == 3 else count - 1  # Levels that `maxima.sweep` cannot tell apart tie here.
    for arm in (one, two, three):
        if arm >= 0:
            scale = arms.affine[arm, SCALE]
            shift = arms.affine[arm, SHIFT]
            for atom in range(np.uint64(offsets[arm]), np.uint64(offsets[arm + 1] - 1)):
                atoms[_LEVEL, atom] = level = max(0.0, scale * atoms[_VALUE, atom] + shift)
                merged[_KEY, atom] = bits_of(level) & ~mask
    firsts = offsets[one], offsets[two], offsets[three]
    if count == 1:  # With a constant for `count`, each call compiles to a loop of its own.
        size, stops = _merge(atoms, merged, firsts, 1)
    elif count == 2:
        size, stops = _merge(atoms, merged, firsts, 2)
    else:
        size, stops = _merge(atoms, merged, firsts, 3)

    area = below = 0.0
    for step in range(size - 1, -1, -1):
        at = np.uint64(merged[_ORDER, np.uint64(step)])
        area = area + atoms[_PRODUCT, at] * (atoms[_LEVEL, at] - below)
        below = atoms[_LEVEL, at]
        atoms[_AREA, at] = area
    for place in range(count):
        arm = (one, two, three)[place]
        total = 0.0
        slope = 0.0
        if wanted[arm]:
            for column in range(stops[place] - 1, firsts[place] - 1, -1):
                at = np.uint64(column)
                total += atoms[_SHARE, at] * atoms[_AREA, at]
                slope += atoms[_SLOPE_SHARE, at] * atoms[_PRODUCT, at] * atoms[_RISE, at]
            totals[arm, 0] = total
            totals[arm, 1] = slope
    return True


@inline_subroutine
def _merge(
    atoms: Floats, merged: Ints, firsts: tuple[int, int, int], count: int
) -> tuple[np.int64, tuple[np.int64, ...]]:
    """Fill in _ORDER and _PRODUCT for `count` lists; return the length, and where each list stops.

    The earlier list wins a tie. No branch depends on the data, as none could be predicted.
    """
    i = np.uint64(firsts[0])
    j = np.uint64(firsts[1])
    k = np.uint64(firsts[2])
    size = zero = np.uint64(0)
    product = smallest = 1.0
    while product > NEGLIGIBLE * smallest:
        a = merged[_KEY, i]
        b = merged[_KEY, j] if count > 1 else 0
        c = merged[_KEY, k] if count > 2 else 0
        if (a | b | c) == 0:
            break
        ab = is_less(a, b) if count > 1 else zero
        ac, bc = (is_less(a, c), is_less(b, c)) if count > 2 else (zero, zero)
        from_i = (ab | ac) ^ np.uint64(1)
        from_j = ab & ~bc
        from_k = ac & bc
        at = min(_if_taken(i, from_i), _if_taken(j, from_j), _if_taken(k, from_k))
        i = i + from_i
        j = j + from_j
        k = k + from_k
        product = product * atoms[_RATIO, at]
        smallest = min(smallest, atoms[_FACTOR, at])
        atoms[_PRODUCT, at] = product
        merged[_ORDER, size] = at
        size += np.uint64(1)
    return np.int64(size), (np.int64(i), np.int64(j), np.int64(k))


@inline_subroutine
def _if_taken(cursor: np.uint64, taken: np.uint64) -> np.uint64:
    """Return the cursor if `taken` is 1, and else a huge number, without a branch."""
    return cursor | ((taken ^ np.uint64(1)) << np.uint64(63))
