"""Information rents: R(r) = ∫ Q(s(z)) dA(z), from the prior's lower end to the first report r.

Here s = A − h A′, and Q = dW/ds is the discounted sum of `slope` over the bidder's wins.
W is convex and piecewise linear in s, so Q is a rising step function. Between two points where W
and Q are known, the tangents meet at the mean position of Q's steps. Putting one step there is
exact if there is one step, or if A is linear in s. Else the error is at most the variation of
dA/ds times the gap between chord and tangents, and the interval is split there until that is small.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from vim_env.bandit.arms import START, Arms, RewardWorkspace, hold
from vim_env.bandit.bandit import Packed, unpack
from vim_env.bandit.maxima import NOBODY, all_excesses, excess, leave_out, sweep
from vim_env.bandit.starts import Starts, start_excesses
from vim_env.base.arrays import Bools, Floats
from vim_env.base.jit import kernel
from vim_env.base.subroutines import Tiered, inline_subroutine, subroutine
from vim_env.mechanisms.index.type_value_line import (
    DIRECTION,
    FIRST_NODE,
    FLOOR,
    FROM_TYPE,
    LAST_NODE,
    TO_TYPE,
    TYPE_VALUE,
    VIRTUAL,
    Lines,
    read_line,
)
from vim_env.mechanisms.index.weights import ALPHA, HAZARD_TERM, coefficient

Point: TypeAlias = tuple[float, float, float]
"""An s, and there (1 − δ)(W − W₋ᵢ) and (1 − δ) Q."""

STACK_SHAPE = (200, 3)
"""Work space for `integrate_rent`: the `Point` at the upper end of each waiting interval."""


@Tiered
@kernel
def contributions_and_rents(
    packed: Packed,
    plain: tuple[tuple[Any, ...], tuple[Any, ...]],
    reports: tuple[Floats, Floats, Floats],
    wanted: Bools,
    tolerance: float,
    space: tuple[Floats, Floats],
    results: tuple[Floats, Floats],
) -> None:
    """Write W − W₋ᵢ and Rᵢ to `results`, (n, k) each, with everyone at the start state.

    `plain` is the `Starts` and the `Lines` as plain tuples. `reports` is the first reports, their A
    and their terms. `space` is work space, of shapes STACK_SHAPE and (k, 2).
    """
    arms, workspace, work = unpack(packed)
    starts = Starts(*plain[0])
    lines = Lines(*plain[1])
    first_reports, type_value, terms = reports
    (stack, excesses) = space
    (contributions, rents) = results
    s = work.s
    per_round = 1 - arms.discount
    sweeping = False  # Most rents need no sweep. Once one has, the later ones probably will.
    for row in range(len(terms)):
        anyone = False
        for i in range(len(wanted)):
            s[i] = coefficient(terms[row, i, ALPHA], type_value[row, i], terms[row, i, HAZARD_TERM])
            anyone |= wanted[i] and not np.isnan(s[i])
        while anyone:  # Once, or again with a sweep if some rent turns out to need one.
            for i in range(len(wanted)):
                hold(arms, workspace, i, s[i], arms.layout[i, START])
            steps = work.steps[:0]
            if sweeping or not start_excesses(arms, starts, wanted, excesses):
                steps = work.steps[: sweep(arms, work, NOBODY)]
                all_excesses(steps, excesses)
            lacking = False
            for i in range(len(wanted)):
                if wanted[i] and not np.isnan(s[i]):
                    surplus = excesses[i, 0]
                    slope = excesses[i, 1]
                    report = (first_reports[row, i], type_value[row, i], s[i], surplus, slope)
                    rivals = arms, workspace, steps
                    rent = integrate_rent(rivals, lines, i, report, tolerance * per_round, stack)
                    contributions[row, i] = surplus / per_round
                    rents[row, i] = rent / per_round
                    lacking |= np.isnan(rent) and not len(steps)
            if not lacking:
                break
            sweeping = True


@subroutine
def _point(rivals: tuple[Arms, RewardWorkspace, Floats], bidder: int, s: float) -> Point:
    """`rivals` ends with a sweep of all bidders. If that is empty but needed, the result is NaN."""
    arms, workspace, steps = rivals
    if hold(arms, workspace, bidder, s, arms.layout[bidder, START]) <= 0:
        return s, 0.0, 0.0
    if not len(steps):
        return s, np.nan, np.nan
    leave_out(steps, bidder)
    surplus, slope = excess(arms, bidder, steps)
    return s, surplus, slope


def rent_integrator(point: Callable[[Any, int, float], Point]) -> Callable[..., float]:
    """Return a function that integrates a rent, for one way to find a bidder's `Point` at any s."""

    def integrate(
        rivals: Any,
        lines: Lines,
        bidder: int,
        report: tuple[float, float, float, float, float],
        tolerance: float,
        stack: Floats,
    ) -> float:
        """Return (1 − δ) R, within `tolerance` of the integral along the line.

        `rivals` is whatever `point` needs. `report` is the first report, its A, and its `Point`.
        """
        allowance = tolerance / max(lines.travel[bidder], 1e-300)
        theta, type_value, s, surplus, slope = report
        rent = 0.0
        for piece in lines.pieces[lines.piece_spans[bidder, 0] : lines.piece_spans[bidder, 1]]:
            if theta <= piece[FROM_TYPE]:
                break
            nodes = lines.nodes[np.int64(piece[FIRST_NODE]) : np.int64(piece[LAST_NODE])]
            inside = theta <= piece[TO_TYPE]
            direction = piece[DIRECTION]
            if inside and direction < 0:
                low = (s, surplus, slope)
            else:
                low = point(rivals, bidder, max(nodes[0, VIRTUAL], piece[FLOOR]))
            if direction == 0:
                end = type_value if inside else nodes[-1, TYPE_VALUE]
                rent += low[2] * (end - nodes[0, TYPE_VALUE])
                continue
            if inside and direction > 0:
                high = (s, surplus, slope)
            else:
                high = point(rivals, bidder, nodes[-1, VIRTUAL])

            depth = 0
            while True:
                part, split, error, travel = _one_step(nodes, low, high)
                if error > allowance * travel and low[0] < split < high[0] and depth < len(stack):
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = high
                    depth += 1
                    high = point(rivals, bidder, split)
                    continue
                rent += direction * part
                if not depth:
                    break
                depth -= 1
                low = high
                high = (stack[depth, 0], stack[depth, 1], stack[depth, 2])
        return rent

    return integrate


integrate_rent = subroutine(rent_integrator(_point))


@inline_subroutine
def _one_step(nodes: Floats, low: Point, high: Point) -> tuple[float, float, float, float]:
    """Return ∫ Q dA if Q had one step, the step's place, a bound on the error, and |ΔA|."""
    width = high[0] - low[0]
    rise = high[2] - low[2]
    (start, start_bend) = read_line(nodes, low[0])
    (end, end_bend) = read_line(nodes, high[0])
    if width <= 0 or rise <= 0:
        return high[2] * (end - start), high[0], 0.0, 0.0
    after = min(max((high[1] - low[1] - low[2] * width) / rise, 0.0), width)
    split = high[0] - after
    part = low[2] * (end - start) + rise * (end - read_line(nodes, split)[0])
    gap = rise * after * (width - after) / width
    return part, split, (end_bend - start_bend) * gap, abs(end - start)
