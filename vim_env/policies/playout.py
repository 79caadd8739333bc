"""Discounted utilities of whole episodes, without bias and with little noise from the ending.

Early rounds are all played and weighted by δ^t. Later ones go on with chance δ at a fixed weight
(Russian roulette), so nothing is cut off. A round that must repeat to the end is summed as a
geometric series. No formula of the mechanism's is used for the future.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from vim_env.auction.actions import decode
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import Observer
from vim_env.auction.simulator import Reports, Simulator
from vim_env.auction.totals import accounts_of
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.mechanisms.interface import PAST
from vim_env.model.spending import Accounts
from vim_env.policies.deviations import Deviation, start_of

Until: TypeAlias = Literal["end", "pairs end", "pairs meet", "pairs diverge"]

SURE_HORIZONS = 1.5  # How many times 1 / (1 − δ) rounds are played before the ending is drawn.
_OBSERVERS: WeakKeyDictionary[Simulator, dict[str, Observer]] = WeakKeyDictionary()


class Position(NamedTuple):
    """Episodes, with the state of the deviation that plays in them."""

    episodes: Episodes
    state: Floats32

    @property
    def size(self) -> int:
        return self.episodes.size

    def take(self, rows: Ints) -> "Position":
        return Position(self.episodes.take(rows), self.state.take(rows, axis=0))

    def copy(self) -> "Position":
        return Position(self.episodes.copy(), self.state.copy())

    def put(self, rows: Ints, source: "Position") -> None:
        self.episodes.put(rows, source.episodes)
        self.state[rows] = source.state

    @classmethod
    def join(cls, parts: Sequence["Position"]) -> "Position":
        episodes, states = zip(*parts, strict=True)
        return cls(Episodes.join(episodes), np.concatenate(states))


class Divergence(NamedTuple):
    """Pairs as they stood before the first round that they gave to different winners."""

    rows: Ints
    position: Position
    weight: float  # of that round


class Tail(NamedTuple):
    """How each episode ended. One that was summed as a series had a round that repeats."""

    reward: Floats  # (n, k): of that round, or else 0, as is the next
    paid: Floats
    played: Ints  # (n,): how many rounds were simulated
    weight: Floats  # (n,): the sum of all its rounds' weights


class Totals(NamedTuple):
    utility: Floats  # (n, k), discounted, as is the next
    payment: Floats
    rounds: int  # how many were simulated
    divergences: list[Divergence]
    tail: Tail
    accounts: Accounts | None
    """How each episode ended for bidders with limits. It is None where nobody has any."""

    @property
    def value(self) -> Floats:
        """(n, k): the discounted value that each bidder won."""
        return self.accounts.value if self.accounts else self.utility + self.payment


def observe(
    simulator: Simulator,
    episodes: Episodes,
    seats: Sequence[int],
    information: str,
    memory: bool = False,
) -> Floats32:
    """Return the seats' observations, (n, seats, size), and after them the `memory` if asked.

    With full information a bidder could work out the memory of a mechanism that has drawn nothing.
    Any other memory may hold secrets, and is left out.
    """
    observers = _OBSERVERS.setdefault(simulator, {})
    if information not in observers:
        observers[information] = Observer(simulator.scenario, information)
    seen = observers[information].observe(episodes, np.array(seats))
    if not (memory and information == "full" and simulator.known.draws_nothing):
        return seen
    with np.errstate(over="ignore"):
        remembered = episodes.memory.astype(np.float32)[:, None].repeat(len(seats), axis=1)
    return np.concatenate([seen, remembered], axis=2)


def view_of(simulator: Simulator, episodes: Episodes, deviation: Deviation) -> Floats32:
    information = deviation.information
    memory = deviation.traits.reads_memory
    return observe(simulator, episodes, deviation.seats, information, memory)


def next_reports(
    simulator: Simulator,
    position: Position,
    deviation: Deviation | None,
    seen: Floats32 | None = None,
) -> tuple[Reports, Floats32]:
    """Return everyone's reports in the coming step, and the deviation's state after it."""
    if deviation is None:
        return simulator.truth(position.episodes), position.state
    seen = view_of(simulator, position.episodes, deviation) if seen is None else seen
    actions, state = deviation.act(seen, position.state)
    seats = np.array(deviation.seats)
    actions = np.ascontiguousarray(actions)
    return decode(simulator, position.episodes, seats, actions), state


def play_out(
    simulator: Simulator,
    episodes: Episodes,
    deviation: Deviation | None = None,
    state: Floats32 | None = None,
    until: Until = "end",
    sure_horizons: float = SURE_HORIZONS,
    most_rounds: float = math.inf,
) -> Totals:
    """Play on from here, with the truth told by all but the deviation. The episodes are used up.

    All episodes must be before their first report, or all after it. Rows 2j and 2j + 1 may be a
    pair of runs with common random numbers, and `until` then says when a pair stops:

    - "pairs end": both runs end in the same round.
    - "pairs meet": once both runs are in the same state and everyone is truthful, all later
      rewards cancel, so the pair is dropped (coupling). Only the pair's difference is then right.
    - "pairs diverge": a pair stops before the first round that has different shares in its two
      runs. That round and the rest are left to the caller.

    `most_rounds` cuts the episodes short, which is a bias that only a search may take.
    """
    discount = simulator.scenario.discount
    last_round = simulator.scenario.rounds
    now = Position(episodes, start_of(deviation, episodes.size) if state is None else state)
    if episodes.size and episodes.step[0] == 0:
        reports, state = next_reports(simulator, now, deviation)
        simulator.step(episodes, reports)
        now = Position(episodes, state)
    if deviation and not deviation.traits.lies_in_rounds:
        deviation = None
    fees: Floats | None = episodes.owed.copy()
    utility = 0.0 - episodes.owed
    payment = episodes.owed.copy()
    rows = np.arange(episodes.size)
    rounds = 0
    divergences = []
    zeros = np.zeros_like(utility)
    tail = Tail(zeros, zeros.copy(), np.zeros(len(rows), np.int64), np.zeros(len(rows)))
    ended = episodes.copy() if simulator.scenario.has_limits else None
    seen = view_of(simulator, episodes, deviation) if deviation else None
    weight = 1.0
    sure_rounds = math.ceil(sure_horizons / (1 - discount)) if discount < 1 else -1

    while (size := len(rows)) and most_rounds > 0:
        episodes = now.episodes
        most_rounds = most_rounds - 1
        before = Position(episodes.snapshot(), now.state) if until == "pairs diverge" else None
        reports, state = next_reports(simulator, now, deviation, seen)
        outcome = simulator.step(episodes, reports)
        rounds = rounds + size
        rewards = outcome.rewards
        paid = outcome.payments
        settled = outcome.frozen
        if fees is not None:
            rewards = rewards + fees
            paid = paid - fees
            fees = None
        if deviation and seen is not None:
            last_seen = seen
            seen = view_of(simulator, episodes, deviation)
            settled &= deviation.traits.deterministic and seen.shape == last_seen.shape
            _keep_if_equal(settled, last_seen.reshape(size, -1), seen.reshape(size, -1))
            _keep_if_equal(settled, now.state, state)
        now = Position(episodes, state)
        over = settled
        if until != "end":
            over = _pair_up(settled, episodes, may_meet=until == "pairs meet" and not deviation)
        if before is not None:
            alike = np.ones(size // 2, np.bool_)
            _keep_if_equal(alike, episodes.shares[::2], episodes.shares[1::2])
            apart = np.flatnonzero(~alike.repeat(2))
            if len(apart):
                divergences.append(Divergence(rows.take(apart), before.take(apart), weight))
                rewards[apart] = 0.0
                paid[apart] = 0.0
                over[apart] = True
        if last_round:
            to_the_end = weight * simulator.scenario.weight_from(episodes.step - 1)
            over = over | simulator.are_over(episodes)
        else:
            to_the_end = np.array([weight / (1 - discount)])
        _book(utility, payment, tuple(tail), rows, rewards, paid, settled, weight, to_the_end)

        if sure_rounds:
            weight = weight * discount
            sure_rounds = sure_rounds - 1
        else:
            over = over | simulator.ends(episodes)
        if np.count_nonzero(over):
            if ended:
                ended.totals[rows[over]] = episodes.totals[over]
            going = (~over).nonzero()[0]
            now = now.take(going)
            rows = rows.take(going)
            seen = None if seen is None else seen.take(going, axis=0)
    accounts = accounts_of(simulator.scenario, ended) if ended else None
    return Totals(utility, payment, rounds, divergences, tail, accounts)


@allocating_kernel
def _keep_if_equal(settled: Bools, before: np.ndarray, after: np.ndarray) -> None:
    for row in range(len(settled)):
        if settled[row]:
            for column in range(before.shape[1]):
                settled[row] &= before[row, column] == after[row, column]


def _pair_up(settled: Bools, episodes: Episodes, may_meet: bool) -> Bools:
    """Count a run as settled only with its partner, and return the runs that need not go on."""
    settled[:] = (settled[::2] & settled[1::2]).repeat(2)
    if not may_meet:
        return settled.copy()
    met = np.ones(len(settled) // 2, np.bool_)
    for array in (getattr(episodes, name) for name in ("state", "memory", "totals", *PAST)):
        _keep_if_equal(met, array[::2], array[1::2])
    return settled | met.repeat(2)


@allocating_kernel
def _book(
    utility: Floats,
    payment: Floats,
    tail_arrays: tuple[Any, ...],
    rows: Ints,
    rewards: Floats,
    paid: Floats,
    settled: Bools,
    once: float,
    to_the_end: Floats,
) -> None:
    """`to_the_end` is the weight of a round that repeats: one for all rows, or one for each."""
    tail = Tail(*tail_arrays)
    for at, row in enumerate(rows):
        weight = to_the_end[min(at, len(to_the_end) - 1)] if settled[at] else once
        tail.played[row] += 1
        tail.weight[row] += weight
        for bidder in range(rewards.shape[1]):
            utility[row, bidder] += weight * rewards[at, bidder]
            payment[row, bidder] += weight * paid[at, bidder]
            if settled[at]:
                tail.reward[row, bidder] = rewards[at, bidder]
                tail.paid[row, bidder] = paid[at, bidder]
