"""What a critic may see: the true state, hidden memory and rivals included.

A critic only scores moves during a search, and is never played. It needs the bidder's own past
beside the state, as that decides what the bidder does next (Baisero and Amato, *Unbiased Asymmetric
Reinforcement Learning under Partial Observability*, 2022).
"""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.policies.playout import Position

_RIVALS = 2  # The strongest are described; more would slow a crowd's search for little.
_FIGURES = 5  # for each bidder described


def true_state(arena: Arena, position: Position, opens: bool) -> Floats32:
    """Return figures on the main bidders, any totals, the memory and the rivals' policy states."""
    episodes = position.episodes
    tables = arena.scenario.tables
    described = _describe(
        np.array(arena.seats), arena.scenario.has_type, tables.slope, tables.intercept,
        tables.public, episodes.theta, episodes.type_value, episodes.state, episodes.first_reports,
        episodes.wins, not arena.simulator.known.ignores_counts, opens,
        _RIVALS + min(len(arena.scenario.slots) - 1, 3),
    )  # fmt: skip
    parts: list[np.ndarray] = [
        described,
        arena.game.totals(episodes),
        episodes.memory,
        position.state,
    ]
    with np.errstate(over="ignore"):
        return np.hstack(parts, dtype=np.float32)


@allocating_kernel
def _describe(
    seats: Ints,
    has_type: Bools,
    slope: Floats,
    intercept: Floats,
    public: Ints,
    theta: Floats,
    type_value: Floats,
    state: Ints,
    first_reports: Floats,
    wins: Ints,
    wins_matter: bool,
    first_reports_matter: bool,
    rivals: int,
) -> Floats32:
    """A value that is drawn afresh says nothing of the future, so it is left out."""
    bidders = state.shape[1]
    shown = min(len(seats) + rivals, bidders)
    out = np.zeros((len(state), _FIGURES * shown + 1), np.float32)
    values = np.zeros(bidders)
    left = np.empty(bidders)
    for row in range(len(state)):
        for i in range(bidders):
            if has_type[i]:
                values[i] = type_value[row, i] * slope[state[row, i]] + intercept[state[row, i]]
            left[i] = values[i]
        for place in range(shown):
            i = seats[place] if place < len(seats) else int(left.argmax())
            left[i] = -np.inf
            at = _FIGURES * place
            out[row, at], out[row, at + 1] = values[i], type_value[row, i]
            out[row, at + 2], out[row, at + 3] = public[state[row, i]], wins[row, i] * wins_matter
            out[row, at + 4] = (first_reports[row, i] - theta[row, i]) * first_reports_matter
        if shown > len(seats):
            out[row, -1] = out[row, 0] - out[row, _FIGURES * len(seats)]
    return out
