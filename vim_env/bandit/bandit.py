"""A bandit of several arms, solved for many values of s and many states at once."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vim_env.bandit.arm import Arm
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
    TABULATED,
    Arms,
    RewardWorkspace,
    build_arms,
    fetch_law,
    hold,
)
from vim_env.bandit.cells import Cells
from vim_env.bandit.laws import SurrogateLaw
from vim_env.bandit.maxima import NOBODY, Scan, expected_maximum, new_sweep
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import Tiered, inline_subroutine, macro

BY_INDEX = -2

Packed: TypeAlias = tuple[tuple[Any, ...], ...]
"""A bandit's arrays in plain tuples, which enter a kernel much faster than named ones."""


class Groups(NamedTuple):
    """What gives a free arm its rewards, which are written over those in the `RewardWorkspace`."""

    free: Bools  # by arm
    group: Ints  # by state, as are the next two
    slope: Floats
    intercept: Floats


class Bandit:
    """Arm i is of kind `kinds[kind_of[i]]`, and states are numbered kind after kind.

    If `tabulated`, the arms that need tabulating have laws only in a copy made by `with_cells`.
    """

    def __init__(self, kinds: Sequence[Arm], kind_of: Ints, tabulated: bool = False) -> None:
        self.kinds = kinds
        self.kind_of = kind_of
        self.arms, self.workspace, errors = build_arms(kinds, kind_of, tabulated)
        self.packed: Packed = tuple(map(tuple, (self.arms, self.workspace, new_sweep(self.arms))))
        self.groups = Groups(
            np.array([arm.free for arm in kinds])[kind_of],
            np.concatenate([arm.group for arm in kinds]),
            self.workspace.slope.copy(),
            self.workspace.intercept.copy(),
        )
        self.errors = [errors[kind] for kind in kind_of]
        self.scaled: Bools = self.arms.layout[:, MODE] == SCALED
        self.tabulated: Bools = self.arms.layout[:, MODE] == TABULATED
        self.work = sum(
            size if mode < ACYCLIC else size**3
            for mode, size in self.arms.layout[:, [MODE, SIZE]].tolist()
        )
        """Roughly how many steps it takes to hold every arm's law and go through it."""

    def with_cells(self, cells: Cells) -> "Bandit":
        """Return a copy whose tabulated arms read these cells."""
        other = copy.copy(self)
        other.workspace = self.workspace._replace(cells=tuple(cells))
        other.packed = self.packed[0], tuple(other.workspace), self.packed[2]
        return other

    def neglecting(self, chance: float) -> "Bandit":
        """Return a copy that ends each sum over the highest surrogate once this chance is left."""
        other = copy.copy(self)
        other.packed = *self.packed[:2], tuple(new_sweep(self.arms, chance))
        return other

    def index(self, arm: int, s: float, state: int) -> float:
        """Make the law of `state` the arm's current one, and return its index."""
        layout = self.arms.layout[arm]
        if layout[MODE] < ACYCLIC:  # The law is in a table.
            return hold(self.arms, self.workspace, arm, s, state)
        return _hold.for_work(int(layout[SIZE]) ** 3)(self.packed, arm, float(s), int(state))

    def law(self, arm: int, s: float, state: int) -> SurrogateLaw:
        self.index(arm, s, state)
        fetch_law(self.arms, self.workspace.cells, arm)
        layout = self.arms.layout[arm]
        affine = self.arms.affine[arm]
        atoms = self.arms.atoms[layout[FIRST] : layout[LAST]]
        return SurrogateLaw.of_atoms(atoms, affine[SCALE], affine[SHIFT])

    def free_law(self, arm: int, rewards: Floats, slopes: Floats) -> SurrogateLaw:
        """Return the law of a free arm's start state, for these rewards and slopes by state."""
        start, size = self.arms.layout[arm, [START, SIZE]]
        self.workspace.intercept[start : start + size] = rewards
        self.workspace.slope[start : start + size] = slopes
        self.arms.affine[arm, HELD_S] = np.nan  # Forget the law of the rewards before.
        return self.law(arm, 0.0, start)

    def contests(
        self, s: Floats, states: Ints, wanted: Bools, pulled: Ints | None
    ) -> tuple[Ints, Floats, Floats]:
        """Return the arms pulled, all indices, and (1 − δ) W of the arms that are not pulled.

        `s` is (n, arms, groups). Unless `pulled` is given, the index rule chooses. W is left at 0
        where the arm pulled is not `wanted`.
        """
        chosen = np.full(len(s), BY_INDEX) if pulled is None else pulled.copy()
        return _contests(self.packed, self.groups, s, states, wanted, chosen)

    def best_rewards(self, s: Floats) -> Floats:
        """Return W from the start states, (n,). It is NaN where an s is beyond an arm's cells."""
        starts = np.tile(self.arms.layout[:, START], (len(s), 1))
        everyone = np.ones(s.shape[1], bool)
        _, indices, per_round = self.contests(s, starts, everyone, np.full(len(s), NOBODY))
        per_round[np.isnan(indices).any(axis=1)] = np.nan
        return per_round / (1 - self.arms.discount)


@macro
def unpack(packed: Packed) -> tuple[Arms, RewardWorkspace, Scan]:
    return Arms(*packed[0]), RewardWorkspace(*packed[1]), Scan(*packed[2])


@Tiered
@allocating_kernel
def _hold(packed: Packed, arm: int, s: float, state: int) -> float:
    arms, workspace, _ = unpack(packed)
    return hold(arms, workspace, arm, s, state)


@allocating_kernel
def _contests(
    packed: Packed, groups: Groups, s: Floats, states: Ints, wanted: Bools, pulled: Ints
) -> tuple[Ints, Floats, Floats]:
    arms, workspace, work = unpack(packed)
    indices = np.empty(states.shape)
    others = np.empty(len(s))
    for row in range(len(s)):
        write_rewards(arms, workspace, groups, s[row], work.s)
        pulled[row], others[row] = contest(
            arms, workspace, work, work.s, states[row], pulled[row], wanted, indices[row]
        )
        if pulled[row] == NOBODY:
            others[row] = _surplus_without(arms, workspace, work, NOBODY)
    return pulled, indices, others


@inline_subroutine
def write_rewards(
    arms: Arms, workspace: RewardWorkspace, groups: Groups, s: Floats, held: Floats
) -> None:
    """Write out the free arms' rewards, from s by group. Note in `held` each arm's s for `hold`."""
    for arm in range(len(s)):
        held[arm] = s[arm, 0]
        if groups.free[arm] and not np.isnan(held[arm]):
            first = arms.layout[arm, START]
            for x in range(first, first + arms.layout[arm, SIZE]):
                reward = s[arm, groups.group[x]] * groups.slope[x] + groups.intercept[x]
                workspace.intercept[x] = reward
            # With the whole reward in the intercept, s is 0, and the law held before is stale.
            held[arm] = 0.0
            arms.affine[arm, HELD_S] = np.nan


@inline_subroutine
def contest(
    arms: Arms,
    workspace: RewardWorkspace,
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
    leader = NOBODY
    highest = 0.0
    for arm in range(len(s)):
        indices[arm] = hold(arms, workspace, arm, s[arm], states[arm])
        if indices[arm] > highest:
            leader = arm
            highest = indices[arm]
    if pulled != BY_INDEX:
        leader = pulled
    if leader == NOBODY or not wanted[leader]:
        return leader, 0.0
    return leader, _surplus_without(arms, workspace, work, leader)


@inline_subroutine
def _surplus_without(arms: Arms, workspace: RewardWorkspace, work: Scan, skip: int) -> float:
    """Return (1 − δ) W of all arms but `skip`, in the states that they hold."""
    for arm in range(len(arms.layout)):
        if arm != skip:
            fetch_law(arms, workspace.cells, arm)
    return expected_maximum(arms, work, skip)
