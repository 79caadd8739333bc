"""The solver for values that no win moves: they are fixed, or move in every round.

A win then changes nothing in the future, so the index is the current ξ and the delay is the best
rival's. With additive values this is Eső and Szentes' handicap auction, repeated. The bidders'
states in round t are independent, with the laws of row 0 of Pᵗ, and

    W = Σₜ δᵗ⁻¹ E[max(0, ξ₁, …, ξ_k)].

A bidder in state x wins against a best rival y from the type at which its ξ passes y. So its rent
there is the rise in its value from that type to its first report, and no quadrature is needed.

With slots s₁ ≥ s₂ ≥ …, it is VCG on ξ. A bidder gets a further sₘ − sₘ₊₁ for passing its m-th best
rival, so the same sums hold with that mixture of rivals in place of the best one. With a last
round, the sum over t ends there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.errors import InputError
from vim_env.base.jit import allocating_kernel, kernel
from vim_env.base.subroutines import subroutine
from vim_env.mechanisms.index import error_bounds, weights
from vim_env.mechanisms.index.solvers.solver import Settlement, Solver, once_per_scenario
from vim_env.mechanisms.index.type_value_line import Lines, bidders_lines, no_lines, rise_above
from vim_env.mechanisms.interface import Round
from vim_env.mechanisms.ranking import highest_positive, runner_up, winners_mask
from vim_env.mechanisms.shares import vcg
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_NEGLECTED = 1e-12  # The discounted chance that is misplaced by taking the laws to have settled.
_MOST_CHANCES = 30_000_000  # Phases × cells: 240 MB.
_NUMBERS_AT_ONCE = 1_000_000  # Auctions × cells. More would save few calls, and take more memory.
_NOBODY = -1


class _Cells(NamedTuple):
    """A cell is a bidder and one of its states. A phase is a set of rounds with the same laws."""

    start: Ints  # by bidder, and one more: its cells are a slice of the next four
    owner: Ints  # by cell
    curve: Ints  # by cell: which of its owner's curves holds
    slope: Floats  # by cell
    intercept: Floats  # by cell
    chance: Floats  # (phases, cells)
    duration: Floats  # by phase: the sum of δᵗ⁻¹ over its rounds
    slots: Floats  # by rank, as is the next
    steps: Floats  # what each slot has over the next


class EveryRoundSolver(Solver):
    def __init__(self, scenario: Scenario, with_rents: bool) -> None:
        super().__init__(scenario)
        self._cells = _cells(scenario)
        lines = len(scenario.bidders) * scenario.curve_count
        self._lines = _lines(scenario) if with_rents else no_lines(lines)

    def settle(self, round: Round, winner: Ints | None) -> Settlement:
        self.reported_states(round)
        indices = weights.current(self.scenario, round)
        if self.scenario.has_slots:
            shares, delay = vcg(indices, self.scenario.slots)
            delay = np.divide(delay, shares, out=delay, where=shares > 0)
            prices = weights.prices(self.scenario, round, delay)
            return Settlement(shares, shares * np.where(shares > 0, prices, 0.0), indices)
        winner = highest_positive(indices) if winner is None else winner.copy()
        delay = runner_up(indices, winners_mask(winner, indices.shape[1]))
        return Settlement(winner, weights.payments(self.scenario, round, winner, delay), indices)

    def contributions_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        if len(terms) > 1 and (terms == terms[0]).all() and not np.ptp(first_reports, axis=0).any():
            # Every auction is the same, as it is where no bidder has a type.
            first = self.contributions_and_rents(first_reports[:1], terms[:1], wanted)
            return first[0].repeat(len(terms), axis=0), first[1].repeat(len(terms), axis=0)
        s = weights.coefficients(self.scenario, terms, first_reports)
        type_value = self.scenario.by_curve(Bidder.type_value, first_reports)
        sums = np.zeros((2, *first_reports.shape))
        for rows, levels, order in self._rankings(s):
            reports = first_reports[rows], type_value[rows], s[rows]
            sums[:, rows] = _contributions_and_rents(
                self._cells, self._lines, levels, order, reports, wanted
            )
        return sums[0], sums[1]

    def surplus(self, s: Floats) -> Floats:
        parts = [_surplus(self._cells, levels, order) for _, levels, order in self._rankings(s)]
        return np.concatenate(parts)

    def over_wins(self, s: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        cells = self._cells
        levels = self._levels(s)
        order = np.argsort(-levels, kind="stable")  # Ties go to the first bidder.
        masses = np.empty((len(cells.duration), len(levels) + 1))
        _by_rank(cells, levels, order, _NOBODY, cells.slots, np.empty(len(s)), masses)
        times = cells.duration @ masses[:, :-1]
        weighted_gaps = np.nan_to_num(gaps[cells.owner, cells.curve] * cells.slope)
        return (
            np.bincount(cells.owner, times * levels.clip(0)).astype(np.float64),
            np.bincount(cells.owner, times * weighted_gaps).astype(np.float64),
        )

    def prospects(self, s: Floats) -> Floats:
        """These are the highest ξ of the states that can be reached."""
        reached = np.where(self._cells.chance.any(axis=0), self._levels(s), -np.inf)
        return np.maximum.reduceat(reached, self._cells.start[:-1])

    def utility_error_bound(self) -> float:
        scenario = self.scenario
        neglected = 4 * _NEGLECTED * scenario.largest_value * scenario.horizon
        return error_bounds.arithmetic_error(scenario, self._lines) + neglected

    def error_bound_at(self, s: Floats, alpha: Floats) -> float:
        return self.utility_error_bound()

    def _levels(self, s: Floats) -> Floats:
        """Return ξ by cell, (…, cells), from s, (…, k, curves). It is −∞ for whoever is out."""
        bidders = enumerate(self.scenario.bidders)
        levels = np.concatenate([weights.by_state(each, s[..., i, :]) for i, each in bidders], -1)
        return np.where(np.isnan(levels), -np.inf, levels)

    def _rankings(self, s: Floats) -> Iterator[tuple[slice, Floats, Ints]]:
        """Yield some rows at a time, their ξ by cell, and their cells by falling ξ."""
        chunk = max(_NUMBERS_AT_ONCE // len(self._cells.owner), 1)
        for start in range(0, max(len(s), 1), chunk):
            rows = slice(start, start + chunk)
            levels = np.ascontiguousarray(self._levels(s[rows]))
            yield rows, levels, np.argsort(-levels, axis=1)


@once_per_scenario
def _lines(scenario: Scenario) -> Lines:
    return bidders_lines(scenario, scenario.curve_count)


@once_per_scenario
def _cells(scenario: Scenario) -> _Cells:
    sizes = np.array([bidder.chain.size for bidder in scenario.bidders])
    start = np.r_[0, np.cumsum(sizes)]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    states = scenario.tables.start[owner] + np.arange(len(owner)) - start[owner]
    slots = scenario.slots[: len(sizes)].copy()
    chance, duration = _phases(scenario, most=_MOST_CHANCES // len(owner))
    return _Cells(
        start, owner, scenario.curve_of_state[states], scenario.tables.slope[states],
        scenario.tables.intercept[states], np.ascontiguousarray(chance[:, states]), duration,
        slots, slots - np.append(slots[1:], 0.0),
    )  # fmt: skip


def _phases(scenario: Scenario, most: int) -> tuple[Floats, Floats]:
    """Return the distinct laws of the states in rounds 1, 2, …, and the discounted time in each.

    A chain's law moves no further in one round than in the round before. So once it moves by d,
    taking it to have settled misplaces a discounted chance of at most d times the horizon.
    """
    steps = [  # Wins move no value, so the state of any other bidder may as well stay.
        each.chain.transitions.T if each.every_round else sparse.identity(each.chain.size)
        for each, _ in scenario.kinds
    ]
    laws = [step @ np.eye(1, step.shape[0])[0] for step in steps]
    phases: dict[bytes, Floats] = {}
    durations: dict[bytes, float] = {}
    weight = 1.0
    number = 1
    while len(phases) < most:
        law, later = np.concatenate(laws), [s @ law for s, law in zip(steps, laws, strict=True)]
        moved = sum(
            len(kind.members) * np.abs(after - before).sum()
            for kind, before, after in zip(scenario.kinds, laws, later, strict=True)
        )
        rest = scenario.weight_from(number)
        settled = weight * min(moved * rest, 2.0) <= _NEGLECTED or number == scenario.rounds
        key = law.round(15).tobytes()  # A periodic chain comes back to the same laws.
        phases.setdefault(key, law)
        durations[key] = durations.get(key, 0.0) + _duration(scenario, weight, number, settled)
        if settled:
            return np.array(list(phases.values())), np.array(list(durations.values()))
        laws = later
        weight = weight * scenario.discount
        number = number + 1
    raise InputError(
        f"{scenario.name}: the laws of the bidders' states still change after {most:,} rounds, "
        "which is the limit for this many states. Shorten the horizon, or merge some states."
    )


def _duration(scenario: Scenario, weight: float, number: int, to_the_end: bool) -> float:
    if to_the_end and scenario.rounds:
        return weight * float(scenario.weight_from(number))
    return weight / (1 - scenario.discount * to_the_end)


@allocating_kernel
def _by_rank(
    cells: _Cells,
    levels: Floats,
    order: Ints,
    skip: int,
    by_rank: Floats,
    below: Floats,
    masses: Floats,
) -> None:
    """Write to `masses` each cell's chances of the ranks, weighted by `by_rank` and summed.

    It is as `_law_of_maximum`, whose one rank needs no count. Here `above` is the law of how many
    other bidders are in a higher cell.
    """
    if len(by_rank) == 1:
        _law_of_maximum(cells, levels, order, skip, below, masses)
        masses *= by_rank[0]
        return
    above = np.empty(len(by_rank))
    masses[:] = 0.0
    for phase in range(len(masses)):
        below[:] = 1.0
        left = by_rank.sum()
        passed = 0
        for cell in order:
            bidder = cells.owner[cell]
            chance = min(cells.chance[phase, cell], below[bidder])
            if not levels[cell] > 0 or passed >= len(by_rank):
                break
            if bidder == skip or chance == 0:
                continue
            above[0] = 1.0
            above[1:] = 0.0
            for other in range(len(below)):
                if other != bidder and below[other] < 1:
                    for count in range(len(above) - 1, 0, -1):
                        above[count] += (1 - below[other]) * (above[count - 1] - above[count])
                    above[0] *= below[other]
            for rank in range(len(above)):
                masses[phase, cell] += chance * by_rank[rank] * above[rank]
            left = left - masses[phase, cell]
            below[bidder] = below[bidder] - chance
            passed += below[bidder] == 0
        masses[phase, -1] = max(left, 0.0)


@kernel
def _law_of_maximum(
    cells: _Cells, levels: Floats, order: Ints, skip: int, below: Floats, masses: Floats
) -> None:
    """Write to `masses` each cell's chance of holding the highest ξ above 0, without bidder `skip`.

    A row is a phase, and its last entry is the chance that no ξ is above 0. Going down the cells,
    `below` holds each bidder's chance of a lower cell, and their product is the chance that the
    highest is lower.
    """
    for phase in range(len(masses)):
        for bidder in range(len(below)):
            below[bidder] = 1.0
        product = 1.0
        for cell in order:
            bidder = cells.owner[cell]
            mass = 0.0
            if bidder != skip and levels[cell] > 0 and product > 0:
                chance = min(cells.chance[phase, cell], below[bidder])
                mass = product * (chance / below[bidder])
                product = product - mass
                below[bidder] = below[bidder] - chance
            masses[phase, cell] = mass
        masses[phase, -1] = product


@allocating_kernel
def _surplus(cells: _Cells, levels: Floats, order: Ints) -> Floats:
    surplus = np.zeros(len(levels))
    phases, size = cells.chance.shape
    below = np.empty(len(cells.start) - 1)
    masses = np.empty((phases, size + 1))
    for row in range(len(surplus)):
        _by_rank(cells, levels[row], order[row], _NOBODY, cells.slots, below, masses)
        for phase in range(phases):
            for cell in range(size):
                time = cells.duration[phase] * masses[phase, cell]
                surplus[row] += time * max(levels[row, cell], 0.0)
    return surplus


@allocating_kernel
def _contributions_and_rents(
    cells: _Cells,
    lines: Lines,
    levels: Floats,
    order: Ints,
    reports: tuple[Floats, Floats, Floats],
    wanted: Bools,
) -> Floats:
    """Return both, (2, n, k). `reports` is the first reports, and by curve their A and their s."""
    theta, type_value, s = reports
    phases, size = cells.chance.shape
    below = np.empty(len(wanted))
    masses = np.empty((phases, size + 1))
    sums = np.zeros((2, *theta.shape))
    for row in range(len(theta)):
        for i in range(len(wanted)):
            if wanted[i] and not np.isnan(s[row, i, 0]):
                _by_rank(cells, levels[row], order[row], i, cells.steps, below, masses)
                report = theta[row, i], type_value[row, i], s[row, i]
                both = _against_best_rival(cells, lines, levels[row], masses, i, report)
                sums[0, row, i], sums[1, row, i] = both
    return sums


@subroutine
def _against_best_rival(
    cells: _Cells,
    lines: Lines,
    levels: Floats,
    masses: Floats,
    bidder: int,
    reported: tuple[float, Floats, Floats],
) -> tuple[float, float]:
    """Sum the bidder's contribution and its rent over its own cells and its best rival's."""
    theta, type_value, s = reported
    contribution = rent = 0.0
    for own in range(cells.start[bidder], cells.start[bidder + 1]):
        curve = cells.curve[own]
        slope = cells.slope[own]
        line = bidder * len(s) + curve
        report = (theta, type_value[curve], s[curve])
        for rival in range(len(levels) + 1):
            time = 0.0
            for phase in range(len(cells.duration)):
                time += cells.duration[phase] * cells.chance[phase, own] * masses[phase, rival]
            if time == 0:
                continue
            best = levels[rival] if rival < len(levels) else 0.0
            contribution += time * max(levels[own] - best, 0.0)
            if slope != 0:
                rise = rise_above(lines, line, report, (best - cells.intercept[own]) / slope)
                if slope < 0:  # Against the assumptions: it wins where s is below that level.
                    rise = rise_above(lines, line, report, -np.inf) - rise
                rent += time * slope * rise
    return contribution, rent
