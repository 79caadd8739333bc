"""What one lie gains after a history, with the truth told afterwards, over random futures.

A bidder who can know the whole state is measured from that state. Any other is measured over all
that it cannot know: its history is played again with the hidden types and draws taken afresh. Its
lie is then a strategy that it could follow: "with this type, in this round and state, report that".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.auditing.one_lie.histories import (
    Lies,
    begin,
    policies_of,
    take_step,
    usual_reports,
)
from vim_env.base.arrays import Bools, Floats, Ints, Keys
from vim_env.policies.deviations import start_of
from vim_env.policies.playout import SURE_HORIZONS, Position, Until

_ALL_HORIZONS = 32  # A weight of 1e-14 lies beyond, so the ending adds no noise that could show.


class Paths(NamedTuple):
    gain: Floats
    have_met: Bools
    """Whether the lie left the truth's state behind, so that all of the gain is of its own step."""


def knows_the_state(game: Game) -> bool:
    """Whether the seats could work out all that the future depends on."""
    if game.information != "full":
        return False
    if game.is_one_shot and not game.simulator.mechanism.memory_size:
        return True
    rivals_are_plain = not game.rivals or game.rivals.traits.deterministic
    memory_is_open = game.simulator.known.draws_nothing and rivals_are_plain
    rivals_remember = bool(start_of(game.rivals, 1).size)
    return not rivals_remember and (memory_is_open or not game.simulator.mechanism.memory_size)


def what_lasts(arena: Arena, position: Position) -> list[np.ndarray]:
    """Return the tables, first reports aside, through which a step can reach a later one."""
    episodes = position.episodes
    scenario = arena.scenario
    tables = [episodes.state, episodes.memory, arena.game.totals(episodes)]
    if arena.game.wins_move_states:  # A state that stayed as it was might have moved.
        sizes = np.array([bidder.chain.size for bidder in scenario.bidders])
        tables.append(episodes.shares[:, (sizes > 1) & ~scenario.every_round])
    if policies_of(arena):  # A policy sees all of these.
        return [*tables, episodes.wins, episodes.shares, episodes.paid, position.state]
    return tables if arena.simulator.known.ignores("wins") else [*tables, episodes.wins]


def gains_from(arena: Arena, position: Position, lies: Lies, plays_all: bool = False) -> Paths:
    """Play each row once with its lie and once without, on the random numbers of its key.

    A pair whose states are alike after the lie is dropped, unless it `plays_all`.
    """
    twice = np.arange(position.size).repeat(2)
    pairs = position.take(twice)
    told = lies.take(twice)
    told.theta[1::2] = np.nan
    told.experience[1::2] = -1
    reward = take_step(arena, pairs, usual_reports(arena, position).take(twice), told)
    gain = reward[::2] - reward[1::2]

    is_opening = position.episodes.step == 0
    are_apart = is_opening.copy()
    for table in what_lasts(arena, pairs):
        one = table[::2]
        other = table[1::2]
        are_apart |= ((one != other) & ((one == one) | (other == other))).any(axis=1)
    goes_on = ~arena.simulator.are_over(pairs.episodes)[::2]
    # Two runs with other first reports never meet.
    kinds: list[tuple[Bools, Until, float]] = [
        (is_opening, "pairs end", 1.0),
        (goes_on & ~is_opening & (are_apart | plays_all), "pairs meet", arena.scenario.discount),
    ]
    for wanted, until, weight in kinds:
        if wanted.any():
            rest = utility_until(arena, pairs.take(np.flatnonzero(wanted.repeat(2))), until)
            gain[wanted] += weight * (rest[::2] - rest[1::2])
    gain[np.abs(gain) <= arena.rounding] = 0.0
    return Paths(gain, ~(are_apart & goes_on))


def utilities_from(arena: Arena, position: Position) -> Floats:
    """Return the truthful utility from here on, on each row's key. The entry fee is sunk."""
    fee = arena.summed(arena.scenario.limits.cost_of_money * position.episodes.owed)
    return utility_until(arena, position, "end") + fee


def utility_until(arena: Arena, position: Position, until: Until) -> Floats:
    totals = arena.resume(position.episodes, arena.game.baseline, position.state, until)
    return arena.summed(totals.utility)


def without_ending(arena: Arena, play: Callable[[], Floats]) -> Floats:
    """Play with no random ending, so that a figure without other luck is exact."""
    arena.sure_horizons = _ALL_HORIZONS
    try:
        return play()
    finally:
        arena.sure_horizons = SURE_HORIZONS


def copies(position: Position, keys: Keys) -> Position:
    """Repeat each row so that each of the keys has one, and will give it its future."""
    copied = position.take(np.arange(position.size).repeat(len(keys) // position.size))
    copied.episodes.key[:] = keys
    return copied


def redrawn(
    arena: Arena, position: Position, keys: Keys, cells: Floats | None = None
) -> tuple[Position, Bools]:
    """As `copies`, but play truthfully from the start, with all that the seats cannot see afresh.

    The original episode is played alongside. Its states that move in every round depend on nothing
    else, so the copies are given those that the seats see. A copy fits if it also ends in the same
    states that wins move. Return the copies, and which fit. `cells` start the memory's last cell.
    """
    scenario = arena.scenario
    originals = position.episodes
    is_seen = np.isin(range(len(scenario.bidders)), arena.seats) | (
        arena.game.information == "full"
    )
    count = len(keys) // position.size
    all_keys = np.column_stack([originals.key, keys.reshape(-1, count)]).ravel()
    theta = arena.simulator.start(all_keys).theta
    is_original = np.arange(len(all_keys)) % (1 + count) == 0
    source = np.arange(position.size).repeat(1 + count)
    theta = np.where(is_seen | is_original[:, None], originals.theta[source], theta)

    playing = begin(arena, all_keys, theta)
    if cells is not None:
        playing.episodes.memory[~is_original, -1] = cells
    reached = playing.copy()
    rows = np.arange(len(all_keys))
    steps = originals.step[source]
    given = np.flatnonzero(is_seen & scenario.every_round)
    for step in range(1, int(steps.max()) + 1):
        if (steps[rows] < step).any():
            going = np.flatnonzero(steps[rows] >= step)
            playing = playing.take(going)
            rows = rows[going]
        take_step(arena, playing, usual_reports(arena, playing))
        _follow_originals(arena, playing, given, 1 + count)
        if len(there := np.flatnonzero(steps[rows] == step)):
            reached.put(rows[there], playing.take(there))

    states = reached.episodes.state[:, is_seen].reshape(position.size, 1 + count, -1)
    fits = (states[:, 1:] == states[:, :1]).all(axis=2).ravel()
    return reached.take(np.flatnonzero(~is_original)), fits


def _follow_originals(arena: Arena, position: Position, bidders: Ints, block: int) -> None:
    """Give each block of rows the states of its first row, for these bidders."""
    for table in position.episodes.state, position.episodes.type_value:
        table[:, bidders] = table[::block, bidders].repeat(block, axis=0)


class Gauge:
    """Measures lies in one of the two ways. A future that does not fit its history gives NaN."""

    def __init__(self, arena: Arena, knows_state: bool) -> None:
        self.arena = arena
        self.knows_state = knows_state
        self.may_see_secrets = knows_state and not knows_the_state(arena.game)
        """Whether it measures from a state that the seats could not know, which convicts nobody."""

    def gains(self, position: Position, lies: Lies, futures: int) -> Floats:
        """Return each row's gain on fresh futures, (n, futures)."""
        return self.paths(position, lies, self.arena.keys(position.size * futures)).gain

    def paths(
        self,
        position: Position,
        lies: Lies,
        keys: Keys,
        cells: Floats | None = None,
        plays_all: bool = False,
    ) -> Paths:
        """`cells` has a number for each key, if the mechanism is wrapped in one with a cell."""
        told = lies.take(np.arange(position.size).repeat(len(keys) // position.size))
        if self.knows_state:
            futures = with_cells(copies(position, keys), cells)
            fits = np.ones(len(keys), np.bool_)
        else:
            futures, fits = redrawn(self.arena, position, keys, cells)
        gain, have_met = gains_from(self.arena, futures, told, plays_all)
        shape = position.size, -1
        return Paths(np.where(fits, gain, np.nan).reshape(shape), have_met.reshape(shape))


def with_cells(position: Position, cells: Floats | None) -> Position:
    if cells is None:
        return position
    memory = np.column_stack([position.episodes.memory, cells])
    return Position(position.episodes._replace(memory=memory), position.state)
