"""Histories: the states that the truth, or a schedule of lies, leads to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.menus.schedules import Scheduler, Schedules
from vim_env.auction.bids import reports_that_bid
from vim_env.auction.simulator import Reports
from vim_env.base.arrays import Bools, Floats, Floats32, Ints, Keys
from vim_env.policies.deviations import Deviation, start_of, together
from vim_env.policies.playout import Position, next_reports

# The moves of a schedule. The levels and the factor are drawn for each episode.
_TRUTH, _LOWEST, _HIGHEST, _LEVEL, _OTHER_LEVEL, _FACTOR, _ANY, _UNDER, _OVER, _ANY_E = range(10)
_RISING, _FALLING, _SWEEP = range(10, 13)
_CREEP = 1e-4  # By so much of the truth a rising or falling report moves in each round.
_SWEPT_POINTS = 5, 40  # A sweep goes through the range in even steps, from so many to so many.
_TRUTHFUL_SHARE = 0.45  # of the episodes

LAST_PRICE = -np.inf
"""In place of a θ: bid the price of the round before, if that was won, and else the truth.

A bidder who cannot see its rivals can still tie with one in this way.
"""


class Lies(NamedTuple):
    """The seats' reports, (…, seats). A θ that is NaN and an e of −1 stand for the truth."""

    theta: Floats
    experience: Ints

    @classmethod
    def none(cls, *shape: int) -> "Lies":
        return cls(np.full(shape, np.nan), np.full(shape, -1))

    @classmethod
    def join(cls, parts: Sequence["Lies"]) -> "Lies":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Ints | slice) -> "Lies":
        return Lies(self.theta[rows], self.experience[rows])

    @property
    def are_told(self) -> Bools:
        return np.asarray((~np.isnan(self.theta) | (self.experience >= 0)).any(axis=-1))


class History(NamedTuple):
    """All that it takes to play one history again."""

    key: np.uint64
    theta: Floats  # (k,)
    told: Lies  # (steps, seats), from the first report on

    @property
    def step(self) -> int:
        """The number of the coming round, or 0 before the first report."""
        return len(self.told.theta)

    @property
    def is_truthful(self) -> bool:
        return not self.told.are_told.any()


class Histories(NamedTuple):
    """The state of a position is that of all the policies: the seats' own, and then the rivals'."""

    position: Position
    logs: np.ndarray  # Of objects: the `Lies` of the episode at each step, or None if it has none.
    are_truthful: Bools

    @property
    def size(self) -> int:
        return self.position.size

    @property
    def steps(self) -> Ints:
        return self.position.episodes.step

    def take(self, rows: Ints) -> "Histories":
        return Histories(self.position.take(rows), self.logs[rows], self.are_truthful[rows])

    @classmethod
    def join(cls, parts: Sequence["Histories"]) -> "Histories":
        positions, logs, are_truthful = zip(*parts, strict=True)
        return cls(Position.join(positions), np.concatenate(logs), np.concatenate(are_truthful))

    def history(self, row: int, seats: int) -> History:
        episodes = self.position.episodes
        step = int(self.steps[row])
        told = Lies.none(step, seats) if self.logs[row] is None else self.logs[row]
        return History(episodes.key[row], episodes.theta[row], told.take(slice(step)))


class Usual(NamedTuple):
    """Everyone's reports in the coming step if nobody lies, and the policies' state after them."""

    reports: Reports
    state: Floats32

    def take(self, rows: Ints) -> "Usual":
        theta = self.reports.theta.take(rows, axis=0)
        experience = self.reports.experience.take(rows, axis=0)
        return Usual(Reports(theta, experience), self.state.take(rows, axis=0))


def policies_of(arena: Arena) -> Deviation | None:
    return together(arena.game.baseline, arena.game.rivals)


def begin(arena: Arena, keys: Keys, theta: Floats) -> Position:
    return Position(arena.simulator.start(keys, theta), start_of(policies_of(arena), len(keys)))


def usual_reports(arena: Arena, position: Position) -> Usual:
    if policies := policies_of(arena):
        arena.charge(position.size * policies.traits.steps)
    return Usual(*next_reports(arena.simulator, position, policies))


def take_step(arena: Arena, position: Position, usual: Usual, lies: Lies | None = None) -> Floats:
    """Take one step in place, and return the seats' summed rewards. `usual` is used up."""
    episodes = position.episodes
    reports = usual.reports
    for at, seat in enumerate(arena.seats if lies else []):
        assert lies is not None
        theta = lies.theta[:, at]
        experience = lies.experience[:, at]
        if (repeats := theta == LAST_PRICE).any():
            theta = np.where(repeats, reports_of_last_price(arena, position, seat), theta)
        np.copyto(reports.theta[:, seat], theta, where=~np.isnan(theta))
        # After an edit of its history, a report may name an e that the state no longer has.
        last = arena.scenario.tables.reportable.take(episodes.state[:, seat]) - 1
        np.copyto(reports.experience[:, seat], np.minimum(experience, last), where=experience >= 0)
    arena.charge_step(episodes)
    position.state[:] = usual.state
    return arena.summed(arena.simulator.step(episodes, reports).rewards)


def reports_of_last_price(arena: Arena, position: Position, seat: int) -> Floats:
    """Return the θ that bids what the seat just paid for a whole share, or NaN if it lost."""
    episodes = position.episodes
    bidder = arena.scenario.bidders[seat]
    share = episodes.shares[:, seat]
    states = episodes.state[:, seat]
    price = episodes.paid[:, seat] / np.where(share > 0, share, 1.0)
    theta = reports_that_bid(bidder, price, states - arena.scenario.tables.start[seat])
    return np.where(share > 0, theta.clip(*bidder.reports), np.nan)


def side_by_side(histories: Sequence[History], seats: int) -> tuple[Keys, Floats, Lies]:
    """Return their keys, types and lies, (steps, n, seats). The shorter ones end in the truth."""
    log = Lies.none(max(each.step for each in histories), len(histories), seats)
    for row, each in enumerate(histories):
        log.theta[: each.step, row], log.experience[: each.step, row] = each.told
    keys = np.array([each.key for each in histories], np.uint64)
    return keys, np.array([each.theta for each in histories]), log


def replayed(arena: Arena, histories: Sequence[History]) -> Histories:
    """Play these histories again, under the arena's mechanism."""
    steps = np.array([each.step for each in histories])
    keys, theta, log = side_by_side(histories, len(arena.seats))
    position = begin(arena, keys, theta)
    reached = position.copy()
    for step in range(len(log.theta)):
        lies = Lies(log.theta[step], log.experience[step])
        take_step(arena, position, usual_reports(arena, position), lies)
        rows = np.flatnonzero(steps == step + 1)
        reached.put(rows, position.take(rows))
    are_truthful = np.array([each.is_truthful for each in histories])
    return Histories(reached, _logs_by_episode(log), are_truthful)


def sample_histories(
    arena: Arena, random: np.random.Generator, theta: Floats, steps: Ints
) -> Histories:
    """Play an episode for each row of types. Return one of them at each of these steps."""
    count = len(theta)
    last = int(steps.max())
    position = begin(arena, arena.keys(count), theta)
    liar = _Liar(arena, random, count, last)
    log = Lies.none(last, count, len(arena.seats))
    has_lied = np.zeros(count, np.bool_)
    wanted = np.bincount(steps)
    found = []
    for step in range(last + 1):
        if wanted[step]:
            rows = random.choice(count, min(wanted[step], count), replace=False)
            found.append((position.take(rows), rows, ~has_lied[rows]))
        if step < last:
            usual = usual_reports(arena, position)
            log.theta[step], log.experience[step] = lies = liar.lies(step, position, usual)
            has_lied |= lies.are_told
            take_step(arena, position, usual, lies)
    positions, episodes, are_truthful = zip(*found, strict=True)
    logs = _logs_by_episode(log)[np.concatenate(episodes)]
    return Histories(Position.join(positions), logs, np.concatenate(are_truthful))


def _logs_by_episode(log: Lies) -> np.ndarray:
    logs = np.full(log.theta.shape[1], None)
    for episode in np.flatnonzero(log.are_told.any(axis=0)).tolist():
        logs[episode] = Lies(log.theta[:, episode], log.experience[:, episode])
    return logs


class _Liar:
    """Holds a move for a stretch, as the planner's schedules do, so that it meets long set-ups."""

    def __init__(self, arena: Arena, random: np.random.Generator, count: int, last: int) -> None:
        self._arena = arena
        self._random = random
        extremes = np.array([_LOWEST, _HIGHEST])
        scheduler = Scheduler(random, arena.rounds(1), _SWEEP + 1, extremes, True, True)
        regular = [
            kind.take(random.integers(len(kind.moves), size=count // 7))
            for kind in (scheduler.reversals(), scheduler.steady())
        ]
        schedules = Schedules.join(*regular, scheduler.draw(count - 2 * (count // 7)))
        self._moves = np.maximum(schedules.lines(last), _TRUTH)
        self._moves[:, random.random(count) < _TRUTHFUL_SHARE] = _TRUTH
        self._draws = random.random((4, count, len(arena.seats)))

    def lies(self, step: int, position: Position, usual: Usual) -> Lies:
        scenario = self._arena.scenario
        lies = Lies.none(position.size, len(self._arena.seats))
        rows = np.flatnonzero(self._moves[step])
        states = position.episodes.state[rows]
        theta, experience = usual.take(rows).reports
        bids = scenario.values(theta, experience, scenario.tables.public[states])
        best_rival = np.delete(bids, self._arena.seats, axis=1).max(axis=1, initial=0.0)

        for at, seat in enumerate(self._arena.seats):
            bidder = scenario.bidders[seat]
            moves = self._moves[step, rows]
            level, other_level, factor, member_lies = self._draws[:, rows, at]
            if at:  # Some of a ring's other members bid their least, and leave the lies to it.
                moves = np.where(member_lies < 0.5, _LOWEST, moves)
            anything = self._random.random(len(rows))
            count = scenario.tables.reportable[states[:, seat]]
            points = np.rint(np.interp(level, (0, 1), _SWEPT_POINTS))
            places = {
                _LOWEST: 0.0,
                _HIGHEST: 1.0,
                _LEVEL: level,
                _OTHER_LEVEL: other_level**3,
                _SWEEP: (step % points + 0.5) / points,
            }
            place = np.select([moves == move for move in places], [*places.values()], anything)
            any_e = np.minimum(place * count, count - 1).astype(np.int64)
            if not bidder.has_type:
                is_told = (any_e != experience[:, seat]) & (step > 0)
                lies.experience[rows, at] = np.where(is_told, any_e, -1)
                continue
            own_states = states[:, seat] - scenario.tables.start[seat]
            aimed = best_rival * np.where(moves == _UNDER, 0.999, 1.001)
            beside_rival = reports_that_bid(bidder, aimed, own_states)
            relative = {
                _FACTOR: 2 * factor * theta[:, seat],
                _UNDER: beside_rival,
                _OVER: beside_rival,
                _RISING: theta[:, seat] * (1 + _CREEP * step),
                _FALLING: theta[:, seat] * (1 - _CREEP * step),
                _ANY_E: np.nan,
            }
            in_range = bidder.reports.low + place * bidder.reports.width
            told = np.select([moves == move for move in relative], [*relative.values()], in_range)
            lies.theta[rows, at] = told.clip(*bidder.reports)
            if step and self._arena.game.can_misreport_experience(bidder):
                tells_e = (moves == _ANY_E) | (other_level < 0.3)
                lies.experience[rows, at] = np.where(tells_e, any_e, -1)
        return lies
