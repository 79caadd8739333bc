"""Solve the Markov decision problem of bidders who may lie, for many of their types at once.

The liars, one bidder or a ring, are called the members. In a state s they choose an option a: a
report, which brings a winner, a payment and a next state. Their best discounted utility V solves
Bellman's equation

    V(s) = max over a of [ value won(s, a) − payment(s, a) + δ Σ P(s′ | s, a) V(s′) ],

where δ is the discount factor. Some states are chance states, in which values are drawn between
two rounds. They have no options and no discount, so there V(s) = Σ P(s′ | s) V(s′).

Only the value won depends on the members' true type. So V has a column for each of t types, and all
columns share one set of states and options.

The method is Gauss-Seidel value iteration (Puterman, Markov Decision Processes, section 6.3). A
sweep applies the equation to each state in turn, from the last to the first. If an option leads
back to its own state with a discounted probability p, that loop is summed exactly, by dividing the
option's other terms by 1 − p. So one sweep is exact if all other moves lead to later states.
Otherwise, as in policy iteration, the values are settled on the few options that have been chosen
so far, and a sweep over all options then looks for better ones.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from vim_env.analysis.check.best_response.joint import Moves
from vim_env.analysis.check.best_response.problem import Problem
from vim_env.analysis.check.best_response.questions import Answers
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel

_SETTLED = 1e-14
"""A value has settled if a sweep moves it by less than this share of the largest value of a win."""
_SWEEPS_AT_ONCE = 8
"""More would save calls, but the allowance of work is looked at only between calls."""
_LEAPS = 12
"""A leap may overshoot. After so many, only plain sweeps are made, which are sure to converge."""
_STEPS_PER_CALL = 300
"""What the allowance of work is charged for Python's overhead in one call of the kernel."""


class States(NamedTuple):
    """The states of the problem. Each is a history together with a vertex.

    A history is what the mechanism remembers. It begins with an opening: the rivals' types and the
    members' first reports. No move leads from one opening's states to another's, so each opening is
    a problem of its own. A vertex is a chance state or else the bidders' joint state, and the
    chance states are numbered first. A state's key is history × (number of vertices) + vertex.

    Attributes:
        history: Each state's history. States are listed in the order of their keys.
        vertex: Each state's vertex.
        by_key: The state that has each key. Entries for keys that no state has are meaningless.
        opening: Each history's opening.
        profile: Each opening's row in the table of the values of a win.
    """

    history: Ints
    vertex: Ints
    by_key: np.ndarray
    opening: Ints
    profile: Ints


class Options(NamedTuple):
    """What the members can bring about in each state. A round with no option is worth 0.

    Attributes:
        first: Each state's first option.
        last: One more than each state's last option.
        answers: Each option's winner, next history, payments and shares. The first column of the
            payments is the members' total. The shares are the winner's, and then each member's.
    """

    first: Ints
    last: Ints
    answers: Answers


class BestPlay(NamedTuple):
    """The solution. Both arrays have a row for each state, and a column for each type."""

    values: Floats
    """V, the best discounted utility."""
    choice: Ints
    """An option that attains V, or −1 in a state that has no option."""


def solve(problem: Problem, states: States, options: Options, win_values: Floats) -> BestPlay:
    """Return V and a best option in each state.

    `win_values` has the shape (profiles, rows, t). It has a row for each own state of each member,
    which holds what a win in that state is worth to each of the t types.
    """
    scenario = problem.space.scenario
    types = win_values.shape[2]
    shape = len(states.vertex), types
    solution = BestPlay(np.zeros(shape), np.empty(shape, np.int32))
    discount = scenario.discount
    settled = _SETTLED * scenario.largest_value
    moves = problem.space.moves
    seats = np.array(problem.space.seats)

    def sweep(among: Options, unsettled: Bools, times: int) -> bool:
        """Sweep so many times, and return whether every opening has settled."""
        visits = _sweep(
            moves, seats, states, among, win_values, discount, settled, times, unsettled, solution
        )
        # This converts visits into the steps of the allowance, which raises if they run out.
        problem.allowance.spend(visits * (types + 16) / 350, _STEPS_PER_CALL)
        return not unsettled.any()

    # The extra last entry receives the choice −1.
    ever_chosen = np.zeros(len(options.answers.winner) + 1, np.bool_)
    unsettled = np.ones(len(states.profile), np.bool_)
    while not sweep(options, unsettled, 1):
        chosen_before = np.count_nonzero(ever_chosen[:-1])
        is_unsettled = unsettled[states.opening[states.history]]
        ever_chosen[solution.choice[is_unsettled]] = True
        if np.count_nonzero(ever_chosen[:-1]) == chosen_before:
            break  # No new option does better, so what still moves the values is only rounding.
        few_options = _only(options, ever_chosen[:-1])
        _settle(partial(sweep, few_options, unsettled.copy()), solution.values, discount)
    return solution


def _settle(sweep: Callable[[int], bool], values: Floats, discount: float) -> None:
    """Sweep until the values, which `sweep` changes in place, stand still.

    With δ near 1 that takes many sweeps. So at first the values leap ahead by Aitken's Δ² process:
    two successive changes give a ratio, and the geometric series with that ratio is added at once.
    The leaps only save time. The values are final when a sweep leaves them as they are, or after so
    many plain sweeps that any error has shrunk to less than a float can hold.
    """
    calls_per_change = math.ceil(0.5 / (1 - discount) / _SWEEPS_AT_ONCE)
    shrinkage = discount ** (calls_per_change * _SWEEPS_AT_ONCE)
    plain_cycles = math.ceil(math.log(1e-32) / math.log(max(shrinkage, 1e-32)) / 2)
    for cycle in range(_LEAPS + plain_cycles):
        changes = []
        for _ in range(2):
            before = values.copy()
            if any(sweep(_SWEEPS_AT_ONCE) for _ in range(calls_per_change)):
                return
            changes.append(values - before)
        if cycle < _LEAPS:
            ratio = np.divide(changes[1], changes[0], out=0 * values, where=changes[0] != 0)
            ratio = ratio.clip(0, shrinkage)
            values += changes[1] * ratio / (1 - ratio)


def _only(options: Options, keep: Bools) -> Options:
    """Return the same states with only these options, which are numbered anew."""
    kept_before = np.append(0, keep.cumsum())
    answers = options.answers.at(np.flatnonzero(keep))
    return Options(kept_before[options.first], kept_before[options.last], answers)


@allocating_kernel
def _sweep(
    moves: Moves,
    seats: Ints,
    states: States,
    options: Options,
    win_values: Floats,
    discount: float,
    settled: float,
    times: int,
    unsettled: Bools,
    solution: BestPlay,
) -> int:
    """Apply Bellman's equation, so many times, to the states of the `unsettled` openings.

    `moves` is a sparse table. Its row for a joint state and a winner lists what the win may add to
    the joint state's number, with the probabilities. `vertex_after` then gives the next vertex.

    It updates `solution` and `unsettled` in place, and returns a count of the work. The loops over
    types are written out, and indices are cast to unsigned, since that compiles to faster code.
    """
    values, choice = solution
    winner, next_history, paid, shares = options.answers
    types = values.shape[1]
    chance_states = len(moves.chance_start) - 1
    vertices = chance_states + len(moves.vertex_after)
    visits = 0
    best = np.empty(types)
    best_option = np.empty(types, np.int64)
    total = np.empty(types)
    for _ in range(times):
        # An opening needs another sweep only if a value changed and some move used a stale value.
        changed = np.zeros(len(unsettled), np.bool_)
        used_stale_value = np.zeros(len(unsettled), np.bool_)
        for state in range(len(values) - 1, -1, -1):
            history = states.history[state]
            vertex = states.vertex[state]
            opening = states.opening[history]
            if not unsettled[opening]:
                continue
            has_options = options.first[state] < options.last[state]
            for column in range(types):
                best[column] = -np.inf if has_options else 0.0
                best_option[column] = -1

            # A chance state is worth the mean of the states that it leads to. Those are joint
            # states with the same history, which come later, so their values are never stale.
            if vertex < chance_states:
                for move in range(moves.chance_start[vertex], moves.chance_start[vertex + 1]):
                    target = states.by_key[history * vertices + moves.chance_vertex[move]]
                    weight = moves.chance_probability[move]
                    for column in range(types):
                        best[column] += weight * values[np.uint64(target), column]
                    visits += 1

            joint = vertex - chance_states
            profile = states.profile[opening]
            leads_back = False
            for option in range(options.first[state], options.last[state]):
                # First comes this round's reward: the value won, less the payment.
                row = moves.win_row[joint, 1 + winner[option]]
                cost = paid[option, 0]
                chance_to_move = 1.0
                if shares.shape[1]:
                    total[:] = -cost
                    for member, seat in enumerate(seats):
                        own_row = moves.win_row[joint, 1 + seat]
                        share = shares[option, 1 + member]
                        for column in range(types):
                            total[column] += share * win_values[profile, own_row, column]
                    if winner[option] >= 0:
                        chance_to_move = shares[option, 0]
                elif row < win_values.shape[1]:  # The members' rows come first, so a member won.
                    for column in range(types):
                        total[column] = (
                            win_values[np.uint64(profile), np.uint64(row), column] - cost
                        )
                else:
                    for column in range(types):
                        total[column] = -cost

                # Then comes the discounted value of the next states. A winner who gets only a share
                # moves with that probability, so one extra move stands for its staying put.
                first_key = next_history[option] * vertices
                end_of_moves = moves.win_start[row + 1]
                extra_moves = 1 if chance_to_move < 1 else 0
                weight_of_loop = 0.0
                for move in range(moves.win_start[row], end_of_moves + extra_moves):
                    if move < end_of_moves:
                        jump = moves.win_jump[move]
                        weight = discount * chance_to_move * moves.win_probability[move]
                    else:
                        jump = 0
                        weight = discount * (1 - chance_to_move)
                    target = states.by_key[first_key + moves.vertex_after[joint + jump]]
                    visits += 1
                    if target == state:
                        weight_of_loop += weight
                        continue
                    leads_back |= target < state
                    for column in range(types):
                        total[column] += weight * values[np.uint64(target), column]

                repeats = 1 / (1 - weight_of_loop)
                for column in range(types):
                    is_better = total[column] * repeats > best[column]
                    best[column] = total[column] * repeats if is_better else best[column]
                    best_option[column] = option if is_better else best_option[column]
                visits += 2

            has_moved = False
            if not changed[opening]:
                for column in range(types):
                    # A large value cannot settle more closely than a few of its last bits.
                    rounding = settled + 2e-15 * abs(best[column])
                    has_moved |= abs(best[column] - values[state, column]) > rounding
            for column in range(types):
                values[state, column] = best[column]
                choice[state, column] = best_option[column]
            changed[opening] |= has_moved
            used_stale_value[opening] |= leads_back
        for opening in range(len(unsettled)):
            unsettled[opening] = changed[opening] and used_stale_value[opening]
    return visits
