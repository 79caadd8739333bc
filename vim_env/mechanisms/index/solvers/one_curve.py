"""The solver for states that move on wins: Gittins' rule, with W from the surrogate laws.

A bidder wins the stretch of play behind each atom g of its surrogate with chance
P(earlier rivals' Z < g, later rivals' Z ≤ g). Summing over atoms gives its share of W, and the
atoms' slopes give its other sums over wins.
"""

import numpy as np

from vim_env.bandit.arm import Arm
from vim_env.bandit.arms import SIZE, START
from vim_env.bandit.bandit import BY_INDEX, Bandit, Packed, contest, unpack
from vim_env.bandit.laws import SurrogateLaw
from vim_env.bandit.maxima import NOBODY
from vim_env.bandit.starts import start_laws
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import kernel
from vim_env.base.subroutines import Tiered
from vim_env.mechanisms.index import error_bounds, weights
from vim_env.mechanisms.index.doubts import DOUBTFUL, Limits, is_doubtful
from vim_env.mechanisms.index.rent import STACK_SHAPE, contributions_and_rents
from vim_env.mechanisms.index.solvers.solver import (
    NO_SUCH_STATE,
    Settlement,
    Solver,
    once_per_scenario,
)
from vim_env.mechanisms.index.type_value_line import Lines, bidders_lines, no_lines
from vim_env.mechanisms.index.weights import ALPHA, HAZARD_TERM, coefficient, price
from vim_env.mechanisms.interface import Round
from vim_env.model.scenario import Scenario


class OneCurveSolver(Solver):
    limits: Limits | None = None
    """Where tabulated laws are too coarse for a round. None if no law is tabulated."""

    def __init__(self, scenario: Scenario, with_rents: bool) -> None:
        super().__init__(scenario)
        self.bandit = bandit_of(scenario)
        self.lines = _lines(scenario) if with_rents else no_lines(len(scenario.bidders))
        self.starts_and_lines = tuple(start_laws(self.bandit.arms)), tuple(self.lines)
        self.space = np.empty(STACK_SHAPE), np.empty((len(scenario.bidders), 2))
        self.rent_tolerances = {
            thorough: error_bounds.rent_tolerance(scenario, self.lines, thorough)
            for thorough in (False, True)
        }

    def settle(self, round: Round, winner: Ints | None) -> Settlement:
        tables = self.scenario.tables
        shape = round.theta.shape
        chosen = np.empty(shape[0], np.int64) if winner is None else winner.copy()
        settlement = chosen, np.zeros(shape), np.empty(shape)
        reports = self.scenario.type_value(round.theta), round.experience, round.public
        settle_rounds.for_work(10 * shape[0] * self.bandit.work)(
            self.bandit.packed, tables.first_state, tables.public_start, round.terms, reports,
            round.wanted, winner is None, self.limits, settlement,
        )  # fmt: skip
        return Settlement(*settlement)

    def contributions_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        reports = first_reports, self.scenario.type_value(first_reports), terms
        results = np.zeros(first_reports.shape), np.zeros(first_reports.shape)
        # A rent takes a pass over the atoms for each of its many steps.
        contributions_and_rents.for_work(50 * len(terms) * self.bandit.work)(
            self.bandit.packed, self.starts_and_lines, reports, wanted,
            self.rent_tolerances[thorough], self.space, results,
        )  # fmt: skip
        return results

    def surplus(self, s: Floats) -> Floats:
        return self.bandit.best_rewards(s)

    def over_wins(self, s: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        laws = self._start_laws(s, gaps)
        sums = np.zeros((2, len(s)))
        for bidder, law in laws.items():
            chance = law.masses * (law.values > 0)
            for rival, other in laws.items():
                if rival != bidder:
                    chance *= other.chance_below(law.values, or_equal=rival > bidder)
            sums[:, bidder] = chance @ law.values, chance @ law.slopes
        shares, weighted_gaps = sums / (1 - self.scenario.discount)
        return shares, weighted_gaps

    def prospects(self, s: Floats) -> Floats:
        """These are the indices of the start states."""
        return np.array([self._start_index(i, s[i, 0]) for i in range(len(s))])

    def utility_error_bound(self) -> float | None:
        return error_bounds.utility_error_bound(self.scenario, self.bandit, self.lines)

    def error_bound_at(self, s: Floats, alpha: Floats) -> float:
        scenario = self.scenario
        bound = error_bounds.arithmetic_error(scenario, self.lines) + self.rent_tolerances[True]
        errors = np.zeros((len(s), 2))
        for bidder in np.flatnonzero(~np.isnan(alpha)).tolist():
            errors[bidder] = self._start_errors(bidder, s[bidder, 0])
        surplus_error = errors[:, 0].sum() / (1 - scenario.discount)
        index_errors = errors[:, 1]
        if not surplus_error:
            return bound
        lowest = [weights.by_state(each, s[i]).min() for i, each in enumerate(scenario.bidders)]
        # A bidder whose index is below another's lowest reward gets nothing, merged or not.
        may_win = self.prospects(s) + index_errors >= np.nanmax(lowest)
        factor = (1 / alpha + self.lines.steepness)[may_win].max(initial=1.0)
        return bound + float(max(surplus_error * factor, index_errors.max()))

    def _start_index(self, bidder: int, s: float) -> float:
        return self.bandit.index(bidder, s, int(self.scenario.tables.start[bidder]))

    def _start_errors(self, bidder: int, s: float) -> tuple[float, float]:
        """Return how far merging may have lowered the start state's law, and its index."""
        scale = s if self.bandit.scaled[bidder] else 1.0
        error = self.bandit.errors[bidder]
        return scale * error.law[0], scale * error.indices[0]

    def _start_laws(self, s: Floats, gaps: Floats) -> dict[int, SurrogateLaw]:
        playing = np.flatnonzero(~np.isnan(s[:, 0])).tolist()
        return {bidder: self._start_law(bidder, s[bidder], gaps[bidder]) for bidder in playing}

    def _start_law(self, bidder: int, s: Floats, gaps: Floats) -> SurrogateLaw:
        """Return the start state's surrogate, with each atom's mean gap × slope as its slope."""
        law = self.bandit.law(bidder, s[0], self.scenario.tables.start[bidder])
        return law._replace(slopes=gaps[0] * law.slopes)


@once_per_scenario
def bandit_of(scenario: Scenario) -> Bandit:
    arms = [
        Arm(
            bidder.chain.transitions, bidder.slope, bidder.intercept,
            signed=not bidder.multiplicative, group=bidder.curve_of_state,
            discount=scenario.discount,
        )
        for bidder, _ in scenario.kinds
    ]  # fmt: skip
    return Bandit(arms, scenario.kind_of, tabulated=error_bounds.uses_tables(scenario))


@once_per_scenario
def _lines(scenario: Scenario) -> Lines:
    return bidders_lines(scenario, curves=1)


@Tiered
@kernel
def settle_rounds(
    packed: Packed,
    first_state: Ints,
    public_start: Ints,
    terms: Floats,
    reports: tuple[Floats, Ints, Ints],
    wanted: Bools,
    by_index: bool,
    limits: Limits | None,
    settlement: tuple[np.ndarray, ...],
) -> None:
    """Fill in a `Settlement`. `reports` is the reported A, e and ρ, (n, k) each.

    A round that is beyond the `limits` of tabulated laws gets DOUBTFUL for a winner.
    """
    arms, workspace, work = unpack(packed)
    type_value, experience, public = reports
    winner, payments, indices = settlement
    s = work.s
    states = work.states
    for row in range(len(type_value)):
        for i in range(len(wanted)):
            s[i] = coefficient(terms[row, i, ALPHA], type_value[row, i], terms[row, i, HAZARD_TERM])
            at = public_start[i] + public[row, i]
            states[i] = first_state[at] + experience[row, i] if 0 <= at < len(first_state) else -1
            if not 0 <= states[i] - arms.layout[i, START] < arms.layout[i, SIZE]:
                raise ValueError(NO_SUCH_STATE)
        pulled = BY_INDEX if by_index else winner[row]
        i, delay = contest(arms, workspace, work, s, states, pulled, wanted, indices[row])
        winner[row] = i
        if is_doubtful(limits, terms[row], indices[row], i):
            winner[row] = DOUBTFUL
        elif i != NOBODY and wanted[i]:
            alpha = terms[row, i, ALPHA]
            hazard_term = terms[row, i, HAZARD_TERM]
            slope = workspace.slope[states[i]]
            intercept = workspace.intercept[states[i]]
            payments[row, i] = price(delay, alpha, hazard_term, slope, intercept)
