"""Tabulate an arm's indices and laws over a range of s, to within given errors.

The chain is solved at the two ends of the range, and `chords` bounds the error of a straight line
between them. A state whose error is small enough gets a cell. For the other states the range is
halved, and the chain is solved again at the middle. So the states on which s has little effect,
such as the late ones of an autoregression, get only a few cells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vim_env.bandit.arm import Arm
from vim_env.bandit.atoms import LawTable
from vim_env.bandit.cells import Cells
from vim_env.bandit.chords import index_gaps, law_chords
from vim_env.base.arrays import Floats, Ints

_PILOT_LOOSENESS = 64.0
_MOST_ATOMS = 6e6  # 144 MB, and as much again while they are put together.
_MOST_WORK = 4e10  # In the units of `Arm.work`: about 40 s.
_MOST_LOOSENING_FOR_TIME = 9.0
_NARROWEST = 1e-10  # Of the size of s. Such a cell is kept whatever its error, which is counted.
_ENDLESS = -1e300  # The lower end of a cell that reaches down without end.


class Errors(NamedTuple):
    """For each kind of figure, the length of an interval that holds 0 and all of its errors."""

    indices: float  # In any state's index, where that may be above 0.
    law: float  # In E[(Z − g)⁺], from any state and for any g ≥ 0.
    start_law: float  # The same, in the finer cells of the start state.

    def times(self, factor: float) -> "Errors":
        return Errors(*(factor * each for each in self))


class Taper(NamedTuple):
    """How the error that a state is allowed shrinks with its index. The default is not at all."""

    full_index: float = 1.0  # From this index up, a state is allowed the whole error.
    least_share: float = 1.0

    def shares(self, indices: Floats) -> Floats:
        return np.clip(indices / self.full_index, self.least_share, 1.0)


class Tabulation(NamedTuple):
    cells: Cells
    start_cells: Cells  # The same, but with the start state's law alone, in finer cells.
    errors: Errors  # A state's errors in index and law are within its `Taper` share of these.
    index_shortfall: float  # The most by which an index is too low. Chords are otherwise too high.
    solves: int  # How often the chain was solved.


class _Knot(NamedTuple):
    s: float
    laws: LawTable


def tabulate(
    arm: Arm,
    s_range: tuple[float, float],
    allowed: Errors,
    taper: Taper,
    on_progress: Callable[[float], None],
) -> Tabulation:
    """Tabulate over a range of s. A chain that merges its laws adds those errors too."""
    return _Tabulator(arm, allowed, taper).run(*s_range, on_progress)


def affordable(
    arm: Arm, s_range: tuple[float, float], allowed: Errors, taper: Taper, share: float
) -> Errors:
    """Return the `allowed` errors, or larger ones if the table would exceed its `share` of limits.

    A coarse table shows what a fine one would take. With errors n times smaller, there are √n times
    as many solves, and n times as many atoms. No clock is read, so every process gets one answer.
    """
    pilot = tabulate(arm, s_range, allowed.times(_PILOT_LOOSENESS), taper, lambda _: None)
    for_memory = _PILOT_LOOSENESS * len(pilot.cells.atoms) / (share * _MOST_ATOMS)
    for_time = _PILOT_LOOSENESS * (pilot.solves * arm.work / (share * _MOST_WORK)) ** 2
    return allowed.times(max(1.0, for_memory, min(for_time, _MOST_LOOSENING_FOR_TIME)))


class _Unfinished(NamedTuple):
    """The states that still need a cell of each kind over some range of s."""

    indices: Ints
    law: Ints
    start_law: Ints


class _Tabulator:
    def __init__(self, arm: Arm, allowed: Errors, taper: Taper) -> None:
        self._arm = arm
        self._allowed = allowed
        self._taper = taper
        self._indices = _CellList()
        self._laws = _CellList()
        self._start_laws = _CellList()
        self._atoms: list[Floats] = []
        self._atom_count = self._solves = 0
        self._index_shortfall = 0.0

    def run(self, low: float, high: float, on_progress: Callable[[float], None]) -> Tabulation:
        everyone = np.arange(self._arm.size)
        all_cells = _Unfinished(everyone, everyone, everyone[:1])
        left = self._solve(low, all_cells)
        self._extend_downwards(left)
        waiting = [(self._solve(high, all_cells), all_cells)]
        while waiting:
            right, unfinished = waiting.pop()
            width = right.s - left.s
            forced = width <= _NARROWEST * max(abs(left.s), abs(right.s), abs(high))
            unfinished = self._add_cells(left, right, unfinished, forced)
            if any(map(len, unfinished)):
                middle = self._solve(left.s + width / 2, unfinished)
                waiting += [(right, unfinished), (middle, unfinished)]
            else:
                left = right
                on_progress((left.s - low) / (high - low))

        size = self._arm.size
        atoms = np.concatenate(self._atoms)
        indices = self._indices.by_state(size)
        return Tabulation(
            Cells(*indices, *self._laws.by_state(size), atoms),
            Cells(*indices, *self._start_laws.by_state(size), atoms),
            Errors(self._indices.error, self._laws.error, self._start_laws.error),
            self._index_shortfall,
            self._solves,
        )

    def _solve(self, s: float, unfinished: _Unfinished) -> _Knot:
        whole = np.zeros(self._arm.size, np.bool_)
        whole[unfinished.law] = whole[unfinished.start_law] = True
        laws = self._arm.laws_at(s, whole)
        self._solves += 1
        self._index_shortfall = max(self._index_shortfall, float(laws.index_error.max()))
        return _Knot(s, laws)

    def _extend_downwards(self, lowest: _Knot) -> None:
        """If no reward rises as s falls, a state that is out of play here is so at any lower s."""
        if self._arm.slope.min() < 0:
            return
        out = np.flatnonzero(lowest.laws.indices + lowest.laws.index_error <= 0)
        index = lowest.laws.indices[out]
        nothing = np.zeros(len(out))
        self._indices.add(out, _rows(_ENDLESS, lowest.s, index, index), nothing)
        for laws in self._laws, self._start_laws:
            laws.add(out, _rows(_ENDLESS, lowest.s, nothing, nothing), nothing)

    def _add_cells(
        self, left: _Knot, right: _Knot, unfinished: _Unfinished, forced: bool
    ) -> _Unfinished:
        """Give a cell to each state whose chord is close enough, and return the others."""
        if self._arm.slope.min() < 0:  # An index may then dip between the knots.
            shares = np.full(self._arm.size, self._taper.least_share)
        else:
            shares = self._taper.shares(left.laws.indices)
        allowed = self._allowed
        knots = (left, right)
        return _Unfinished(
            self._add_index_cells(knots, unfinished.indices, shares[unfinished.indices], forced),
            self._add_law_cells(
                self._laws, knots, unfinished.law, allowed.law, shares[unfinished.law], forced
            ),
            self._add_law_cells(
                self._start_laws, knots, unfinished.start_law, allowed.start_law, np.ones(1), forced
            ),
        )

    def _add_index_cells(
        self, knots: tuple[_Knot, _Knot], states: Ints, shares: Floats, forced: bool
    ) -> Ints:
        left, right = knots
        low, high = (knot.laws.atoms[knot.laws.spans[states, 0]] for knot in knots)
        at_low = left.laws.indices[states]
        at_high = right.laws.indices[states]
        shortfall = np.maximum(left.laws.index_error[states], right.laws.index_error[states])
        may_play = np.maximum(at_low, at_high) + shortfall > 0
        gaps = may_play * index_gaps(low, high, right.s - left.s)
        close = (gaps <= np.maximum(self._allowed.indices * shares, shortfall)) | forced
        cells = _rows(left.s, right.s, at_low[close], at_high[close])
        self._indices.add(states[close], cells, (may_play * (gaps + shortfall) / shares)[close])
        return states[~close]

    def _add_law_cells(
        self,
        cell_list: "_CellList",
        knots: tuple[_Knot, _Knot],
        states: Ints,
        allowed: float,
        shares: Floats,
        forced: bool,
    ) -> Ints:
        if not len(states):
            return states
        left, right = knots
        shortfall = np.maximum(left.laws.law_error[states], right.laws.law_error[states])
        lengths, atoms, errors = law_chords(
            (left.laws.spans, left.laws.atoms),
            (right.laws.spans, right.laws.atoms),
            right.s - left.s,
            states,
            np.maximum(allowed * shares, 2 * shortfall),
            forced,
        )
        close = lengths > 0
        stops = self._atom_count + lengths[close].cumsum()
        cells = _rows(left.s, right.s, stops - lengths[close], stops)
        cell_list.add(states[close], cells, ((errors + shortfall) / shares)[close])
        self._atoms.append(atoms)
        self._atom_count += len(atoms)
        return states[~close]


class _CellList:
    """Cells of one kind, as they are made from the lowest s up, and their largest error."""

    def __init__(self) -> None:
        self._batches: list[tuple[Ints, Floats]] = []
        self.error = 0.0

    def add(self, states: Ints, cells: Floats, errors: Floats) -> None:
        self._batches.append((states, cells))
        self.error = float(errors.max(initial=self.error))

    def by_state(self, size: int) -> tuple[Ints, Floats]:
        """Return where each state's cells start, and the cells in that order."""
        states, cells = map(np.concatenate, zip(*self._batches, strict=True))
        start = np.r_[0, np.bincount(states, minlength=size).cumsum()]
        return start, cells[np.argsort(states, kind="stable")]


def _rows(from_s: float, to_s: float, third: np.ndarray, fourth: np.ndarray) -> Floats:
    rows = np.empty((len(third), 4))
    rows[:, 0] = from_s
    rows[:, 1] = to_s
    rows[:, 2] = third
    rows[:, 3] = fourth
    return rows
