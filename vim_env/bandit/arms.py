"""Several arms, each with rewards s × slope(x) + intercept(x) for any number s.

Where s only scales or only shifts an arm's rewards, it scales or shifts its laws too, and one
table serves every s. Otherwise the law that is asked for is either read from `cells`, which
tabulate it over s, or worked out exactly on the spot. A free arm, whose states fall into several
groups with an s for each, is always worked out on the spot.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from vim_env.bandit.acyclic import state_law
from vim_env.bandit.arm import Arm
from vim_env.bandit.atoms import VALUE, Graph, LawTable, copy, publish
from vim_env.bandit.cells import Cells, read_index, read_law
from vim_env.bandit.cyclic import REWARD, SLOPE_SUM, eliminate
from vim_env.bandit.indices import as_graph
from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import inline_subroutine, subroutine

# How an arm gets its laws. The first two read a table that s scales or shifts. The others write
# the law to a slot: from cells, or on the spot by either method.
SCALED, SHIFTED, TABULATED, ACYCLIC, CYCLIC = range(5)

# Columns of `Arms.layout`, which has a row for each arm.
MODE = 0  # One of the five above.
# Its first state, and how many it has.
START = 1
SIZE = 2
SLOT = 3  # Where in `atoms` its law is written, if it has no table.
HELD_STATE = 4  # The state whose law is in that slot.
# The slice of `atoms` that is its current law.
FIRST = 5
LAST = 6

# Columns of `Arms.affine`: what turns the current atoms into rewards, and the s of the slot's law.
SCALE, SHIFT, HELD_S = range(3)

_MOST_DESCENDANTS = 20_000_000  # In all of one kind's lists: 160 MB.


class Arms(NamedTuple):
    """All that the kernels read, with the states of all kinds of arm in one numbering.

    After `hold`, arm i's law is `atoms[layout[i, FIRST]:layout[i, LAST]]`, and each value z
    there stands for affine[i, SCALE] × z + affine[i, SHIFT].
    """

    layout: Ints
    affine: Floats
    atoms: Floats  # The tables, then a slot for each arm that has none.
    spans: Ints  # By state: its law in `atoms`, or without a table its run of `descendants`.
    discount: float


class RewardWorkspace(NamedTuple):
    """The rewards by state, and what it takes to work out a law from them on the spot."""

    slope: Floats
    intercept: Floats
    bench: tuple[Any, ...] | None
    """A `_Bench` as a plain tuple. It is None if no arm needs it, so that no solver is compiled."""
    cells: tuple[Any, ...] | None = None
    """The `Cells` of the tabulated arms as a plain tuple, or likewise None."""


class _Bench(NamedTuple):
    graph: tuple[Any, ...]  # A `Graph`.
    descendants: Ints  # Without cycles: the states to solve before each state, in order.
    pool: Floats  # Their laws meanwhile.
    pool_spans: Ints  # By state: its law in `pool`.
    spare: Floats  # Two buffers, for mixing laws.
    totals: Floats  # With cycles: the work space of `cyclic.eliminate`, as is the next.
    meets: Floats


class TableError(NamedTuple):
    """How far merging has moved one kind's table, before scaling."""

    law: Floats  # By state, as is the next.
    indices: Floats
    relative_law: float = 0.0  # The largest ratio of a law's error to its index.
    relative_index: float = 0.0  # The same for an index's error.
    relative_start: float = 0.0  # The start law's error over its lowest atom.


def build_arms(
    kinds: Sequence[Arm], kind_of: Ints, tabulated: bool
) -> tuple[Arms, RewardWorkspace, list[TableError]]:
    """Lay out the arms, of which number i is `kinds[kind_of[i]]`.

    If `tabulated`, the arms that need tabulating are left without laws until they are given cells.
    """
    tables = []
    spans = []
    descendants = []
    errors = []
    rows = []
    atoms = states = listed = room = longest = 0
    for arm in kinds:
        mode = _mode(arm, tabulated)
        size = arm.size
        error = TableError(np.zeros(size), np.zeros(size))
        span = np.zeros((size, 2), np.int64)
        if mode in (SCALED, SHIFTED):
            table = arm.laws(arm.slope if mode == SCALED else arm.intercept)
            error = _error_of(table)
            span = table.spans + atoms
            tables.append(table.atoms)
            atoms += len(table.atoms)
        elif mode == ACYCLIC:
            span, lists = _descendants(arm.graph, arm.order, _MOST_DESCENDANTS)
            if not len(lists):
                raise InputError(
                    f"A chain of {size:,} states is too large for a scenario in which some bidder "
                    "has a separate curve for each public state; lower its depth."
                )
            span += listed
            descendants.append(lists + states)
            listed = listed + len(lists)
            room = max(room, len(lists))
            longest = max(longest, size)
        rows.append((mode, states, size, 0, -1, 0, 0))
        spans.append(span)
        errors.append(error)
        states += size

    layout = np.array(rows, dtype=np.int64)[kind_of]
    slots = slot_sizes(layout)
    layout[:, SLOT] = atoms + np.cumsum(slots) - slots
    affine = np.tile([1.0, 0.0, np.nan], (len(layout), 1))
    tables += [np.zeros((slots.sum(), 3))] if slots.any() else []
    all_atoms = np.concatenate(tables) if len(tables) > 1 else tables[0]
    bench = None
    if (layout[:, MODE] >= ACYCLIC).any():
        dense = layout[layout[:, MODE] == CYCLIC, SIZE].max(initial=0)
        bench = _Bench(
            tuple(as_graph(sparse.block_diag([arm.transitions for arm in kinds], format="csr"))),
            np.concatenate([*descendants, np.zeros(0, np.int64)]),
            np.empty((room, 3)),
            np.zeros((states, 2), np.int64),
            np.empty((2, longest, 3)),
            np.empty((dense, 4)),
            np.empty((dense, dense)),
        )
    workspace = RewardWorkspace(
        np.concatenate([arm.slope for arm in kinds]),
        np.concatenate([arm.intercept for arm in kinds]),
        bench and tuple(bench),
    )
    arms = Arms(layout, affine, all_atoms, np.concatenate(spans), kinds[0].discount)
    return arms, workspace, errors


def slot_sizes(layout: Ints) -> Ints:
    """Return each slot's most atoms. A chord pairs two laws, and may add an atom at 0."""
    mode = layout[:, MODE]
    size = layout[:, SIZE]
    return np.where(mode == TABULATED, 2 * size + 1, size * (mode >= ACYCLIC))


@inline_subroutine
def hold(arms: Arms, workspace: RewardWorkspace, arm: int, s: float, state: int) -> float:
    """Make the law of `state` the arm's current one, and return its index.

    An s that is NaN takes the arm out of play, with no atoms and an index of −∞. A tabulated arm
    gets its law only from `fetch_law`, since most rounds need few laws. Its index is NaN if s is
    beyond its cells.
    """
    layout = arms.layout
    affine = arms.affine
    if np.isnan(s):
        layout[arm, LAST] = layout[arm, FIRST]
        affine[arm, HELD_S] = np.nan
        return -np.inf
    if layout[arm, MODE] == TABULATED:
        layout[arm, LAST] = layout[arm, FIRST]
        layout[arm, HELD_STATE] = state
        affine[arm, HELD_S] = s
        return _tabulated_index(workspace.cells, state, s)
    if layout[arm, MODE] >= ACYCLIC:
        if s != affine[arm, HELD_S] or state != layout[arm, HELD_STATE]:
            _work_out(arms, workspace, workspace.bench, arm, s, state)
    else:
        layout[arm, FIRST], layout[arm, LAST] = arms.spans[state, 0], arms.spans[state, 1]
        if layout[arm, MODE] == SCALED:
            affine[arm, SCALE], affine[arm, SHIFT] = s, workspace.intercept[state]
        else:
            affine[arm, SHIFT] = s * workspace.slope[state]
    return affine[arm, SCALE] * arms.atoms[layout[arm, FIRST], VALUE] + affine[arm, SHIFT]


@inline_subroutine
def _tabulated_index(cells: tuple[Any, ...] | None, state: int, s: float) -> float:
    if cells is None:  # numba drops the rest, as it can tell this from an argument's type.
        return np.nan
    return read_index(Cells(*cells), state, s)


@inline_subroutine
def fetch_law(arms: Arms, cells: tuple[Any, ...] | None, arm: int) -> None:
    """Complete `hold` for a tabulated arm, from `cells`. Any other arm needs nothing."""
    if cells is None:
        return
    layout = arms.layout
    s = arms.affine[arm, HELD_S]
    if layout[arm, MODE] == TABULATED and not np.isnan(s):
        slot = layout[arm, SLOT]
        length = read_law(Cells(*cells), layout[arm, HELD_STATE], s, arms.atoms[slot:])
        layout[arm, FIRST] = slot
        layout[arm, LAST] = slot + length


@subroutine
def _work_out(
    arms: Arms,
    workspace: RewardWorkspace,
    parts: tuple[Any, ...] | None,
    arm: int,
    s: float,
    state: int,
) -> None:
    if parts is None:
        return
    layout = arms.layout
    bench = _Bench(*parts)
    graph = Graph(*bench.graph)
    slot = arms.atoms[layout[arm, SLOT] :]
    if layout[arm, MODE] == ACYCLIC:
        used = length = 0
        for at in range(arms.spans[state, 0], arms.spans[state, 1]):
            later = bench.descendants[at]
            slope = workspace.slope[later]
            reward = s * slope + workspace.intercept[later]
            out = bench.pool[used:]
            length = state_law(
                graph, later, reward, slope, arms.discount,
                bench.pool, bench.pool_spans, bench.spare, out,
            )  # fmt: skip
            bench.pool_spans[later, 0] = used
            bench.pool_spans[later, 1] = used + length
            used += length
        copy(bench.pool[used - length : used], 1.0, slot)
        publish(slot[:length])
    else:
        start = layout[arm, START]
        size = layout[arm, SIZE]
        totals = bench.totals[:size]
        spans = bench.pool_spans[start:]
        for own in range(size):
            totals[own, SLOPE_SUM] = workspace.slope[start + own]
            totals[own, REWARD] = (
                s * workspace.slope[start + own] + workspace.intercept[start + own]
            )
        eliminate(graph, start, state - start, arms.discount, totals, bench.meets, slot, spans)
        length = spans[state - start, 1]
    layout[arm, FIRST], layout[arm, LAST] = layout[arm, SLOT], layout[arm, SLOT] + length
    layout[arm, HELD_STATE] = state
    arms.affine[arm, HELD_S] = s


def _mode(arm: Arm, tabulated: bool) -> int:
    if arm.is_shifted:
        return SHIFTED
    if arm.is_scaled:
        return SCALED
    if tabulated and arm.needs_tabulating:
        return TABULATED
    return CYCLIC if arm.has_cycles else ACYCLIC


def _error_of(table: LawTable) -> TableError:
    law = table.law_error
    index = table.index_error
    if not (law.any() or index.any()):
        return TableError(law, index)

    def relative(errors: Floats, levels: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(np.where(errors > 0, errors / np.maximum(levels, 0), 0.0).max())

    lowest_at_start = table.atoms[table.spans[:1, 1] - 1, VALUE]
    return TableError(
        law,
        index,
        relative(law, table.indices),
        relative(index, table.indices),
        relative(law[:1], lowest_at_start),
    )


@allocating_kernel
def _descendants(graph: Graph, order: Ints, limit: int) -> tuple[Ints, Ints]:
    """List each state's descendants, successors first and itself last. Past `limit`, list none."""
    spans = np.zeros((len(order), 2), np.int64)
    seen_by = np.full(len(order), -1)
    lists = np.empty(min(limit, len(order) ** 2) + len(order), np.int64)
    used = 0
    for state in order:
        start = used
        for move in range(graph.move_start[state], graph.move_start[state + 1]):
            target = graph.successor[move]
            for later in lists[spans[target, 0] : spans[target, 1]]:
                if seen_by[later] != state:
                    seen_by[later] = state
                    lists[used] = later
                    used += 1
        lists[used] = state
        used += 1
        spans[state, 0] = start
        spans[state, 1] = used
        if used > limit:
            return spans, lists[:0].copy()
    return spans, lists[:used].copy()
