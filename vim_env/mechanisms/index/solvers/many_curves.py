"""The solver for states that move on wins, when some bidder's A depends on its public state.

Such a bidder has one s for each public state, so no table serves all its reports. It is a free arm
of the bandit: its rewards are written out, and its law is worked out, for each question. Its rent
comes from `start_surrogates`. The other bidders are treated as in `one_curve`.
"""

import numpy as np

from vim_env.bandit.arms import START, hold
from vim_env.bandit.bandit import Groups, Packed, unpack, write_rewards
from vim_env.bandit.laws import SurrogateLaw
from vim_env.bandit.maxima import CDF, LEVEL, NOBODY, all_excesses, leave_out, sweep
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import subroutine
from vim_env.mechanisms.index import weights
from vim_env.mechanisms.index.rent import STACK_SHAPE, integrate_rent
from vim_env.mechanisms.index.solvers.one_curve import OneCurveSolver, bandit_of
from vim_env.mechanisms.index.solvers.solver import Settlement, once_per_scenario
from vim_env.mechanisms.index.solvers.start_surrogates import Pieces, find_pieces
from vim_env.mechanisms.index.type_value_line import Lines, no_lines, rise_above
from vim_env.mechanisms.interface import Round
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario


class ManyCurvesSolver(OneCurveSolver):
    def __init__(self, scenario: Scenario, with_rents: bool) -> None:
        super().__init__(scenario, with_rents)
        varies = self.bandit.groups.free
        spans = np.zeros((len(varies), 2), np.int64)
        nothing = np.empty(0)
        self._pieces = Pieces(spans, nothing, np.empty((0, 0)), nothing, no_lines(0))
        if with_rents:
            self._pieces = pieces = _pieces(scenario)
            # The error bounds read these two of a bidder's line.
            by_piece = pieces.mass * pieces.lines.steepness
            steepness = [by_piece[first:last].sum() for first, last in pieces.spans]
            self.lines = self.lines._replace(
                steepness=np.where(varies, steepness, self.lines.steepness),
                tolerance=max(self.lines.tolerance, pieces.lines.tolerance),
            )

    def settle(self, round: Round, winner: Ints | None) -> Settlement:
        s = weights.coefficients(self.scenario, round.terms, round.theta)
        states = self.reported_states(round)
        winner, indices, delay = self.bandit.contests(s, states, round.wanted, winner)
        payments = weights.payments(self.scenario, round, winner, delay[:, None])
        return Settlement(winner, payments * round.wanted, indices)

    def contributions_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        type_value = self.scenario.by_curve(Bidder.type_value, first_reports)
        s = weights.coefficients(self.scenario, terms, first_reports)
        return _contributions_and_rents(
            self.bandit.packed, self.bandit.groups, self.lines, self._pieces,
            (first_reports, type_value, s), wanted, self.rent_tolerances[thorough],
        )  # fmt: skip

    def _start_law(self, bidder: int, s: Floats, gaps: Floats) -> SurrogateLaw:
        own = self.scenario.bidders[bidder]
        if not own.curves_vary:
            return super()._start_law(bidder, s, gaps)
        amounts = gaps[own.curve_of_state] * own.slope
        return self.bandit.free_law(bidder, weights.by_state(own, s), amounts)


@once_per_scenario
def _pieces(scenario: Scenario) -> Pieces:
    return find_pieces(scenario, bandit_of(scenario))


@allocating_kernel
def _contributions_and_rents(
    packed: Packed,
    groups: Groups,
    lines: Lines,
    pieces: Pieces,
    reports: tuple[Floats, Floats, Floats],
    wanted: Bools,
    tolerance: float,
) -> tuple[Floats, Floats]:
    arms, workspace, work = unpack(packed)
    theta, type_value, s = reports
    contributions = np.zeros(theta.shape)
    rents = np.zeros(theta.shape)
    excesses = np.empty((len(wanted), 2))
    stack = np.empty(STACK_SHAPE)
    per_round = 1 - arms.discount
    for row in range(len(theta)):
        write_rewards(arms, workspace, groups, s[row], work.s)
        for i in range(len(wanted)):
            hold(arms, workspace, i, work.s[i], arms.layout[i, START])
        steps = work.steps[: sweep(arms, work, NOBODY)]
        all_excesses(steps, excesses)
        for i in range(len(wanted)):
            if not wanted[i] or np.isnan(s[row, i, 0]):
                continue
            surplus = excesses[i, 0]
            slope = excesses[i, 1]
            if groups.free[i]:
                rent = _rent(pieces, steps, i, theta[row, i], type_value[row, i], s[row, i])
            else:
                report = (theta[row, i], type_value[row, i, 0], s[row, i, 0], surplus, slope)
                rivals = arms, workspace, steps
                rent = integrate_rent(rivals, lines, i, report, tolerance * per_round, stack)
            contributions[row, i] = surplus / per_round
            rents[row, i] = rent / per_round
    return contributions, rents


@subroutine
def _rent(
    pieces: Pieces, steps: Floats, bidder: int, theta: float, type_value: Floats, s: Floats
) -> float:
    """Return (1 − δ) R. `steps` is a sweep of all bidders, and the last two are by curve."""
    leave_out(steps, bidder)
    rent = 0.0
    for piece in range(pieces.spans[bidder, 0], pieces.spans[bidder, 1]):
        mean_type_value = 0.0
        level = pieces.constant[piece]
        for curve in range(len(s)):
            mean_type_value += pieces.shares[piece, curve] * type_value[curve]
            level += pieces.shares[piece, curve] * s[curve]
        report = (theta, mean_type_value, level)
        above = 1.0
        for step in range(len(steps)):
            below = steps[step, CDF] if step < len(steps) - 1 else 0.0
            rise = rise_above(pieces.lines, piece, report, steps[step, LEVEL])
            rent = rent + pieces.mass[piece] * (above - below) * rise
            above = below
    return rent
