"""Indices and surrogate laws of any chain, by eliminating states in falling order of index.

Each state keeps the discounted reward and time that it collects until it next meets a state that
is not yet eliminated, and the discounted chance of meeting each. The highest ratio of reward to
time is the next index. The time that an eliminated state gains in a step, times 1 − δ, is the
mass of its surrogate on that step's index.
"""

import numpy as np

from vim_env.bandit.atoms import MASS, MOMENT, VALUE, Graph, LawTable, publish
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel, kernel
from vim_env.base.subroutines import Tiered, allocating_subroutine, inline_subroutine, subroutine

# Columns of `totals`, by state: the discounted reward, slope and time that it collects until it
# meets a state that is left, and 1 once it has been eliminated itself.
REWARD = 0
SLOPE_SUM = 1
TIME = 2
GONE = 3
_BLOCK = 48  # Eliminations to one matrix product. More suit BLAS, but each step costs more.


def law_table(
    graph: Graph, rewards: Floats, slopes: Floats, discount: float, whole: Bools
) -> LawTable:
    """Solve every state. To save memory, a state that is not `whole` keeps only its first atom."""
    size = len(rewards)
    atoms, spans = _solve(graph, rewards, slopes, discount, -1)
    lengths = np.where(whole, spans[:, 1] - spans[:, 0], 1)
    kept = atoms[(np.arange(size) < lengths[:, None]).ravel()]
    stops = lengths.cumsum()
    kept_spans = np.column_stack([stops - lengths, stops])
    return LawTable(kept[kept_spans[:, 0], VALUE], kept_spans, kept, np.zeros(size), np.zeros(size))


def state_law(graph: Graph, rewards: Floats, slopes: Floats, discount: float, state: int) -> Floats:
    """Return one state's published atoms, which is quicker than to solve them all."""
    atoms, spans = _solve(graph, rewards, slopes, discount, state)
    return atoms[: spans[state, 1]]


def _solve(
    graph: Graph, rewards: Floats, slopes: Floats, discount: float, only: int
) -> tuple[Floats, Ints]:
    size = len(rewards)
    totals = np.zeros((size, 4))
    meets = np.empty((size, size))
    totals[:, REWARD] = rewards
    totals[:, SLOPE_SUM] = slopes
    atoms = np.empty((size * size if only < 0 else size, 3))
    spans = np.empty((size, 2), np.int64)
    _laws.for_work(size**3)(graph, only, discount, totals, meets, atoms, spans)
    return atoms, spans


@Tiered
@kernel
def _laws(
    graph: Graph,
    only: int,
    discount: float,
    totals: Floats,
    meets: Floats,
    atoms: Floats,
    spans: Ints,
) -> None:
    eliminate(graph, 0, only, discount, totals, meets, atoms, spans)


@inline_subroutine
def eliminate(
    graph: Graph,
    start: int,
    only: int,
    discount: float,
    totals: Floats,
    meets: Floats,
    atoms: Floats,
    spans: Ints,
) -> None:
    """Publish the laws of the chain whose states begin at `start` in `graph`.

    `totals` comes with each state's REWARD and SLOPE_SUM for one step, and `meets` is work space.
    If `only` is not negative, that state's law alone is made, at the start of `atoms`.
    """
    size = len(totals)
    for state in range(size):
        totals[state, TIME] = 1.0
        totals[state, GONE] = 0.0
        spans[state, 0] = spans[state, 1] = state * size if only < 0 else 0
        for target in range(size):
            meets[state, target] = 0.0
        for move in range(graph.move_start[start + state], graph.move_start[start + state + 1]):
            meets[state, graph.successor[move] - start] = discount * graph.probability[move]

    ceiling = np.inf
    for _ in range(size):
        best = 0
        index = -np.inf
        for state in range(size):
            ratio = totals[state, REWARD] / totals[state, TIME]
            if not totals[state, GONE] and ratio > index:
                best = state
                index = ratio
        ceiling = min(ceiling, index)
        repeats = 1 / (1 - meets[best, best])
        meets[best, best] = 0.0
        totals[best, GONE] = 1.0
        for target in range(size):
            meets[best, target] *= repeats
        for column in range(GONE):
            totals[best, column] *= repeats

        for state in range(size):
            chance = 1.0 if state == best else meets[state, best]
            if chance == 0 or (totals[state, GONE] and 0 <= only != state):
                continue
            if totals[state, GONE]:
                atom = spans[state, 1]
                atoms[atom, VALUE] = ceiling
                atoms[atom, MASS] = (1 - discount) * chance * totals[best, TIME]
                atoms[atom, MOMENT] = (1 - discount) * chance * totals[best, SLOPE_SUM]
                spans[state, 1] += 1
            if state != best:
                meets[state, best] = 0.0
                row = meets[state]
                pivot = meets[best]
                for target in range(size):
                    row[target] += chance * pivot[target]
                for column in range(GONE):
                    totals[state, column] += chance * totals[best, column]
    for state in range(size):
        publish(atoms[spans[state, 0] : spans[state, 1]])


@allocating_kernel
def dense_indices(transitions: Floats, rewards: Floats, discount: float) -> Floats:
    """Return indices alone, overwriting `transitions`.

    With no laws to make, eliminated states can be dropped, and a block of eliminations can reach
    the rest of the matrix as one matrix product.
    """
    size = len(rewards)
    index = np.empty(size)
    states = np.arange(size)
    reward = rewards.copy()
    time = np.ones(size)
    storage = transitions.reshape(size * size)
    update = np.empty(size * size)
    storage *= discount
    while size:
        meets = storage[: size * size].reshape(size, size)
        block = min(_BLOCK, size)
        columns = np.empty((block, size))
        rows = np.empty((block, size))
        left = np.ones(size, np.bool_)
        for step in range(block):
            best = _best_ratio(reward, time, left)
            index[states[best]] = reward[best] / time[best]
            left[best] = False
            column = columns[step]
            row = rows[step]
            for state in range(size):
                column[state], row[state] = meets[state, best], meets[best, state]
            for earlier in range(step):
                _add_scaled(column, columns[earlier], rows[earlier, best])
                _add_scaled(row, rows[earlier], columns[earlier, best])
            column *= 1 / (1 - row[best])
            _add_scaled(reward, column, reward[best])
            _add_scaled(time, column, time[best])

        kept = np.flatnonzero(left)
        size = len(kept)
        if size:
            product = update[: size * size].reshape(size, size)
            np.dot(_columns(columns, kept).T, _columns(rows, kept), product)
            _shrink(meets, kept, product, storage)
        states = states[kept]
        reward = reward[kept]
        time = time[kept]
    return index


@subroutine
def _best_ratio(reward: Floats, time: Floats, left: np.ndarray) -> int:
    best = 0
    ratio = -np.inf
    for state in range(len(left)):
        if left[state] and reward[state] > ratio * time[state]:
            best = state
            ratio = reward[state] / time[state]
    return best


@subroutine
def _add_scaled(total: Floats, term: Floats, factor: float) -> None:
    for at in range(len(total)):
        total[at] += factor * term[at]


@allocating_subroutine
def _columns(matrix: Floats, kept: Ints) -> Floats:
    result = np.empty((len(matrix), len(kept)))
    for row in range(len(matrix)):
        for column in range(len(kept)):
            result[row, column] = matrix[row, kept[column]]
    return result


@subroutine
def _shrink(meets: Floats, kept: Ints, product: Floats, storage: Floats) -> None:
    """Write meets[kept][:, kept] + product over the start of the storage that `meets` views."""
    size = len(kept)
    for row in range(size):
        source = meets[kept[row]]
        added = product[row]
        out = storage[row * size :]
        for column in range(size):
            out[column] = source[np.uint64(kept[column])] + added[column]
