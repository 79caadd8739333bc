"""Moves: the few kinds of report from which the scripts, the planner and PPO choose.

A move is three numbers: a kind, an amount, and a shift of e in states or else one `NAMED` e. Its
kind acts on the part of the action that carries the bid: θ, or e for a bidder who has no θ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_env.auction import observations as layout
from vim_env.auction.observations import (
    EXPERIENCE,
    PUBLIC,
    REPORTABLE,
    TRUE_EXPERIENCE,
    TRUE_THETA,
)
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.jit import allocating_kernel, inline_kernel, kernel
from vim_env.model.scenario import Scenario

SHIFT, SCALE, LEVEL, AT_MOST, AT_LEAST = range(5)
"""The truth plus the amount; its height above the range's bottom times it; the amount itself; or
the truth, but for that limit. Amounts are in the units of an action."""
BID, ABOVE_RIVAL, AT_RIVAL, BELOW_RIVAL = range(5, 9)
"""The report whose value is the amount, in typical values; or just above, at or just below the
best rival's value times the amount."""
AS_LAST, AS_HIGHEST = range(9, 11)
"""The bidder's own last report, and its highest so far."""
BETWEEN, ABOVE_LOSING = range(11, 13)
"""That share of the way from its highest losing report to its lowest winning one; or the former
plus the amount. These home in on a hidden rival's bid."""
TIMES = 13
"""The report whose value is the true value times the amount, whichever e is told."""
ABOVE_RANK, BELOW_RANK, PAST_NEIGHBOURS = range(14, 17)
"""Just above or below the rival whose rank by value, from 1, is the amount; or just past that many
of the rivals next above the bidder, or below it if the amount is negative."""
KINDS = 17

KIND, AMOUNT, E_SHIFT = range(3)
TRUTH = (SHIFT, 0.0, 0.0)
FAR = 1e6  # A shift of e that reaches the first or the last state.
NAMED = 2e6  # In place of a shift, this plus j reports e = j.

OWN_VALUE, RIVAL_VALUE, RIVAL_THETA, AHEAD = range(4)  # The columns of `MoveDecoder.margins`.

_FIRST_RIVALS_VALUE = layout.PRIVATE_SIZE + layout.VALUE - layout.THETA
_CURVED_POINTS = 33  # More aim a bid more exactly, and take longer to search.


class Menu(NamedTuple):
    """One seat's choices. It makes one of each, and their sum is its move."""

    bids: Floats32  # (choices, 3): moves that leave e true
    shifts: Floats32  # (choices,): of e

    @property
    def extremes(self) -> Ints:
        """The places in `bids` of the lowest report and the highest."""
        levels = np.flatnonzero(self.bids[:, KIND] == LEVEL)
        return levels[np.argsort(self.bids[levels, AMOUNT])[[0, -1]]]


def moves_of(menus: Sequence[Menu], choices: Ints) -> Floats32:
    """Turn two choices for each seat, (n, 2 × seats), into moves, (n, seats, 3)."""
    chosen = np.stack([menu.bids[choices[:, 2 * at]] for at, menu in enumerate(menus)], axis=1)
    for at, menu in enumerate(menus):
        chosen[:, at, E_SHIFT] = menu.shifts[choices[:, 2 * at + 1]]
    return chosen


class BidTable(NamedTuple):
    """A bidder's values, in typical values, so that it can tell which report makes which bid."""

    values: Floats32  # (states, points): at evenly spaced θ; one point if it has no θ
    counts: Ints  # of private states, by public state

    @classmethod
    def of(cls, scenario: Scenario, seat: int) -> "BidTable":
        chain = scenario.bidders[seat].chain
        experience, public = np.zeros((2, chain.size, len(scenario.bidders)), np.int64)
        experience[:, seat] = chain.experience
        public[:, seat] = chain.public

        def values_at(points: int) -> np.ndarray:
            types = np.linspace(scenario.lowest_report, scenario.highest_report, points)
            rows = (np.zeros(public.shape) + theta for theta in types)
            columns = [scenario.values(theta, experience, public)[:, seat] for theta in rows]
            return np.column_stack(columns) / scenario.typical_value

        values = values_at(4 if scenario.bidders[seat].has_type else 1)
        if values.shape[1] > 1:
            straight = np.abs(np.diff(values, 2)).max() < 1e-9
            values = values[:, ::3] if straight else values_at(_CURVED_POINTS)
        return cls(np.ascontiguousarray(values, np.float32), chain.private_counts)


class MoveDecoder:
    """Turns moves into actions for a set of seats. `size` is the width of a plain observation."""

    def __init__(self, tables: Sequence[BidTable], seats: Sequence[int], size: int) -> None:
        self.tables = tables
        self.seats = tuple(seats)
        self.size = size
        self._first_states = [np.cumsum(table.counts) - table.counts for table in tables]
        rivals = np.arange(layout.rivals_in(size))
        self._outsiders = np.array([~np.isin(rivals + (rivals >= seat), seats) for seat in seats])

    @property
    def bid_parts(self) -> Ints:
        """Which number of each seat's action carries its bid: 0 for θ, or 1 for e."""
        return np.array([table.values.shape[1] == 1 for table in self.tables], np.int64)

    def by_seat(self, observations: Floats32) -> Floats32:
        """Return (n, seats, width) from that shape, or from (n, width) for one seat."""
        return np.ascontiguousarray(observations).reshape(len(observations), len(self.seats), -1)

    def margins(self, seen: Floats32) -> Floats32:
        """Return each seat's value beside that of the best outsider, (n, seats, 4).

        A lone bidder is AHEAD if no rival in sight has a higher value, and a ring's member if no
        other member has.
        """
        return _margins(seen, self._outsiders)

    def ranked_rivals(self, seen: Floats32) -> Floats32:
        """Return the outsiders' values as the first seat sees them, from the highest down."""
        shown = seen[:, 0, _FIRST_RIVALS_VALUE :: layout.RIVAL_SIZE][:, self._outsiders[0]]
        return -np.sort(-shown / np.maximum(1 - np.abs(shown), np.float32(1e-6)), axis=1)

    def actions(
        self, seen: Floats32, margins: Floats32, moves: Floats32, past: Floats32
    ) -> Floats32:
        """`moves` is (n, seats, 3). A row of `past`, (n, seats, 6 or more), begins with the last
        action, the highest action, the highest losing report and the lowest winning one.
        """
        actions = np.empty((*seen.shape[:2], 2), np.float32)
        for at, (table, first) in enumerate(zip(self.tables, self._first_states, strict=True)):
            _act(table, first, at, seen, self._outsiders[at], margins, moves, past, actions)
        return actions


@inline_kernel
def _unsquash(shown: float) -> float:
    return shown / max(1 - abs(shown), 1e-6)


@allocating_kernel
def _margins(seen: Floats32, outsiders: np.ndarray) -> Floats32:
    members = seen.shape[1]
    margins = np.zeros((len(seen), members, 4), np.float32)
    for row in range(len(seen)):
        strongest = 0
        for at in range(members):
            value = 0.0
            theta = -1.0
            for rival in range(outsiders.shape[1]):
                base = layout.PRIVATE_SIZE + layout.RIVAL_SIZE * rival - layout.THETA
                if outsiders[at, rival] and seen[row, at, base + layout.VALUE] >= value:
                    value = seen[row, at, base + layout.VALUE]
                    theta = seen[row, at, base + layout.THETA]
            margins[row, at, OWN_VALUE] = _unsquash(seen[row, at, layout.VALUE])
            margins[row, at, RIVAL_VALUE] = _unsquash(value)
            margins[row, at, RIVAL_THETA] = theta
            if margins[row, at, OWN_VALUE] > margins[row, strongest, OWN_VALUE]:
                strongest = at
        leads = margins[row, 0, OWN_VALUE] >= margins[row, 0, RIVAL_VALUE]
        margins[row, strongest, AHEAD] = members > 1 or leads
    return margins


@inline_kernel
def _theta_for(values: Floats32, state: int, bid: float, side: int) -> float:
    """Return the action at which the value passes `bid`, a little to that side of it."""
    last = values.shape[1] - 1
    margin = 1e-4 if last == 1 else 2e-3  # A curved table is less exact.
    bid += side * margin * (abs(bid) + 0.1)
    point = 0
    while point < last - 1 and values[state, point + 1] < bid:
        point += 1
    rise = max(values[state, point + 1] - values[state, point], 1e-12)
    return 2 * (point + (bid - values[state, point]) / rise) / last - 1


@inline_kernel
def _experience_for(values: Floats32, first: int, count: int, bid: float, side: int) -> float:
    """The same for a bidder whose value rises with e alone."""
    bid += (1 if side > 0 else -1) * 1e-5 * (abs(bid) + 0.1)
    experience = 0
    while experience < count and values[first + experience, 0] < bid:
        experience += 1
    return (2 * (experience - (side < 0)) + 1) / count - 1


@kernel
def _by_rank(
    seen: Floats32, outsiders: np.ndarray, kind: int, amount: int, ranked: Floats
) -> tuple[float, int]:
    """Return the value that such a move aims at, and on which side. `ranked` is work space."""
    count = ahead = 0
    for rival in range(len(outsiders)):
        if outsiders[rival]:
            value = seen[_FIRST_RIVALS_VALUE + layout.RIVAL_SIZE * rival]
            place = count
            while place and ranked[place - 1] < value:
                ranked[place] = ranked[place - 1]
                place = place - 1
            ranked[place], count, ahead = value, count + 1, ahead + (value > seen[layout.VALUE])
    rank = amount
    side = 1 if kind == ABOVE_RANK else -1
    if kind == PAST_NEIGHBOURS:
        rank, side = (ahead + 1 - amount, 1) if amount > 0 else (ahead - amount, -1)
    return _unsquash(ranked[min(max(rank, 1), count) - 1]) if count else 0.0, side


@allocating_kernel
def _act(
    table: BidTable,
    first_state: Ints,
    at: int,
    seen: Floats32,
    outsiders: np.ndarray,
    margins: Floats32,
    moves: Floats32,
    past: Floats32,
    actions: Floats32,
) -> None:
    values = table.values
    most = table.counts.max()
    publics = len(table.counts)
    part = 0 if values.shape[1] > 1 else 1
    ranked = np.empty(len(outsiders))
    for row in range(len(seen)):
        kind = int(moves[row, at, KIND])
        amount = moves[row, at, AMOUNT]
        count = max(round(seen[row, at, REPORTABLE] * most), 1)
        actions[row, at, 0] = seen[row, at, TRUE_THETA]
        true_e = round(seen[row, at, EXPERIENCE] * max(most - 1, 1))
        shift = moves[row, at, E_SHIFT]
        if shift >= NAMED:
            shift -= NAMED + true_e
        actions[row, at, 1] = seen[row, at, TRUE_EXPERIENCE] + shift * 2 / count
        report = truth = actions[row, at, part]
        if kind == SHIFT:
            report = truth + amount
        elif kind == SCALE:
            report = (truth + 1) * amount - 1
        elif kind == LEVEL:
            report = amount
        elif kind == AT_MOST:
            report = min(truth, amount)
        elif kind == AT_LEAST:
            report = max(truth, amount)
        elif kind in (AS_LAST, AS_HIGHEST):
            report = past[row, at, part + 2 * (kind - AS_LAST)]
        elif kind == BETWEEN:
            report = (1 - amount) * past[row, at, 4] + amount * past[row, at, 5]
        elif kind == ABOVE_LOSING:
            report = past[row, at, 4] + amount
        else:
            public = min(max(round(seen[row, at, PUBLIC] * max(publics - 1, 1)), 0), publics - 1)
            first = first_state[public]
            count = table.counts[public]
            bid = amount
            side = 0
            if kind == TIMES:
                bid *= margins[row, at, OWN_VALUE]
            elif kind >= ABOVE_RANK:
                bid, side = _by_rank(seen[row, at], outsiders, kind, int(amount), ranked)
            elif kind != BID:
                bid = amount * margins[row, at, RIVAL_VALUE]
                side = AT_RIVAL - kind
            if part:
                report = _experience_for(values, first, count, bid, side)
            else:
                told = true_e + shift
                report = _theta_for(values, first + int(min(max(told, 0), count - 1)), bid, side)
        actions[row, at, part] = report
        for part_of_action in range(2):
            actions[row, at, part_of_action] = min(max(actions[row, at, part_of_action], -1), 1)
