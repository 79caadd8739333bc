"""The solver for states that move on wins, when some bidder's A depends on its public state.

Such a bidder has one s for each public state, so no table serves all its reports. It is a free arm
of the bandit: its rewards are written out, and its law is worked out, for each question. Its rent
comes from `start_surrogates`. The other bidders are treated as ever.
"""

from typing import NamedTuple

import numpy as np

from vim_env.bandit.arms import SIZE, START, Arms, Workshop, hold, hold_free
from vim_env.bandit.bandit import BY_INDEX, NOBODY, Packed, SurrogateLaw, contest, unpack
from vim_env.bandit.maxima import CDF, LEVEL, all_excesses, expected_maximum, leave_out, sweep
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


class _Values(NamedTuple):
    varies: Bools  # by bidder: whether it has several curves
    curve: Ints  # by state, as are the next two
    slope: Floats
    intercept: Floats


class ManyCurvesSolver(OneCurveSolver):
    def __init__(self, scenario: Scenario, with_rents: bool) -> None:
        super().__init__(scenario, with_rents)
        varies, tables = np.array([each.curves_vary for each in scenario.bidders]), scenario.tables
        self._values = _Values(varies, scenario.curve_of_state, tables.slope, tables.intercept)
        spans, nothing = np.zeros((len(varies), 2), np.int64), np.empty(0)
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
        winner = np.full(len(s), BY_INDEX) if winner is None else winner.copy()
        indices, delay = _contests(
            self.bandit.packed, self._values, s, self.reported_states(round), round.wanted, winner
        )
        payments = weights.payments(self.scenario, round, winner, delay[:, None])
        return Settlement(winner, payments * round.wanted, indices)

    def contributions_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        type_value = self.scenario.by_curve(Bidder.type_value, first_reports)
        s = weights.coefficients(self.scenario, terms, first_reports)
        return _contributions_and_rents(
            self.bandit.packed, self._values, self.lines, self._pieces,
            (first_reports, type_value, s), wanted, self.rent_tolerances[thorough],
        )  # fmt: skip

    def surplus(self, s: Floats) -> Floats:
        return _surplus(self.bandit.packed, self._values, s)

    def _start_law(self, bidder: int, s: Floats, gaps: Floats) -> SurrogateLaw:
        own = self.scenario.bidders[bidder]
        if not own.curves_vary:
            return super()._start_law(bidder, s, gaps)
        amounts = gaps[own.curve_of_state] * own.slope
        return self.bandit.free_law(bidder, weights.by_state(own, s), amounts)


@once_per_scenario
def _pieces(scenario: Scenario) -> Pieces:
    return find_pieces(scenario, bandit_of(scenario))


@subroutine
def _hold_all(
    arms: Arms, workshop: Workshop, values: _Values, s: Floats, states: Ints, held: Floats
) -> None:
    """Hold every bidder's law, from its s by curve. Note in `held` the s that the bandit knows."""
    for i in range(len(s)):
        if values.varies[i] and not np.isnan(s[i, 0]):
            first = arms.layout[i, START]
            for x in range(first, first + arms.layout[i, SIZE]):
                reward = s[i, values.curve[x]] * values.slope[x] + values.intercept[x]
                workshop.intercept[x] = reward
            held[i] = 0.0
            hold_free(arms, workshop, i, states[i])
        else:
            held[i] = s[i, 0]
            hold(arms, workshop, i, held[i], states[i])


@allocating_kernel
def _contests(
    packed: Packed, values: _Values, s: Floats, states: Ints, wanted: Bools, winner: Ints
) -> tuple[Floats, Floats]:
    """Fill in `winner` where it is BY_INDEX, and return the indices and (1 − δ) W of its rivals."""
    arms, workshop, work = unpack(packed)
    indices, delay, held = np.empty(states.shape), np.empty(len(s)), np.empty(len(wanted))
    for row in range(len(s)):
        _hold_all(arms, workshop, values, s[row], states[row], held)
        winner[row], delay[row] = contest(
            arms, workshop, work, held, states[row], winner[row], wanted, indices[row]
        )
    return indices, delay


@allocating_kernel
def _surplus(packed: Packed, values: _Values, s: Floats) -> Floats:
    arms, workshop, work = unpack(packed)
    surplus, held, starts = np.empty(len(s)), np.empty(s.shape[1]), arms.layout[:, START].copy()
    for row in range(len(s)):
        _hold_all(arms, workshop, values, s[row], starts, held)
        surplus[row] = expected_maximum(arms, work, NOBODY) / (1 - arms.discount)
    return surplus


@allocating_kernel
def _contributions_and_rents(
    packed: Packed,
    values: _Values,
    lines: Lines,
    pieces: Pieces,
    reports: tuple[Floats, Floats, Floats],
    wanted: Bools,
    tolerance: float,
) -> tuple[Floats, Floats]:
    arms, workshop, work = unpack(packed)
    theta, type_value, s = reports
    contributions, rents = np.zeros(theta.shape), np.zeros(theta.shape)
    held, excesses = np.empty(len(wanted)), np.empty((len(wanted), 2))
    starts, stack, per_round = (
        arms.layout[:, START].copy(),
        np.empty(STACK_SHAPE),
        1 - arms.discount,
    )
    for row in range(len(theta)):
        _hold_all(arms, workshop, values, s[row], starts, held)
        steps = work.steps[: sweep(arms, work, NOBODY)]
        all_excesses(steps, excesses)
        for i in range(len(wanted)):
            if not wanted[i] or np.isnan(held[i]):
                continue
            if values.varies[i]:
                rent = _rent(pieces, steps, i, theta[row, i], type_value[row, i], s[row, i])
            else:
                report = (
                    theta[row, i],
                    type_value[row, i, 0],
                    held[i],
                    excesses[i, 0],
                    excesses[i, 1],
                )
                rent = integrate_rent(arms, workshop, steps, lines, i, report, tolerance, stack)
            contributions[row, i], rents[row, i] = excesses[i, 0] / per_round, rent / per_round
    return contributions, rents


@subroutine
def _rent(
    pieces: Pieces, steps: Floats, bidder: int, theta: float, type_value: Floats, s: Floats
) -> float:
    """Return (1 − δ) R. `steps` is a sweep of all bidders, and the last two are by curve."""
    leave_out(steps, bidder)
    rent = 0.0
    for piece in range(pieces.spans[bidder, 0], pieces.spans[bidder, 1]):
        mean_type_value, level = 0.0, pieces.constant[piece]
        for curve in range(len(s)):
            mean_type_value += pieces.shares[piece, curve] * type_value[curve]
            level += pieces.shares[piece, curve] * s[curve]
        report, above = (theta, mean_type_value, level), 1.0
        for step in range(len(steps)):
            below = steps[step, CDF] if step < len(steps) - 1 else 0.0
            rise = rise_above(pieces.lines, piece, report, steps[step, LEVEL])
            rent, above = rent + pieces.mass[piece] * (above - below) * rise, below
    return rent
