"""The solver of `one_curve`, at the speed of tables, for a scenario that is too large to be exact.

It takes each of three shortcuts where that helps, and `utility_error_bound` covers them all:

    laws that change their shape with s are read from `law_tables`, but for the rounds in `doubts`;
    rents are read from `rent_tables`, unless they can be had exactly at no more cost;
    among many bidders, sums over the highest surrogate leave out its least likely values.
"""

import functools
import warnings
from typing import NamedTuple

import numpy as np

from vim_env.bandit.bandit import Bandit
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.mechanisms.index import error_bounds, weights
from vim_env.mechanisms.index.doubts import DOUBTFUL
from vim_env.mechanisms.index.law_tables import LawTables, kinds_range_of_s, law_tables
from vim_env.mechanisms.index.rent_tables import (
    RentTables,
    read_contributions_and_rents,
    rent_table,
    side_by_side,
)
from vim_env.mechanisms.index.solvers.one_curve import OneCurveSolver, bandit_of
from vim_env.mechanisms.index.solvers.row_by_row import RowByRowSolver
from vim_env.mechanisms.index.solvers.solver import Settlement, once_per_scenario
from vim_env.mechanisms.interface import Round, select
from vim_env.model.scenario import Scenario

# The errors that are aimed at in a gain, as shares of a typical discounted value.
_FOR_LAWS = 8e-5
_FOR_RENTS = 1.4e-5

_CROWD = 4  # From this many bidders on, sums over the highest surrogate are cut short.
_NEGLECTED_CHANCE = 2e-6


class _Rents(NamedTuple):
    tables: RentTables
    error: float  # In any R, if the laws are exact.
    steepness: Floats  # By bidder, as in `Lines`.


class TabulatedSolver(OneCurveSolver):
    def __init__(self, scenario: Scenario, with_rents: bool) -> None:
        super().__init__(scenario, with_rents)
        self._laws = _law_tables(scenario)
        self.bandit, self._at_start = _bandits(scenario)
        self._exact = (RowByRowSolver if self._laws else OneCurveSolver)(scenario, with_rents)
        self.limits = self._laws.limits if self._laws else None
        self.rents: _Rents | None = None
        if with_rents and (self._laws or not error_bounds.is_straight(self.lines)):
            rents = _rents(scenario)
            # A line that turns back is too steep for a table, and is integrated if the laws allow.
            if self._laws or rents.error <= self.rent_tolerances[False]:
                self.rents = rents
                self._starts_and_rents = self.starts_and_lines[0], tuple(rents.tables)

    def settle(self, round: Round, winner: Ints | None) -> Settlement:
        settlement = super().settle(round, winner)
        if self.limits and len(rows := np.flatnonzero(settlement.allocation == DOUBTFUL)):
            given = None if winner is None else winner[rows]
            exact = self._exact.settle(select(round, rows), given)
            for whole, part in zip(settlement, exact, strict=True):
                whole[rows] = part
        return settlement

    def contributions_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        if thorough:
            return self._exact.contributions_and_rents(first_reports, terms, wanted, thorough)
        if self._laws and not len(self.lines.pieces):  # The dynamic pivot has no use for speed.
            return self._exact.contributions_and_rents(first_reports, terms, wanted)
        if self.rents is None:
            return super().contributions_and_rents(first_reports, terms, wanted)
        reports = first_reports, self.scenario.type_value(first_reports), terms
        contributions, rents, indices = np.zeros((3, *first_reports.shape))
        read_contributions_and_rents(
            self._at_start.packed, self._starts_and_rents, reports, wanted, self.space[1],
            (contributions, rents, indices),
        )  # fmt: skip
        if self._laws:
            self._mend(first_reports, terms, wanted, indices, (contributions, rents))
        return contributions, rents

    def _mend(
        self,
        first_reports: Floats,
        terms: Floats,
        wanted: Bools,
        indices: Floats,
        results: tuple[Floats, Floats],
    ) -> None:
        """Work out exactly what lies beyond the tables, and whatever a tiny α will divide."""
        assert self.limits is not None
        assert isinstance(self._exact, RowByRowSolver)
        contributions, rents = results
        _, least_alpha, shortfall, _ = self.limits
        if np.isnan(indices).any():
            rows = np.flatnonzero(np.isnan(indices).any(axis=1))
            exact = self._exact.contributions_and_rents(first_reports[rows], terms[rows], wanted)
            contributions[rows], rents[rows] = exact
        is_tiny = terms[:, :, weights.ALPHA] < least_alpha
        if is_tiny.any():
            s = weights.coefficients(self.scenario, terms, first_reports)[:, :, 0]
            for row, bidder in np.argwhere(is_tiny & wanted & (indices > -shortfall)).tolist():
                contributions[row, bidder] = self._exact.contribution(s[row], bidder)

    def surplus(self, s: Floats) -> Floats:
        surplus = self._at_start.best_rewards(s)
        if len(rows := np.flatnonzero(np.isnan(surplus))):
            surplus[rows] = self._exact.surplus(s[rows])
        return surplus

    def over_wins(self, s: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        return self._exact.over_wins(s, gaps)

    def prospects(self, s: Floats) -> Floats:
        return self._exact.prospects(s)

    def error_bound_at(self, s: Floats, alpha: Floats) -> float:
        return self._exact.error_bound_at(s, alpha)

    def utility_error_bound(self) -> float | None:
        scenario = self.scenario
        lines = self.lines
        bound = error_bounds.arithmetic_error(scenario, lines)
        if self.rents:
            lines = lines._replace(steepness=self.rents.steepness)
            bound += 2 * self.rents.error
        else:
            bound += self.rent_tolerances[False]
        if len(scenario.bidders) >= _CROWD:
            # A price, and twice a fee, each misplace that chance by at most the bidder's index.
            times = 3 + 2 * float(lines.steepness.max())
            bound += times * _NEGLECTED_CHANCE * scenario.largest_value * scenario.horizon
        if not self._laws:
            merging = error_bounds.error_from_laws(scenario, self.bandit, lines)
            return bound + merging if error_bounds.is_useful(scenario, merging) else None

        laws = self._laws
        bound += error_bounds.error_from_laws(
            scenario, self.bandit, lines, laws.errors, laws.least_alpha
        )
        if not error_bounds.is_useful(scenario, bound):
            share = bound / (scenario.typical_value * scenario.horizon)
            warnings.warn(
                f"The index tables of {scenario.name} may move a bidder's gain by {share:.2%} of a "
                "typical discounted value, so an audit cannot convict a smaller gain. Fewer states "
                "or bidders, or a prior with a monotone hazard rate, would give closer tables.",
                stacklevel=2,
            )
        return bound if np.isfinite(bound) else None


@once_per_scenario
def _law_tables(scenario: Scenario) -> LawTables | None:
    bandit = bandit_of(scenario)
    if not bandit.tabulated.any():
        return None
    return law_tables(scenario, bandit, _FOR_LAWS * scenario.typical_value)


@once_per_scenario
def _bandits(scenario: Scenario) -> tuple[Bandit, Bandit]:
    """Return the bandit for rounds, and the one for questions about the start states."""
    bandit = bandit_of(scenario)
    if len(scenario.bidders) >= _CROWD:
        bandit = bandit.neglecting(_NEGLECTED_CHANCE)
    if laws := _law_tables(scenario):
        return bandit.with_cells(laws.cells), bandit.with_cells(laws.start_cells)
    return bandit, bandit


@once_per_scenario
def _rents(scenario: Scenario) -> _Rents:
    _, bandit = _bandits(scenario)
    tables = []
    allowed = _FOR_RENTS * scenario.typical_value / 2  # A gain has the errors of two rents.
    for kind, (bidder, (number, *_)) in enumerate(scenario.kinds):
        floor, _ = kinds_range_of_s(scenario, bandit, kind)
        start_law = functools.partial(bandit.law, number, state=scenario.tables.start[number])
        tables.append(rent_table(bidder, start_law, floor, allowed))
    return _Rents(
        side_by_side(tables, scenario.kind_of),
        max(table.error for table in tables) * scenario.horizon,
        np.array([table.magnification for table in tables])[scenario.kind_of],
    )
