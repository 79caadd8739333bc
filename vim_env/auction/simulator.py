"""The rules of the auction, written once, over a batch of episodes.

An episode's first step is the first report. It takes no time and pays nothing: the entry fee is
booked with round 1. States move from their true values, whatever was reported: an `on_win` bidder's
after each of its wins, with its share as the chance, and an `every_round` bidder's before each
round. Rewards here are not discounted. Past a last round, a step asks nothing and brings nothing.
"""

from collections.abc import Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from vim_env.auction import totals
from vim_env.auction.episodes import Episodes
from vim_env.base.arrays import Bools, Floats, Ints, Keys
from vim_env.base.jit import kernel
from vim_env.base.subroutines import inline_subroutine
from vim_env.mechanisms.guard.known import SHARES, InputsUsed, KnownBehaviour
from vim_env.mechanisms.interface import PAST, Counts, Mechanism, Opening, RandomStream, Round
from vim_env.mechanisms.shares import as_shares
from vim_env.model.scenario import Scenario
from vim_env.probability import streams
from vim_env.probability.streams import ENDING, EXPERIENCE, uniform

ALL: Final = None
"""In place of an array of rows: every row of the batch."""
_NO_ROWS = np.empty(0, np.int64)


class Reports(NamedTuple):
    theta: Floats  # (n, k)
    experience: Ints  # (n, k); ignored in the first report


class Outcome(NamedTuple):
    """What one step brought. A first report brings nothing."""

    values: Floats  # (n, k), as are the next two
    payments: Floats
    rewards: Floats  # Values less payments. For a bidder with limits, see `totals`.
    frozen: Bools  # (n,): a round was played, and the same reports would repeat it for ever


class _Sale(NamedTuple):
    """The mechanism's answer, with a row for each episode that plays a round."""

    shares: Floats
    payments: Floats
    may_differ_next_time: Bools | None
    """Where the same reports and states could get another answer. None stands for nowhere."""


class _Chains(NamedTuple):
    """What a step reads of the scenario. All but the last three are as in `Scenario.tables`."""

    slope: Floats
    intercept: Floats
    move_start: Ints
    successor: Ints
    reached: Floats  # by move: the chance of it or an earlier one from its state
    every_round: Bools  # (k,)
    last_round: int


class Simulator:
    """With `monitoring`, the mechanism gets the true e in place of the reported one.

    If only some bidders' payments and rewards will be read, naming them in `wanted` saves time.
    `known` is what an examination showed of the mechanism; it is kept up to date.
    """

    def __init__(
        self,
        scenario: Scenario,
        mechanism: Mechanism,
        monitoring: bool = False,
        wanted: Sequence[int] | None = None,
        known: KnownBehaviour = KnownBehaviour(),
    ) -> None:
        self.scenario = scenario
        self.mechanism = mechanism
        self.monitoring = monitoring
        self.bidders = len(scenario.bidders)
        self.wanted = np.isin(
            range(self.bidders), range(self.bidders) if wanted is None else wanted
        )
        self.known = known
        self._terms_shape = mechanism.terms(scenario.high[None].copy()).shape[1:]
        tables = (getattr(scenario.tables, name) for name in _Chains._fields[:-3])
        self._last_round = scenario.rounds or np.iinfo(np.int64).max - 1
        self.chains = (*tables, _reached(scenario), scenario.every_round, self._last_round)

    def start(self, keys: Keys, theta: Floats | None = None) -> Episodes:
        """Begin one episode per key. Types are drawn unless `theta` gives them."""
        scenario = self.scenario
        size = len(keys)
        step = np.zeros(size, np.int64)
        shape = (size, self.bidders)
        if theta is None:
            types = scenario.types_at(streams.uniforms(keys, streams.TYPES, step, self.bidders))
        else:
            types = np.zeros(shape) + theta
        return Episodes(
            key=keys.copy(),
            step=step,
            theta=types,
            type_value=scenario.type_value(types, public=np.zeros(shape, np.int64)).copy(),
            state=scenario.tables.start[None].repeat(size, axis=0),
            wins=np.zeros(shape, np.int64),
            first_reports=np.zeros(shape),
            terms=np.zeros((size, *self._terms_shape)),
            memory=np.zeros((size, self.mechanism.memory_size)),
            owed=np.zeros(shape),
            shares=np.zeros(shape),
            paid=np.zeros(shape),
            totals=np.zeros((size, 2 * self.bidders if scenario.has_limits else 0)),
        )

    def truth(self, episodes: Episodes) -> Reports:
        return Reports(episodes.theta.copy(), self.scenario.tables.experience.take(episodes.state))

    def step(self, episodes: Episodes, reports: Reports) -> Outcome:
        """Take every episode one step on, in place.

        An episode that is at its start makes its first reports. Any other plays a round, unless it
        has played its last.
        """
        has_limits = self.scenario.has_limits
        if has_limits:
            heard = self.scenario.limits.as_heard(reports.theta, episodes.theta)
            reports = Reports(heard, reports.experience)

        starting, playing = self._who_does_what(episodes)
        if starting is None or len(starting):
            self.open(episodes, starting, reports)
        sale = self._sell(episodes, playing, reports)
        values, are_absorbed = self._book_and_move(episodes, sale)

        payments = episodes.paid.copy()
        if has_limits:  # The totals move on, so no round repeats for ever.
            rewards = totals.book_round(self.scenario, episodes, values)
            return Outcome(values, payments, rewards, np.zeros(episodes.size, np.bool_))
        frozen = are_absorbed
        if sale.may_differ_next_time is not None:
            frozen[_index(playing)] &= ~sale.may_differ_next_time
        return Outcome(values, payments, values - payments, frozen)

    def ends(self, episodes: Episodes) -> Bools:
        """Draw which episodes end now: with chance 1 − δ after a round, and after the last."""
        ends = np.empty(episodes.size, np.bool_)
        draw_ends(episodes.key, episodes.step, self.scenario.discount, ends)
        return ends | self.are_over(episodes) if self.scenario.rounds else ends

    def are_over(self, episodes: Episodes) -> Bools:
        """Return which episodes have played their last round."""
        return episodes.step > self._last_round

    @property
    def has_shares(self) -> bool:
        """Whether a round may do other than give one bidder the whole item."""
        return self.scenario.has_slots or not self.known.ignores(SHARES)

    def next_round(self, episodes: Episodes, reports: Reports, rows: Ints | None = None) -> Round:
        """Return all that the mechanism is told of a round."""
        tables = self.scenario.tables
        told = tables.experience.take(episodes.state) if self.monitoring else reports.experience
        first, terms, memory, key, step, theta, experience, state, *past = _rows(
            (
                episodes.first_reports, episodes.terms, episodes.memory, episodes.key,
                episodes.step, reports.theta, told, episodes.state,
                *(getattr(episodes, name) for name in PAST),
            ),
            rows,
        )  # fmt: skip
        uses = InputsUsed(self.known.is_examined)
        counts = Counts(dict(zip(PAST, past, strict=True), number=step), uses)
        return Round(
            first, terms, memory, RandomStream(key, step, uses), self.wanted, theta, experience,
            tables.public.take(state), counts, self.scenario, limits=self.scenario.limits,
        )  # fmt: skip

    def open(self, episodes: Episodes, rows: Ints | None, reports: Reports) -> None:
        """Take the first reports of these rows, or of all, and work out their terms and fees."""
        arrays = [reports.theta, episodes.memory, episodes.key, episodes.step]
        first_reports, memory, key, step = _rows(arrays, rows)
        terms = self.mechanism.terms(first_reports)
        uses = InputsUsed(self.known.is_examined)
        random = RandomStream(key, step, uses)
        limits = self.scenario.limits
        opening = Opening(first_reports, terms, memory, random, self.wanted, limits=limits)
        at = _index(rows)
        episodes.owed[at] = self.mechanism.entry_fees(opening)
        episodes.first_reports[at] = first_reports
        episodes.terms[at] = terms
        episodes.memory[at] = opening.memory
        self.known = self.known.after(uses.names)

    def _who_does_what(self, episodes: Episodes) -> tuple[Ints | None, Ints | None]:
        """Return the rows that make their first reports, and the rows that play a round.

        Either may be `ALL`, which is the usual case, and saves copying the episodes' arrays.
        """
        started = np.count_nonzero(episodes.step)
        if not started:
            return ALL, _NO_ROWS
        are_all_started = started == len(episodes.step)
        starting = _NO_ROWS if are_all_started else np.flatnonzero(episodes.step == 0)
        if self.scenario.rounds and self.are_over(episodes).any():
            return starting, np.flatnonzero((episodes.step > 0) & ~self.are_over(episodes))
        return starting, ALL if are_all_started else np.flatnonzero(episodes.step)

    def _sell(self, episodes: Episodes, rows: Ints | None, reports: Reports) -> _Sale:
        """Ask the mechanism to play one round in these rows, and keep its new memory."""
        if rows is not None and not len(rows):
            nothing = np.empty((0, self.bidders))
            return _Sale(nothing, nothing, None)
        round = self.next_round(episodes, reports, rows)
        memory_before = round.memory.copy() if self.mechanism.memory_size else None
        allocation, payments = self.mechanism.allocate(round)
        if allocation.ndim == 2:
            round.random.uses.names.add(SHARES)
        self.known = self.known.after(round.random.uses.names, in_round=True)

        if memory_before is not None:
            episodes.memory[_index(rows)] = round.memory
        may_differ: Bools | None = None
        if not self.known.rounds_repeat:
            may_differ = np.ones(len(payments), np.bool_)
        elif memory_before is not None:
            may_differ = (round.memory != memory_before).any(axis=1)
        return _Sale(as_shares(allocation, self.scenario), payments, may_differ)

    def _book_and_move(self, episodes: Episodes, sale: _Sale) -> tuple[Floats, Bools]:
        """Book the sale and move the true states.

        Return the values won, (n, k), and the episodes in which a round was due and every state
        that could move was absorbing, (n,).
        """
        size = len(episodes.step)
        values = np.zeros((size, self.bidders))
        are_absorbed = np.zeros(size, np.bool_)
        advance(self.chains, tuple(episodes), sale.shares, sale.payments, values, are_absorbed)
        if self.scenario.curves_vary:
            public = self.scenario.tables.public.take(episodes.state)
            episodes.type_value[:] = self.scenario.type_value(episodes.theta, public)
        return values, are_absorbed


def _index(rows: Ints | None) -> Ints | slice:
    return slice(None) if rows is None else rows


def _reached(scenario: Scenario) -> Floats:
    """Sum each state's chances apart, so that no other state's rounding enters them."""
    tables = scenario.tables
    reached = tables.probability.copy()
    moves = tables.move_start[:-1]
    stops = tables.move_start[1:]
    while len(going := np.flatnonzero(moves + 1 < stops)):
        moves = moves[going] + 1
        stops = stops[going]
        reached[moves] += reached[moves - 1]
    return reached


def _rows(arrays: Sequence[np.ndarray], rows: Ints | None) -> Sequence[np.ndarray]:
    return arrays if rows is None else [array.take(rows, axis=0) for array in arrays]


@kernel
def advance(
    chain_arrays: tuple[Any, ...],
    episode_arrays: tuple[Any, ...],
    shares: Floats,
    payments: Floats,
    values: Floats,
    frozen: Bools,
) -> None:
    """Book the round, fill in the last two arrays, and move the states.

    `shares` and `payments` have a row for each episode that plays a round. The arrays arrive in
    plain tuples, which enter a kernel much faster than named ones.
    """
    chains = _Chains(*chain_arrays)
    play = Episodes(*episode_arrays)
    played = 0
    for row in range(len(values)):
        play.step[row] += 1
        if play.step[row] == 1:
            continue
        frozen[row] = True
        if play.step[row] > chains.last_round + 1:
            for i in range(values.shape[1]):
                play.paid[row, i] = play.shares[row, i] = 0.0
            continue
        for i in range(values.shape[1]):
            play.paid[row, i] = payments[played, i] + play.owed[row, i]
            play.owed[row, i] = 0.0
            share = play.shares[row, i] = shares[played, i]
            if share > 0:
                state = play.state[row, i]
                type_value = play.type_value[row, i]
                values[row, i] = share * (
                    type_value * chains.slope[state] + chains.intercept[state]
                )
                if not chains.every_round[i]:
                    frozen[row] &= _move(chains, play, row, i, play.wins[row, i], share)
                play.wins[row, i] += 1
        played += 1

    for bidder in range(values.shape[1]):
        if chains.every_round[bidder]:
            for row in range(len(values)):
                frozen[row] &= _move(chains, play, row, bidder, play.step[row], 1.0)


@inline_subroutine
def _move(
    chains: _Chains, play: Episodes, row: int, bidder: int, counter: int, chance: float
) -> bool:
    """Move a bidder's state with that chance, and return whether it was in an absorbing one.

    `counter` is its wins or the round's number, so a twin's same move takes the same draw.
    """
    state = play.state[row, bidder]
    draw = uniform(play.key[row], EXPERIENCE + bidder, counter)
    first = chains.move_start[state]
    last = chains.move_start[state + 1] - 1
    if chance < 1:
        if draw > chance:
            return first == last and chains.successor[first] == state
        draw /= chance
    move = first
    for passed in range(first, last):
        move += draw > chains.reached[np.uint64(passed)]
    play.state[row, bidder] = chains.successor[move]
    return first == last and chains.successor[move] == state


@kernel
def draw_ends(keys: Keys, steps: Ints, discount: float, ends: Bools) -> None:
    for row in range(len(keys)):
        ends[row] = steps[row] > 1 and uniform(keys[row], ENDING, steps[row]) > discount
