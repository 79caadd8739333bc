"""The law of Y = max(0, Z₁, …) over the arms' current surrogates, with any one arm left out.

One sweep down through all atoms records the product of the arms' distribution functions. To leave
an arm out is to divide by its factor, so k arms cost little more than their atoms.
"""

from typing import NamedTuple

import numpy as np

from vim_env.bandit.arms import FIRST, LAST, SCALE, SHIFT, SIZE, START, Arms, slot_sizes
from vim_env.bandit.atoms import BELOW, SLOPE, VALUE
from vim_env.base.arrays import Floats, Ints
from vim_env.base.subroutines import inline_subroutine, subroutine

# Columns of `Scan.steps`, which has a row for each atom of each arm, from the highest value down.
LEVEL = 0  # The atom's value.
PRODUCT = 1  # The chance that every arm's surrogate lies below this atom.
OWNER = 2  # The arm that the atom belongs to.
BEFORE = 3  # That arm's chance of this atom or a lower one.
FACTOR = 4  # That arm's chance of a lower atom.
RISE = 5  # The derivative of the atom's value in s.
# `leave_out` fills in two more, for Y without one arm, and notes that arm as the last row's OWNER.
CDF = 6  # The chance that this Y lies below the atom.
AREA = 7  # The integral of its distribution function, from 0 to the atom.

# The arms' lists of atoms are merged with a tree of losers (Knuth's k-way merge), an arm to a leaf.
_ARM, _CURSOR = range(2)  # Rows of `Scan.leaves`: the leaf's arm, and its highest unmerged atom.
# Rows of `Scan.tree`. By node: the loser and the winner of its match. By leaf: the atom after its
# cursor, and its arm's latest FACTOR.
_LOSERS, _WINNERS, _UPCOMING, _FACTORS = range(4)

ALMOST_ZERO = 1e-100  # Stands in for a factor of 0, so that it can be divided out again.
NEGLIGIBLE = 1e-17  # A chance that is lost in rounding beside 1.
NOBODY = -1
_MEMO_ROWS = 2**14


class Scan(NamedTuple):
    """Work space. The three arrays of `sweep` are laid out as the constants above say."""

    s: Floats  # By arm, as is the next: for the caller to note what it will hold.
    states: Ints
    steps: Floats
    leaves: Ints
    tree: Floats
    keys: Ints  # For `_maximum_of_two`, a row for each arm: its levels, as `bits_of` gives them.
    chances: Floats  # The same: its chance of each atom or a lower one.
    memo: (
        np.ndarray
    )  # A hash table of E[Y]; see `_recall`. It has no rows if some arm has no table.
    negligible: float  # A sweep ends once the chance of a lower Y is this small.


def new_sweep(arms: Arms, negligible: float = NEGLIGIBLE) -> Scan:
    lengths = arms.spans[:, 1] - arms.spans[:, 0]
    slots = slot_sizes(arms.layout).tolist()
    longest = [
        slot or lengths[start : start + size].max()
        for slot, (start, size) in zip(slots, arms.layout[:, [START, SIZE]].tolist(), strict=True)
    ]
    count = len(longest)
    pair = (2, max(longest) + 1)
    remembers = count > 2 and not any(slots)
    return Scan(
        np.empty(count),
        np.empty(count, np.int64),
        np.empty((sum(longest) + 1, 8)),
        np.empty((2, count), np.int64),
        np.empty((4, 4 * count)),
        np.empty(pair, np.int64),
        np.empty(pair),
        np.zeros((_MEMO_ROWS * remembers, 3), np.uint64),
        negligible,
    )


@inline_subroutine
def bits_of(level: float) -> np.int64:
    """Return a float's bits. From 0 up they keep the order, and compare faster."""
    return np.float64(level).view(np.int64)


@inline_subroutine
def is_less(bits: int, other: int) -> np.uint64:
    """Return 1 or 0, for two `bits_of`. The compiler would make a slow branch of a comparison."""
    return (np.uint64(bits) - np.uint64(other)) >> np.uint64(63)


@inline_subroutine
def level_of(arms: Arms, arm: int, atom: int) -> float:
    """Return an atom's value, or 0 if that is more or the arm's atoms have run out."""
    if atom >= arms.layout[arm, LAST]:
        return 0.0
    value = arms.atoms[np.uint64(atom), VALUE]
    return max(arms.affine[arm, SCALE] * value + arms.affine[arm, SHIFT], 0.0)


@inline_subroutine
def _ticket(level: float, leaf: int | np.integer, mask: int) -> float:
    """Return the level with the leaf's number in its last bits.

    One float then says both how high an atom is and whose, so `max` picks a match's winner.
    """
    if level == 0:
        return 0.0
    return np.int64(bits_of(level) & ~mask | leaf).view(np.float64)


@subroutine
def sweep(arms: Arms, work: Scan, skip: int) -> np.int64:
    """Record the steps of all arms but `skip`, and a last one at level 0; return their number.

    If no arm is skipped, go on for as long as the product matters with any one factor removed.
    """
    steps = work.steps
    leaves = work.leaves
    tree = work.tree
    size = 0
    for arm in range(len(arms.layout)):
        if arm != skip and level_of(arms, arm, arms.layout[arm, FIRST]) > 0:
            leaves[_ARM, size], leaves[_CURSOR, size] = arm, arms.layout[arm, FIRST]
            size += 1
    width = 1
    while width < size:
        width *= 2
    mask = width - 1
    for leaf in range(width):
        tree[_WINNERS, width + leaf] = 0.0
        if leaf < size:
            arm = leaves[_ARM, leaf]
            atom = leaves[_CURSOR, leaf]
            tree[_WINNERS, width + leaf] = _ticket(level_of(arms, arm, atom), leaf, mask)
            tree[_UPCOMING, leaf] = _ticket(level_of(arms, arm, atom + 1), leaf, mask)
            tree[_FACTORS, leaf] = 1.0
    for node in range(width - 1, 0, -1):
        left = tree[_WINNERS, 2 * node]
        right = tree[_WINNERS, 2 * node + 1]
        tree[_WINNERS, node] = max(left, right)
        tree[_LOSERS, node] = min(left, right)

    one = np.uint64(1)
    count = np.uint64(0)
    product = 1.0
    smallest = 1.0
    ticket = tree[_WINNERS, 1]
    while ticket > 0 and product > work.negligible * smallest:
        first = np.uint64(bits_of(ticket) & mask)
        ticket = tree[_UPCOMING, first]
        parent = (np.uint64(width) + first) >> one
        while parent:
            waiting = tree[_LOSERS, parent]
            tree[_LOSERS, parent] = min(waiting, ticket)
            ticket = max(waiting, ticket)
            parent >>= one

        owner = leaves[_ARM, first]
        at = leaves[_CURSOR, first]
        leaves[_CURSOR, first] = at + 1
        tree[_UPCOMING, first] = _ticket(level_of(arms, owner, at + 2), np.int64(first), mask)
        before = tree[_FACTORS, first]
        factor = max(arms.atoms[np.uint64(at), BELOW], ALMOST_ZERO)
        tree[_FACTORS, first] = factor
        product *= factor / before
        if skip == NOBODY:
            smallest = min(smallest, factor)
        steps[count, LEVEL] = level_of(arms, owner, at)
        steps[count, PRODUCT] = product
        steps[count, OWNER], steps[count, RISE] = owner, arms.atoms[np.uint64(at), SLOPE]
        steps[count, BEFORE] = before
        steps[count, FACTOR] = factor
        count += one
    steps[count, LEVEL] = 0.0
    steps[count, AREA] = 0.0
    steps[count, OWNER] = np.nan
    return np.int64(count) + 1


@subroutine
def all_excesses(steps: Floats, totals: Floats) -> None:
    """Write every arm's `excess` over the others to its row of `totals`, in one pass.

    For an arm with distribution function F, the excess is ∫ PRODUCT × (1 / F − 1).
    """
    for arm in range(len(totals)):
        totals[arm, 0] = totals[arm, 1] = 0.0
    area = below = 0.0
    for step in steps[:-1][::-1]:
        area = area + step[PRODUCT] * (step[LEVEL] - below)
        below = step[LEVEL]
        owner = np.uint64(np.int64(step[OWNER]))
        fall = step[BEFORE] - step[FACTOR]
        share = fall / (step[BEFORE] * step[FACTOR])
        totals[owner, 0] += share * area
        totals[owner, 1] += share * step[BEFORE] * step[PRODUCT] * step[RISE]


@subroutine
def leave_out(steps: Floats, arm: int) -> None:
    """Fill in the law of Y without `arm`, unless it is there already."""
    if steps[-1, OWNER] == arm:
        return
    steps[-1, OWNER] = arm
    factor = 1.0
    area = 0.0
    for step in range(len(steps) - 1):
        factor = steps[step, FACTOR] if steps[step, OWNER] == arm else factor
        steps[step, CDF] = steps[step, PRODUCT] / factor
    for step in range(len(steps) - 2, -1, -1):
        area += steps[step, CDF] * (steps[step, LEVEL] - steps[step + 1, LEVEL])
        steps[step, AREA] = area


@subroutine
def excess(arms: Arms, arm: int, steps: Floats) -> tuple[float, float]:
    """Return E[(Z − Y)⁺] for the arm's current Z, and its slope in s, after `leave_out`."""
    total = slope = 0.0
    above = cdf = 1.0
    step = 0
    for atom in range(arms.layout[arm, FIRST], arms.layout[arm, LAST]):
        level = level_of(arms, arm, atom)
        if level == 0:
            break
        while steps[step, LEVEL] >= level:
            cdf = steps[step, CDF]
            step += 1
        mass = above - arms.atoms[atom, BELOW]
        above = arms.atoms[atom, BELOW]
        total += mass * (steps[step, AREA] + cdf * (level - steps[step, LEVEL]))
        slope += mass * cdf * arms.atoms[atom, SLOPE]
    return total, slope


@inline_subroutine
def expected_maximum(arms: Arms, work: Scan, skip: int) -> float:
    """Return E[Y] over all arms but `skip`."""
    count = 0
    one = -1
    other = -1
    for arm in range(len(arms.layout)):
        if arm != skip and level_of(arms, arm, arms.layout[arm, FIRST]) > 0:
            count, one, other = count + 1, arm, one
    if count < 2:
        return _positive_mean(arms, one) if count else 0.0
    row, total = _recall(arms, work.memo, skip) if len(work.memo) else (np.int64(-1), np.nan)
    if np.isnan(total) and count == 2:
        total = _maximum_of_two(arms, work, one, other)
    elif np.isnan(total):
        total = 0.0
        above = 1.0
        for step in range(sweep(arms, work, skip) - 1):
            product = work.steps[step, PRODUCT]
            total = total + (above - product) * work.steps[step, LEVEL]
            above = product
    if row >= 0:
        work.memo[row, 0] = np.float64(total).view(np.uint64)
    return total


@inline_subroutine
def _recall(arms: Arms, memo: np.ndarray, skip: int) -> tuple[np.int64, float]:
    """Return the row of `memo` for these laws, and their E[Y] if it is there, or else NaN.

    While one bidder keeps winning, its rivals' laws stay the same, and so does its price. A row is
    the bits of E[Y] and then a 128-bit digest of the laws. If the row is for other laws, it is
    taken over for these.
    """
    one = np.uint64(1)
    other = np.uint64(2)
    for arm in range(len(arms.layout)):
        first = arms.layout[arm, FIRST]
        if arm != skip and first != arms.layout[arm, LAST]:
            for part in (first, bits_of(arms.affine[arm, SCALE]), bits_of(arms.affine[arm, SHIFT])):
                one = _stirred(one + np.uint64(part), np.uint64(0x9E3779B97F4A7C15))
                other = _stirred(other ^ np.uint64(part), np.uint64(0xBF58476D1CE4E5B9))
    row = np.int64(((one >> np.uint64(32)) * np.uint64(len(memo))) >> np.uint64(32))
    total = np.uint64(memo[row, 0]).view(np.float64)
    is_known = memo[row, 1] == one and memo[row, 2] == other
    memo[row, 0] = ~np.uint64(0)  # NaN, until the caller fills it in, which Ctrl-C may prevent.
    memo[row, 1] = one
    memo[row, 2] = other
    return row, total if is_known else np.nan


@inline_subroutine
def _stirred(bits: np.uint64, odd_factor: np.uint64) -> np.uint64:
    """Scramble 64 bits, one to one."""
    bits = (bits ^ (bits >> np.uint64(32))) * odd_factor
    return bits ^ (bits >> np.uint64(29))


@inline_subroutine
def _positive_mean(arms: Arms, arm: int) -> float:
    """Return E[max(0, Z)] for one arm."""
    atoms = arms.atoms
    scale = arms.affine[arm, SCALE]
    shift = arms.affine[arm, SHIFT]
    total = 0.0
    above = 1.0
    for atom in range(np.uint64(arms.layout[arm, FIRST]), np.uint64(arms.layout[arm, LAST])):
        total += (above - atoms[atom, BELOW]) * max(scale * atoms[atom, VALUE] + shift, 0.0)
        above = atoms[atom, BELOW]
    return total


@inline_subroutine
def _maximum_of_two(arms: Arms, work: Scan, one: int, other: int) -> float:
    """Return E[max(0, Z, Z′)], by a merge with no tree and no branch that depends on the data."""
    keys = work.keys
    chances = work.chances
    stop = _list_atoms(arms, one, keys[0], chances[0])
    other_stop = _list_atoms(arms, other, keys[1], chances[1])
    i = j = np.uint64(0)
    total = 0.0
    above = 1.0
    while i < stop and j < other_stop:
        key = keys[0, i]
        other_key = keys[1, j]
        from_other = is_less(key, other_key)
        i = i + (from_other ^ np.uint64(1))
        j = j + from_other
        level = max(np.int64(key).view(np.float64), np.int64(other_key).view(np.float64))
        product = chances[0, i] * chances[1, j]
        total = total + (above - product) * level
        above = product
    return total


@inline_subroutine
def _list_atoms(arms: Arms, arm: int, keys: Ints, chances: Floats) -> np.uint64:
    """Fill in an arm's rows of `Scan.keys` and `Scan.chances`; return how many atoms it has."""
    first = arms.layout[arm, FIRST]
    scale = arms.affine[arm, SCALE]
    shift = arms.affine[arm, SHIFT]
    law = arms.atoms[first : arms.layout[arm, LAST]]
    chances[0] = 1.0
    for atom in range(len(law)):
        keys[atom] = bits_of(max(0.0, scale * law[atom, VALUE] + shift))  # Never −0.0.
        chances[atom + 1] = min(law[atom, BELOW], 1.0)
    return np.uint64(len(law))
