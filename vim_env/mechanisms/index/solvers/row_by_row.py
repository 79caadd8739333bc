"""The solver of `one_curve`, for a large chain whose laws change their shape with s.

It solves the chain afresh for each report, which takes milliseconds, and does the sums of one
auction at a time. So it suits `solve`, and the few auctions that `tabulated` cannot settle.
"""

import numpy as np

from vim_env.bandit.laws import SurrogateLaw, maximum_of
from vim_env.bandit.maxima import NOBODY
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.mechanisms.index import error_bounds, weights
from vim_env.mechanisms.index.rent import STACK_SHAPE, Point, rent_integrator
from vim_env.mechanisms.index.solvers.one_curve import OneCurveSolver
from vim_env.mechanisms.index.solvers.solver import Settlement
from vim_env.mechanisms.interface import Round
from vim_env.model.scenario import Scenario

_FINEST_RENT = 1e-8  # Of a typical discounted value. A bent line then takes some hundred solves.
_LAWS_KEPT = 256


class RowByRowSolver(OneCurveSolver):
    def __init__(self, scenario: Scenario, with_rents: bool) -> None:
        super().__init__(scenario, with_rents)
        if not error_bounds.is_straight(self.lines):
            self.rent_tolerances[True] = _FINEST_RENT * scenario.typical_value * scenario.horizon
        self._solved: dict[tuple[int, float, int], tuple[SurrogateLaw, float, float]] = {}

    def settle(self, round: Round, winner: Ints | None) -> Settlement:
        s = weights.coefficients(self.scenario, round.terms, round.theta)[:, :, 0]
        states = self.reported_states(round)
        chosen = np.full(len(s), NOBODY) if winner is None else winner.copy()
        indices = np.full(s.shape, -np.inf)
        delay = np.zeros((len(s), 1))
        for row in range(len(s)):
            laws = self._laws(s[row], states[row])
            for bidder, law in laws.items():
                indices[row, bidder] = law.values[0]
            if winner is None and indices[row].max() > 0:
                chosen[row] = indices[row].argmax()
            levels, chances = _best_rival(laws, chosen[row])
            delay[row] = levels @ chances
        payments = weights.payments(self.scenario, round, chosen, delay)
        return Settlement(chosen, payments * round.wanted, indices)

    def contributions_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        scenario = self.scenario
        type_value = scenario.type_value(first_reports)
        s = weights.coefficients(scenario, terms, first_reports)[:, :, 0]
        tolerance = self.rent_tolerances[thorough] / scenario.horizon
        integrate = rent_integrator(self._point)
        stack = np.empty(STACK_SHAPE)
        contributions = np.zeros(s.shape)
        rents = np.zeros(s.shape)
        for row, bidder in np.argwhere(wanted & ~np.isnan(s)).tolist():
            rival = _best_rival(self._laws(s[row], scenario.tables.start), bidder)
            point = self._point(rival, bidder, s[row, bidder])
            report = (first_reports[row, bidder], type_value[row, bidder], *point)
            contributions[row, bidder] = point[1]
            rents[row, bidder] = integrate(rival, self.lines, bidder, report, tolerance, stack)
        return contributions * scenario.horizon, rents * scenario.horizon

    def contribution(self, s: Floats, bidder: int) -> float:
        """Return one bidder's W − W₋ᵢ in one auction, from everyone's s, (k,)."""
        rival = _best_rival(self._laws(s, self.scenario.tables.start), bidder)
        return self._point(rival, bidder, s[bidder])[1] * self.scenario.horizon

    def surplus(self, s: Floats) -> Floats:
        per_round = np.empty(len(s))
        for row in range(len(s)):
            laws = self._laws(s[row, :, 0], self.scenario.tables.start)
            levels, chances = maximum_of(laws.values())
            per_round[row] = levels @ chances
        return per_round * self.scenario.horizon

    def utility_error_bound(self) -> None:
        """No audit runs on this solver, so it needs no bound for all reports."""

    def _start_index(self, bidder: int, s: float) -> float:
        if np.isnan(s):
            return -np.inf
        return float(self._law(bidder, s, self.scenario.tables.start[bidder]).values[0])

    def _start_errors(self, bidder: int, s: float) -> tuple[float, float]:
        if not self.bandit.tabulated[bidder]:
            return super()._start_errors(bidder, s)
        return self._solve(bidder, s, 0)[1:]

    def _start_law(self, bidder: int, s: Floats, gaps: Floats) -> SurrogateLaw:
        law = self._law(bidder, s[0], self.scenario.tables.start[bidder])
        return law._replace(slopes=gaps[0] * law.slopes)

    def _point(self, rival: tuple[Floats, Floats], bidder: int, s: float) -> Point:
        """`rival` is the law of the highest surrogate among the others."""
        levels, chances = rival
        law = self._law(bidder, s, self.scenario.tables.start[bidder])
        return s, float(chances @ law.excess_over(levels)), float(chances @ law.slope_over(levels))

    def _laws(self, s: Floats, states: Ints) -> dict[int, SurrogateLaw]:
        playing = np.flatnonzero(~np.isnan(s)).tolist()
        return {bidder: self._law(bidder, s[bidder], states[bidder]) for bidder in playing}

    def _law(self, bidder: int, s: float, state: int) -> SurrogateLaw:
        if not self.bandit.tabulated[bidder]:
            return self.bandit.law(bidder, s, state)
        return self._solve(bidder, s, state - self.scenario.tables.start[bidder])[0]

    def _solve(self, bidder: int, s: float, own_state: int) -> tuple[SurrogateLaw, float, float]:
        key = int(self.scenario.kind_of[bidder]), float(s), int(own_state)
        if key not in self._solved:
            if len(self._solved) >= _LAWS_KEPT:
                self._solved.clear()
            self._solved[key] = self.bandit.kinds[key[0]].law_at(*key[1:])
        return self._solved[key]


def _best_rival(laws: dict[int, SurrogateLaw], bidder: int) -> tuple[Floats, Floats]:
    return maximum_of(law for other, law in laws.items() if other != bidder)
