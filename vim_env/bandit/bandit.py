"""A bandit of several arms, solved for many values of s and many states at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vim_env.bandit.arms import (
    ACYCLIC,
    FIRST,
    HELD_S,
    LAST,
    MODE,
    SCALE,
    SCALED,
    SHIFT,
    SIZE,
    START,
    Arm,
    Arms,
    Workshop,
    build_arms,
    hold,
)
from vim_env.bandit.atoms import BELOW, SLOPE, VALUE
from vim_env.bandit.maxima import Scan, expected_maximum, new_sweep
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import Tiered, inline_subroutine, macro

NOBODY = -1
BY_INDEX = -2

Packed: TypeAlias = tuple[tuple[Any, ...], ...]
"""A bandit's arrays in plain tuples, which enter a kernel much faster than named ones."""


class SurrogateLaw(NamedTuple):
    """Atoms in falling order, with their chances and their derivatives in s."""

    values: Floats
    masses: Floats
    slopes: Floats

    def chance_below(self, levels: Floats, or_equal: bool) -> Floats:
        tails = np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)
        return tails[np.searchsorted(-self.values, -levels, side="left" if or_equal else "right")]


class Bandit:
    """Arm i is of kind `kinds[kind_of[i]]`, and states are numbered kind after kind."""

    def __init__(self, kinds: Sequence[Arm], kind_of: Ints, discount: float) -> None:
        self.arms, self.workshop, errors = build_arms(kinds, kind_of, discount)
        self.packed: Packed = tuple(map(tuple, (self.arms, self.workshop, new_sweep(self.arms))))
        self.errors = [errors[kind] for kind in kind_of]
        self.scaled: Bools = self.arms.layout[:, MODE] == SCALED
        self.work = sum(
            size if mode < ACYCLIC else size**3
            for mode, size in self.arms.layout[:, [MODE, SIZE]].tolist()
        )
        """Roughly how many steps it takes to hold every arm's law and go through it."""

    def law(self, arm: int, s: float, state: int) -> SurrogateLaw:
        layout, affine = self.arms.layout[arm], self.arms.affine[arm]
        if layout[MODE] < ACYCLIC:  # The law is in a table.
            hold(self.arms, self.workshop, arm, s, state)
        else:
            _hold.for_work(int(layout[SIZE]) ** 3)(self.packed, arm, float(s), int(state))
        atoms = self.arms.atoms[layout[FIRST] : layout[LAST]]
        values = affine[SCALE] * atoms[:, VALUE] + affine[SHIFT]
        return SurrogateLaw(values, -np.diff(atoms[:, BELOW], prepend=1.0), atoms[:, SLOPE].copy())

    def free_law(self, arm: int, rewards: Floats, slopes: Floats) -> SurrogateLaw:
        """Return the law of a free arm's start state, for these rewards and slopes by state."""
        start, size = self.arms.layout[arm, [START, SIZE]]
        self.workshop.intercept[start : start + size] = rewards
        self.workshop.slope[start : start + size] = slopes
        self.arms.affine[arm, HELD_S] = np.nan  # Forget the law of the rewards before.
        return self.law(arm, 0.0, start)

    def best_rewards(self, s: Floats) -> Floats:
        """Return W from the start states, for each row of s, (n, arms)."""
        return _best_rewards(self.packed, s)


@macro
def unpack(packed: Packed) -> tuple[Arms, Workshop, Scan]:
    return Arms(*packed[0]), Workshop(*packed[1]), Scan(*packed[2])


@Tiered
@allocating_kernel
def _hold(packed: Packed, arm: int, s: float, state: int) -> None:
    arms, workshop, _ = unpack(packed)
    hold(arms, workshop, arm, s, state)


@allocating_kernel
def _best_rewards(packed: Packed, s: Floats) -> Floats:
    arms, workshop, work = unpack(packed)
    rewards = np.empty(len(s))
    for row in range(len(s)):
        for arm in range(s.shape[1]):
            hold(arms, workshop, arm, s[row, arm], arms.layout[arm, START])
        rewards[row] = expected_maximum(arms, work, NOBODY) / (1 - arms.discount)
    return rewards


@inline_subroutine
def contest(
    arms: Arms,
    workshop: Workshop,
    work: Scan,
    s: Floats,
    states: Ints,
    pulled: int,
    wanted: Bools,
    indices: Floats,
) -> tuple[int, float]:
    """Fill in one bandit's `indices`; return the arm to pull and (1 − δ) W of the other arms.

    If `pulled` is BY_INDEX, the highest index above 0 is pulled, and the lowest number breaks
    ties. W is worked out only if that arm is `wanted`.
    """
    leader, highest = NOBODY, 0.0
    for arm in range(len(s)):
        indices[arm] = hold(arms, workshop, arm, s[arm], states[arm])
        if indices[arm] > highest:
            leader, highest = arm, indices[arm]
    if pulled != BY_INDEX:
        leader = pulled
    if leader == NOBODY or not wanted[leader]:
        return leader, 0.0
    return leader, expected_maximum(arms, work, leader)
