"""A stream of fresh episodes of one game, with a meter of their cost."""

import math
from collections.abc import Callable

import numpy as np

from vim_agents.adversaries.game import Game
from vim_env.analysis import verdicts
from vim_env.auction.actions import decode
from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.arrays import Floats, Floats32, Ints, Keys
from vim_env.mechanisms.index.error_bounds import uses_tables
from vim_env.policies.deviations import Deviation, start_of, together
from vim_env.policies.playout import (
    SURE_HORIZONS,
    Position,
    Totals,
    Until,
    observe,
    play_out,
    view_of,
)
from vim_env.probability import streams

_OPENING_ROUNDS = 6  # Drawing types and working out a fee cost about this many rounds.
_SHORTEST_HORIZON = 4  # Under a steeper discount, a large prize can still be worth a few rounds.
# Under 1% of the weight lies beyond so many horizons. Short episodes are not worth a cut.
_SEARCHED_HORIZONS = 5
_SEARCHED_ROUNDS = 100


class Rollouts:
    """The positions that it starts and steps carry the state of the rivals' policies."""

    def __init__(
        self,
        game: Game,
        seed: int,
        allowance: float,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.game = game
        self.simulator = game.simulator
        self.scenario = game.scenario
        self.seats = list(game.seats)
        self.bidder = game.seats[0]
        self.seed = seed
        self.batch_size = max(24_576 // self.simulator.bidders, 2048)
        self.rounding = verdicts.rounding(self.scenario)
        self.sure_horizons = SURE_HORIZONS
        self._most_rounds = math.inf
        self.allowance = allowance
        self.spent = 0.0
        self._on_progress = on_progress
        self.round_steps = round_steps(self.simulator)
        self._root = streams.root_key(seed)
        self._drawn = 0

    @property
    def progress(self) -> float:
        """The share of the budget that is spent. A search should end when this reaches 1."""
        return self.spent / self.allowance

    def rounds(self, horizons: float) -> int:
        """Return the length of so many horizons, within any last round. It sets every length."""
        length = math.ceil(horizons * max(self.scenario.horizon, _SHORTEST_HORIZON) - 1e-9)
        return self.scenario.cut_to_last(max(length, 1))

    def cut_long_episodes(self) -> None:
        """The few longest episodes of a batch take half of its steps. No test may call this."""
        if not self.scenario.rounds:
            self._most_rounds = max(self.rounds(_SEARCHED_HORIZONS), _SEARCHED_ROUNDS)

    def keys(self, count: int) -> Keys:
        self._drawn += count
        return streams.first_keys(self._root, self._drawn - count, count)

    def start(self, count: int) -> Position:
        keys = self.keys(count)
        sampler = self.game.sampler
        if sampler is None:
            return self.start_from(keys)
        counters = np.zeros(count, np.int64)
        shares = streams.uniforms(keys, streams.TYPES, counters, self.simulator.bidders)
        theta = self.scenario.types_at(shares)
        theta[:, self.bidder] = sampler.types_at(shares[:, self.bidder])
        return self.start_from(keys, theta)

    def start_from(self, keys: Keys, theta: Floats | None = None) -> Position:
        return Position(self.simulator.start(keys, theta), start_of(self.game.rivals, len(keys)))

    def weights(self, position: Position) -> Floats:
        """Return the importance weights of episodes that `start` drew."""
        theta = position.episodes.theta[:, self.bidder]
        return self.game.sampler.weights(theta) if self.game.sampler else np.ones(len(theta))

    def observe(self, position: Position, memory: bool = False) -> Floats32:
        """Return the seats' observations, (n, seats, size)."""
        return observe(self.simulator, position.episodes, self.seats, self.game.information, memory)

    def act(
        self, position: Position, deviation: Deviation | None, state: Floats32
    ) -> Floats32 | None:
        """Return the deviation's actions, or None for the truth, and move `state` on in place."""
        if deviation is None:
            return None
        actions, state[:] = deviation.act(
            view_of(self.simulator, position.episodes, deviation), state
        )
        self.charge(position.size * deviation.traits.steps)
        return actions

    def reports(self, position: Position, actions: Floats32 | None = None) -> Reports:
        """Return everyone's reports, given the seats' actions, (n, seats, 2), or their truth.

        The rivals' policies move on by a step.
        """
        rivals = self.game.rivals
        seats = list[int]()
        moves = []
        if actions is not None:
            seats = self.seats.copy()
            moves = [actions]
        if (theirs := self.act(position, rivals, position.state)) is not None and rivals:
            seats = [*seats, *rivals.seats]
            moves = [*moves, theirs]
        if not seats:
            return self.simulator.truth(position.episodes)
        joined = np.ascontiguousarray(np.hstack(moves), np.float32)
        return decode(self.simulator, position.episodes, np.array(seats), joined)

    def step(self, position: Position, actions: Floats32 | None = None) -> Floats:
        """Take one step in place, and return the seats' summed rewards."""
        self.charge_step(position.episodes)
        reports = self.reports(position, actions)
        return self.summed(self.simulator.step(position.episodes, reports).rewards)

    def charge_step(self, episodes: Episodes) -> None:
        openings = episodes.size - int(np.count_nonzero(episodes.step))
        self.charge((episodes.size + (_OPENING_ROUNDS - 1) * openings) * self.round_steps)

    def summed(self, amounts: Floats) -> Floats:
        """Sum (n, k) over the seats."""
        return amounts[:, self.seats].sum(axis=1) if self.game.is_ring else amounts[:, self.bidder]

    def play_out(
        self, position: Position, deviation: Deviation | None, until: Until = "end"
    ) -> Totals:
        """Start the deviation's state here, and play on. The position is used up."""
        state = np.hstack([start_of(deviation, position.size), position.state])
        return self.resume(position.episodes, deviation, state, until)

    def resume(
        self, episodes: Episodes, deviation: Deviation | None, state: Floats32, until: Until
    ) -> Totals:
        """Play on with a `state` that holds the deviation's columns, and then the rivals'."""
        everyone = together(deviation, self.game.rivals)
        openings = episodes.size - int(np.count_nonzero(episodes.step))
        totals = play_out(
            self.simulator, episodes, everyone, state, until, self.sure_horizons, self._most_rounds
        )
        self.charge((totals.rounds + _OPENING_ROUNDS * openings) * self.round_steps)
        if everyone and everyone.traits.lies_in_rounds:
            self.charge(totals.rounds * everyone.traits.steps)
        return totals

    def futures(self, pairs: Position, times: int | Ints) -> Position:
        """Repeat each pair of rows, and give each copy of a pair new random numbers in common."""
        rows = np.arange(pairs.size).reshape(-1, 2).repeat(times, axis=0).ravel()
        copies = pairs.take(rows)
        copies.episodes.key[:] = self.keys(len(rows) // 2).repeat(2)
        return copies

    def charge(self, steps: float) -> None:
        self.spent += float(steps)
        self._on_progress(min(self.progress, 1.0))


def round_steps(simulator: Simulator) -> float:
    """Return how many steps of a budget one round costs, so that budgets take like times.

    A round of two bidders with small tables is one step. The cost follows from the scenario
    alone and never from a clock, so a seed repeats its result.
    """
    scenario = simulator.scenario
    steps = 0.0
    has_tables = uses_tables(scenario)
    for bidder in scenario.bidders:
        size = bidder.chain.size
        if np.ptp(bidder.slope) == 0 or np.ptp(bidder.intercept) == 0:
            steps += 0.5 + min(size // 200, 1) / 3
        else:  # Its laws change their shape with θ, so they are read from cells or solved afresh.
            steps += 1.0 if has_tables else 0.5 + size / 5
    return steps
