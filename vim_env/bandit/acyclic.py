"""Indices and surrogate laws of a chain without cycles (self-loops aside), in one backward pass.

Let M be the mixture of the successors' laws. The index G(x) is the g with
(1 − δ)(reward − g) + δ E[(M − g)⁺] = 0, and Z(x) is G(x) with chance 1 − δ, else min(G(x), M).

The pass here mixes the successors' laws two at a time, which suits a chain with few successors.
A chain with many goes to `dense_pass`, or to `binned_pass` if it is too large for that.

Large chains merge neighbouring atoms. E[(Z(x) − g)⁺] is the positive part of the expression
above, so an error in it shrinks by δ with each step back, and moves G no further than a reward that
is higher by error / (1 − δ) would.
"""

import numpy as np

from vim_env.bandit import binned_pass, dense_pass
from vim_env.bandit.atoms import (
    VALUE,
    Graph,
    LawTable,
    chance_of_staying,
    copy,
    keep_law,
    merge_neighbours,
    mix,
    pooled_index,
    predecessor_counts,
    room_for_laws,
    stop_at_index,
    with_room,
)
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import Tiered, inline_subroutine, subroutine

EXACT_UP_TO = 2_000
"""Chains with more states than this have their laws merged."""

# Coarser merging leaves fewer atoms and a looser error bound; see `merge_neighbours`.
_KEPT_COARSENESS = 1.5e-6  # For the table, which every price reads.
_START_COARSENESS = 4e-7  # For the start state's law, on which every entry fee rests.
_PASS_COARSENESS = 1e-8  # During the pass, where errors add up from state to state.
_FINEST_UP_TO = 15_000  # States. Longer chains merge harder, to save time and memory.
_KEPT_OVER_PASS = 40  # The pass's errors add up, so a finer table would gain little.

_FEW_SUCCESSORS = 4  # On average over the states.
_FEW_STATES = 100


def law_table(
    graph: Graph, order: Ints, rewards: Floats, slopes: Floats, discount: float, whole: Bools
) -> LawTable:
    """Solve every state. To save memory, a state that is not `whole` keeps only its first atom."""
    size = len(order)
    moves = len(graph.successor)
    fine = 0.0
    coarse = np.zeros(size)
    if size > EXACT_UP_TO:
        fine = _PASS_COARSENESS * max(1.0, size / _FINEST_UP_TO) ** 2
        coarse[:] = max(_KEPT_OVER_PASS * fine, _KEPT_COARSENESS)
        coarse[0] = max(fine, _START_COARSENESS)
    chain = graph, order, rewards, slopes, discount
    if size > _FEW_STATES and moves > _FEW_SUCCESSORS * size:
        if dense_pass.fits(size, moves):
            return LawTable(*dense_pass.backward_pass(*chain, coarse, whole))
        edges = binned_pass.bin_edges(rewards, moves)
        return LawTable(*binned_pass.backward_pass(*chain, edges, coarse, whole))
    # A state's law has far fewer atoms than the chain has states.
    solve = _backward_pass.for_work(size * moves // 16)
    return LawTable(*solve(*chain, fine, coarse, whole))


def backward_order(graph: Graph) -> Ints:
    """Return the states with successors first. If there is a cycle, some are missing."""
    return _backward_order.for_work(len(graph.successor))(graph)


@Tiered
@allocating_kernel
def _backward_order(graph: Graph) -> Ints:
    waiting = predecessor_counts(graph)
    order = np.empty(len(waiting), np.int64)
    count = 0
    for state in range(len(waiting)):
        if waiting[state] == 0:
            order[count] = state
            count += 1
    done = 0
    while done < count:
        state = order[done]
        for move in range(graph.move_start[state], graph.move_start[state + 1]):
            target = graph.successor[move]
            if target != state:
                waiting[target] -= 1
                if waiting[target] == 0:
                    order[count] = target
                    count += 1
        done += 1
    return order[:count][::-1].copy()


@inline_subroutine
def state_law(
    graph: Graph,
    state: int,
    reward: float,
    slope: float,
    discount: float,
    pool: Floats,
    spans: Ints,
    spare: Floats,
    out: Floats,
) -> int:
    """Write one state's law to `out`, from its successors' laws in `pool`; return its length.

    `spare` is two buffers, each with room for the mixture.
    """
    side, length, own_mass = _mix_successors(graph, state, discount, pool, spans, spare)
    return stop_at_index(spare[side, :length], reward, slope, own_mass, out)


@inline_subroutine
def _mix_successors(
    graph: Graph, state: int, discount: float, pool: Floats, spans: Ints, spare: Floats
) -> tuple[int, int, float]:
    """Return which of the `spare` buffers has the mixture, its length, and the state's own mass."""
    stay = chance_of_staying(graph, state)
    side = length = 0
    for move in range(graph.move_start[state], graph.move_start[state + 1]):
        target = graph.successor[move]
        if target != state:
            weight = discount * graph.probability[move] / (1 - discount * stay)
            law = pool[spans[target, 0] : spans[target, 1]]
            length = mix(spare[side, :length], law, weight, spare[1 - side])
            side = 1 - side
    return side, length, (1 - discount) / (1 - discount * stay)


@Tiered
@allocating_kernel
def _backward_pass(
    graph: Graph,
    order: Ints,
    rewards: Floats,
    slopes: Floats,
    discount: float,
    fine: float,
    coarse: Floats,
    whole: Bools,
) -> tuple[Floats, Ints, Floats, Floats, Floats]:
    """Return the fields of a `LawTable`.

    Laws live in a pool, finely merged, while a predecessor needs them. Coarse copies stay.
    """
    size = len(order)
    readers = predecessor_counts(graph)
    index = np.empty(size)
    pass_error = np.zeros(size)
    law_error = np.zeros(size)
    index_error = np.zeros(size)
    pool = np.empty((4 * size, 3))
    spans = np.zeros((size, 2), np.int64)
    used = 0
    kept = room_for_laws(whole)
    kept_spans = np.zeros((size, 2), np.int64)
    stored = 0
    spare = np.empty((2, 1, 3))
    for done, state in enumerate(order):
        room = 1
        for move in range(graph.move_start[state], graph.move_start[state + 1]):
            target = graph.successor[move]
            room += spans[target, 1] - spans[target, 0]
            if target != state:
                pass_error[state] = max(pass_error[state], discount * pass_error[target])
        if room > spare.shape[1]:
            spare = np.empty((2, 2 * room, 3))
        if used + room > len(pool):
            used = _drop_unread(pool, spans, order[:done], readers)
            pool = with_room(pool, used, 3 * (used + room))

        out = pool[used:]
        side, length, own_mass = _mix_successors(graph, state, discount, pool, spans, spare)
        mixture = spare[side, :length]
        reward = rewards[state]
        length = stop_at_index(mixture, reward, slopes[state], own_mass, out)
        if fine > 0:
            highest = pooled_index(mixture, reward + pass_error[state] / own_mass, own_mass)
            index_error[state] = max(highest - out[0, VALUE], 0.0)
            length, error = merge_neighbours(out[:length], fine)
            pass_error[state] += error
        index[state] = out[0, VALUE]
        spans[state, 0] = used
        spans[state, 1] = used + length
        used += length
        for move in range(graph.move_start[state], graph.move_start[state + 1]):
            readers[graph.successor[move]] -= graph.successor[move] != state

        length = length if whole[state] else 1
        kept = with_room(kept, stored, stored + length)
        length, error = keep_law(out[:length], coarse[state], kept[stored:])
        law_error[state] = pass_error[state] + error
        kept_spans[state, 0] = stored
        kept_spans[state, 1] = stored + length
        stored += length
    return index, kept_spans, kept[:stored], law_error, index_error


@subroutine
def _drop_unread(pool: Floats, spans: Ints, solved: Ints, readers: Ints) -> int:
    used = 0
    for state in solved:
        if readers[state]:
            length = copy(pool[spans[state, 0] : spans[state, 1]], 1.0, pool[used:])
            spans[state, 0] = used
            spans[state, 1] = used + length
            used += length
    return used
