"""The law of Y = max(0, Z₁, …) over the arms' current surrogates, with any one arm left out.

One sweep down through all atoms records the product of the arms' distribution functions. To leave
an arm out is to divide by its factor, so k arms cost little more than their atoms.
"""

from typing import NamedTuple

import numpy as np

from vim_env.arrays import Floats, Ints
from vim_env.bandit.arms import ACYCLIC, FIRST, LAST, MODE, SCALE, SHIFT, SIZE, START, Arms
from vim_env.bandit.atoms import BELOW, SLOPE, VALUE
from vim_env.jit import inline_kernel, kernel

# Columns of `Sweep.steps`: just below LEVEL, the PRODUCT of all factors, of which OWNER's has
# become FACTOR. `leave_out` adds Y's distribution function there, and its AREA from 0 to LEVEL.
LEVEL, PRODUCT, OWNER, FACTOR, CDF, AREA = range(6)

_ALMOST_ZERO = 1e-100  # Stands in for a factor of 0, so that it can be divided out again.
_NEGLIGIBLE = 1e-17


class Sweep(NamedTuple):
    """Work space."""

    steps: Floats
    fronts: Floats  # by arm: its next LEVEL, and its FACTOR so far
    queue: Ints  # a heap of arms, highest front first; and by arm, its next atom


def new_sweep(arms: Arms) -> Sweep:
    lengths = arms.spans[:, 1] - arms.spans[:, 0]
    steps = sum(
        size if mode >= ACYCLIC else lengths[start : start + size].max()
        for mode, start, size in arms.layout[:, [MODE, START, SIZE]]
    )
    count = len(arms.layout)
    return Sweep(np.empty((steps + 1, 6)), np.empty((count, 4)), np.empty((2, count), np.int64))


@inline_kernel
def _level(arms: Arms, arm: int, atom: int) -> float:
    """Return an atom's value, or 0 if that is more or the arm's atoms have run out."""
    if atom >= arms.layout[arm, LAST]:
        return 0.0
    return max(arms.affine[arm, SCALE] * arms.atoms[atom, VALUE] + arms.affine[arm, SHIFT], 0.0)


@inline_kernel
def _sink(heap: Ints, size: int, fronts: Floats, at: int) -> None:
    arm = heap[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            child += fronts[heap[child + 1], LEVEL] > fronts[heap[child], LEVEL]
        if fronts[heap[child], LEVEL] <= fronts[arm, LEVEL]:
            break
        heap[at], at = heap[child], child
    heap[at] = arm


@kernel
def sweep(arms: Arms, work: Sweep, skip: int, divisible: bool) -> int:
    """Record the steps of all arms but `skip`, then one at level 0; return their number.

    If `divisible`, go on for as long as the product matters with any one factor removed.
    """
    steps, fronts, heap, cursor = work.steps, work.fronts, work.queue[0], work.queue[1]
    size = 0
    for arm in range(len(heap)):
        cursor[arm] = arms.layout[arm, FIRST]
        fronts[arm, LEVEL], fronts[arm, FACTOR] = _level(arms, arm, cursor[arm]), 1.0
        if arm != skip and fronts[arm, LEVEL] > 0:
            heap[size] = arm
            size += 1
    for at in range(size // 2 - 1, -1, -1):
        _sink(heap, size, fronts, at)

    count, product, smallest = 0, 1.0, 1.0
    while size and fronts[heap[0], LEVEL] > 0 and product > _NEGLIGIBLE * smallest:
        arm = heap[0]
        factor = max(arms.atoms[cursor[arm], BELOW], _ALMOST_ZERO)
        product *= factor / fronts[arm, FACTOR]
        if divisible:
            smallest = min(smallest, factor)
        steps[count, LEVEL], steps[count, PRODUCT] = fronts[arm, LEVEL], product
        steps[count, OWNER], steps[count, FACTOR] = arm, factor
        count += 1
        cursor[arm] += 1
        fronts[arm, LEVEL], fronts[arm, FACTOR] = _level(arms, arm, cursor[arm]), factor
        _sink(heap, size, fronts, 0)
    steps[count, LEVEL], steps[count, AREA] = 0.0, 0.0
    return count + 1


@kernel
def leave_out(steps: Floats, arm: int) -> float:
    """Fill in the law of Y without `arm`, and return E[Y]."""
    factor = 1.0
    for step in range(len(steps) - 1):
        factor = steps[step, FACTOR] if steps[step, OWNER] == arm else factor
        steps[step, CDF] = steps[step, PRODUCT] / factor
    area = 0.0
    for step in range(len(steps) - 2, -1, -1):
        area += steps[step, CDF] * (steps[step, LEVEL] - steps[step + 1, LEVEL])
        steps[step, AREA] = area
    return steps[0, LEVEL] - area


@kernel
def excess(arms: Arms, arm: int, steps: Floats) -> tuple[float, float]:
    """Return E[(Z − Y)⁺] for the arm's current Z, and its slope in s, after `leave_out`."""
    total = slope = 0.0
    above = cdf = 1.0
    step = 0
    for atom in range(arms.layout[arm, FIRST], arms.layout[arm, LAST]):
        level = _level(arms, arm, atom)
        if level == 0:
            break
        while steps[step, LEVEL] >= level:
            cdf = steps[step, CDF]
            step += 1
        mass, above = above - arms.atoms[atom, BELOW], arms.atoms[atom, BELOW]
        total += mass * (steps[step, AREA] + cdf * (level - steps[step, LEVEL]))
        slope += mass * cdf * arms.atoms[atom, SLOPE]
    return total, slope


@inline_kernel
def expected_maximum(arms: Arms, work: Sweep, skip: int) -> float:
    """Return E[Y] over all arms but `skip`."""
    count, one, other = 0, -1, -1
    for arm in range(len(arms.layout)):
        if arm != skip and _level(arms, arm, arms.layout[arm, FIRST]) > 0:
            count, one, other = count + 1, arm, one
    if count > 2:
        return leave_out(work.steps[: sweep(arms, work, skip, False)], -1)
    return _maximum_of_two(arms, one, other) if count else 0.0


@kernel
def _maximum_of_two(arms: Arms, one: int, other: int) -> float:
    """The commonest case, without a heap or a branch that depends on the data.

    `other` is negative if there is one arm alone.
    """
    atoms, layout, affine = arms.atoms, arms.layout, arms.affine
    i, stop = np.uint64(layout[one, FIRST]), np.uint64(layout[one, LAST])
    scale, shift = affine[one, SCALE], affine[one, SHIFT]
    total, above = 0.0, 1.0
    if other < 0:
        for atom in range(i, stop):
            total += (above - atoms[atom, BELOW]) * max(scale * atoms[atom, VALUE] + shift, 0.0)
            above = atoms[atom, BELOW]
        return total
    j, other_stop = np.uint64(layout[other, FIRST]), np.uint64(layout[other, LAST])
    other_scale, other_shift = affine[other, SCALE], affine[other, SHIFT]
    factor = other_factor = 1.0
    while i < stop and j < other_stop:
        level = scale * atoms[i, VALUE] + shift
        other_level = other_scale * atoms[j, VALUE] + other_shift
        first = level >= other_level
        factor = min(factor, atoms[i, BELOW] + (not first))
        other_factor = min(other_factor, atoms[j, BELOW] + first)
        total += (above - factor * other_factor) * max(max(level, other_level), 0.0)
        above = factor * other_factor
        i, j = i + np.uint64(first), j + np.uint64(not first)
    return total
