"""Information rents under any prior, read from a table in place of being integrated.

Let C(s) = E[(Z(s) − Y)⁺] be a bidder's contribution per round, where Y is its rivals' highest
surrogate. Then (1 − δ) R is the integral of dC/ds over A, along the bidder's `type_value_line`.
Take that line with few nodes s₀, s₁, …, and let wⱼ be dA/ds after node j, with w₋₁ = 0. For a first
report that comes after node k, summing by parts gives

    (1 − δ) R = wₖ C(s) + E[Tₖ(Y)],    with Tₖ(y) = −Σ over j ≤ k of (wⱼ − wⱼ₋₁) E[(Z(sⱼ) − y)⁺].

No rival appears in Tₖ, so it is tabulated once, on a grid of levels y. A rent is then one sum over
the rivals' atoms, whatever the prior.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vim_env.bandit.arms import FIRST, LAST, START, Arms, fetch_law, hold
from vim_env.bandit.atoms import BELOW
from vim_env.bandit.bandit import Packed, unpack
from vim_env.bandit.laws import SurrogateLaw
from vim_env.bandit.maxima import (
    FACTOR,
    LEVEL,
    NOBODY,
    OWNER,
    PRODUCT,
    all_excesses,
    level_of,
    sweep,
)
from vim_env.bandit.starts import Starts, start_excesses
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import kernel
from vim_env.base.subroutines import inline_subroutine
from vim_env.mechanisms.index.type_value_line import TypeValueLine, thinned, type_value_line
from vim_env.mechanisms.index.weights import ALPHA, HAZARD_TERM, coefficient
from vim_env.model.bidder import Bidder

_FEWEST_LEVELS = 64
_MOST_ENTRIES = 2**21  # In one kind's table: 16 MB.


class RentTable(NamedTuple):
    """One kind's table. A segment runs from one node of the line to the next."""

    from_type: Floats  # By segment, as is the next.
    steepness: Floats  # w
    entries: Floats  # T, (segments, levels). It is 0 at the last two levels.
    levels_per_unit: float
    rises: bool  # Whether C never falls as the type rises, so that C = 0 means no rent.
    error: float  # In (1 − δ) R, if the laws are exact.

    @property
    def magnification(self) -> float:
        """The most by which an error in C is multiplied in the rent."""
        changes = np.abs(np.diff(self.steepness, prepend=0.0))
        return float((np.abs(self.steepness) + changes.cumsum()).max())


class RentTables(NamedTuple):
    """All kinds' tables, end to end for the kernel."""

    segments: Ints  # By bidder: its slice of the next three.
    from_type: Floats
    steepness: Floats
    rows: Ints  # The segment's slice of `entries`.
    entries: Floats
    levels_per_unit: Floats  # By bidder, as is the next.
    rises: Bools


def rent_table(
    bidder: Bidder, start_law: Callable[[float], SurrogateLaw], floor: float, allowed: float
) -> RentTable:
    """Tabulate the bidder's rent per round, with about the `allowed` error if memory permits.

    The types whose s is below the `floor` are taken to earn no rent.
    """
    fine_line = type_value_line(bidder, 0)
    largest_slope = float(np.abs(bidder.slope).max()) or 1.0
    # An error d in A moves the rent by at most d times the variation of dC/ds, and once more.
    runs = 1 + _turns(fine_line, floor)
    cost_of_deviation = largest_slope * (1 + runs) * (2 if bidder.slope.min() < 0 else 1)
    line, steepness = thinned(fine_line, floor, allowed / 2 / cost_of_deviation)
    laws = [start_law(s) for s in line.virtual.tolist()]
    changes = np.diff(steepness, prepend=0.0)

    highest = max(float(law.values.max(initial=0.0)) for law in laws) or 1.0
    count = _FEWEST_LEVELS
    while True:
        levels = highest * np.arange(count + 2) / count
        grid_error = _interpolation_error(laws[:-1], changes, levels)
        if grid_error <= allowed / 2 or 2 * count * len(changes) > _MOST_ENTRIES:
            break
        count *= 2
    excesses = np.array([law.excess_over(levels) for law in laws[:-1]])
    entries = -(changes[:, None] * excesses).cumsum(axis=0)

    error = grid_error + line.tolerance * cost_of_deviation
    if not bidder.multiplicative:  # A multiplicative bidder below its floor is out.
        error += _neglected_rent(bidder, fine_line, floor, start_law(floor))
    rises = bool(runs == 1 and bidder.slope.min() >= 0 and (np.diff(line.virtual) >= 0).all())
    return RentTable(line.theta[:-1], steepness, entries, count / highest, rises, error)


def _turns(line: TypeValueLine, floor: float) -> int:
    steps = np.diff(np.maximum(line.virtual, floor))
    real_steps = steps[np.abs(steps) > 1e-12 * np.abs(line.type_value).max()]
    return int(np.count_nonzero(np.diff(np.sign(real_steps))))


def _interpolation_error(laws: Sequence[SurrogateLaw], changes: Floats, levels: Floats) -> float:
    """Between two levels, E[(Z − y)⁺] is off its chord by at most mass there × spacing / 4."""
    masses = np.zeros(len(levels) - 1)
    for law, change in zip(laws, changes, strict=True):
        if change:
            inside = law.chance_below(levels[1:], False) - law.chance_below(levels[:-1], True)
            masses += abs(change) * inside
    return float(masses.max() * levels[1] / 4)


def _neglected_rent(bidder: Bidder, line: TypeValueLine, floor: float, law: SurrogateLaw) -> float:
    """Bound the rent per round of the types below the floor, from the start law at the floor."""
    is_below = np.minimum(line.virtual[:-1], line.virtual[1:]) < floor
    travel = float(np.abs(np.diff(line.type_value))[is_below].sum())
    if bidder.slope.min() < 0:
        return travel * float(np.abs(bidder.slope).max())
    return travel * abs(float(law.slope_over(np.zeros(1))[0]))


def side_by_side(tables: Sequence[RentTable], kind_of: Ints) -> RentTables:
    stops = np.cumsum([len(table.from_type) for table in tables])
    segments = np.column_stack([np.r_[0, stops[:-1]], stops])
    widths = np.concatenate([np.full(*table.entries.shape) for table in tables])
    return RentTables(
        segments[kind_of],
        np.concatenate([table.from_type for table in tables]),
        np.concatenate([table.steepness for table in tables]),
        np.column_stack([widths.cumsum() - widths, widths.cumsum()]),
        np.concatenate([table.entries.ravel() for table in tables]),
        np.array([table.levels_per_unit for table in tables])[kind_of],
        np.array([table.rises for table in tables])[kind_of],
    )


@kernel
def read_contributions_and_rents(
    packed: Packed,
    plain: tuple[tuple[Any, ...], tuple[Any, ...]],
    reports: tuple[Floats, Floats, Floats],
    wanted: Bools,
    excesses: Floats,
    results: tuple[Floats, Floats, Floats],
) -> None:
    """Write W − W₋ᵢ, Rᵢ and the start indices to `results`, (n, k) each.

    `plain` is the `Starts` and the `RentTables` as plain tuples. `reports` is the first reports,
    their A and their terms. `excesses` is work space, (k, 2).
    """
    arms, workspace, work = unpack(packed)
    starts = Starts(*plain[0])
    tables = RentTables(*plain[1])
    first_reports, type_value, terms = reports
    contributions, rents, indices = results
    per_round = 1 - arms.discount
    for row in range(len(terms)):
        anyone = False
        for i in range(len(wanted)):
            s = coefficient(terms[row, i, ALPHA], type_value[row, i], terms[row, i, HAZARD_TERM])
            indices[row, i] = hold(arms, workspace, i, s, arms.layout[i, START])
            anyone |= wanted[i] and indices[row, i] > (0.0 if tables.rises[i] else -np.inf)
        if not anyone:
            continue
        for i in range(len(wanted)):
            fetch_law(arms, workspace.cells, i)
        steps = work.steps[:0]
        if not start_excesses(arms, starts, wanted, excesses):
            steps = work.steps[: sweep(arms, work, NOBODY)]
            all_excesses(steps, excesses)

        for i in range(len(wanted)):
            is_out = np.isnan(terms[row, i, ALPHA])
            if is_out or not wanted[i] or (tables.rises[i] and excesses[i, 0] == 0):
                continue
            segment = _segment_of(tables, i, first_reports[row, i])
            entries = tables.entries[tables.rows[segment, 0] : tables.rows[segment, 1]]
            per_unit = tables.levels_per_unit[i]
            rivals, rival = _rivals_in_play(arms, i)
            if rivals == 0:
                mean_entry = entries[0]
            elif rivals == 1:
                mean_entry = _mean_over_arm(entries, per_unit, arms, rival)
            else:
                if not len(steps):
                    steps = work.steps[: sweep(arms, work, NOBODY)]
                mean_entry = _mean_over_sweep(entries, per_unit, steps, i)
            contributions[row, i] = excesses[i, 0] / per_round
            rents[row, i] = (tables.steepness[segment] * excesses[i, 0] + mean_entry) / per_round


@inline_subroutine
def _segment_of(tables: RentTables, bidder: int, theta: float) -> int:
    first: int = tables.segments[bidder, 0]
    count = tables.segments[bidder, 1] - first
    while count > 1:
        half = count // 2
        first += half * (tables.from_type[first + half] <= theta)
        count -= half
    return first


@inline_subroutine
def _rivals_in_play(arms: Arms, bidder: int) -> tuple[int, int]:
    """Return how many rivals have an index above 0, and one of them."""
    count = 0
    last = NOBODY
    for arm in range(len(arms.layout)):
        if arm != bidder and level_of(arms, arm, arms.layout[arm, FIRST]) > 0:
            count = count + 1
            last = arm
    return count, last


@inline_subroutine
def _entry_at(entries: Floats, per_unit: float, level: float) -> float:
    place = min(level * per_unit, len(entries) - 2.0)
    below = np.int64(place)
    lower = entries[np.uint64(below)]
    upper = entries[np.uint64(below + 1)]
    return lower + (place - below) * (upper - lower)


@inline_subroutine
def _mean_over_arm(entries: Floats, per_unit: float, arms: Arms, rival: int) -> float:
    total = 0.0
    above = 1.0
    for atom in range(arms.layout[rival, FIRST], arms.layout[rival, LAST]):
        below = arms.atoms[np.uint64(atom), BELOW]
        total += (above - below) * _entry_at(entries, per_unit, level_of(arms, rival, atom))
        above = below
    return total


@inline_subroutine
def _mean_over_sweep(entries: Floats, per_unit: float, steps: Floats, bidder: int) -> float:
    """`steps` is a sweep of all bidders, from which this one's factor is divided out."""
    total = 0.0
    above = 1.0
    without_own = 1.0
    for step in range(len(steps) - 1):
        if steps[step, OWNER] == bidder:
            without_own = 1 / steps[step, FACTOR]
        else:
            below = steps[step, PRODUCT] * without_own
            total += (above - below) * _entry_at(entries, per_unit, steps[step, LEVEL])
            above = below
    return total + above * entries[0]
