"""Information rents: R(r) = ∫ Q(s(z)) dA(z), from the prior's lower end to the first report r.

Here s = A − h A′, and Q = dW/ds is the discounted sum of `slope` over the bidder's wins.
W is convex and piecewise linear in s, so Q is a rising step function. Between two points where W
and Q are known, the tangents meet at the mean position of Q's steps. Putting one step there is
exact if there is one step, or if A is linear in s. Else the error is at most the variation of
dA/ds times the gap between chord and tangents, and the interval is split there until that is small.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vim_env.bandit.arms import START, Arms, Workshop, hold
from vim_env.bandit.bandit import Packed, unpack
from vim_env.bandit.maxima import all_excesses, excess, leave_out, sweep
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel, inline_kernel, kernel
from vim_env.mechanisms.type_value_line import type_value_line
from vim_env.model.scenario import Scenario

VIRTUAL, TYPE_VALUE, BEND = range(3)  # Columns of nodes. BEND is the variation of dA/ds so far.
FROM_TYPE, TO_TYPE, DIRECTION, FLOOR, FIRST_NODE, LAST_NODE = range(6)  # Columns of pieces.

_DEEPEST_SPLIT = 200


class Lines(NamedTuple):
    """Every bidder's type value line, cut into pieces whose nodes rise in s."""

    nodes: Floats
    pieces: Floats
    piece_spans: Ints  # by bidder
    travel: Floats  # by bidder: the total variation of A
    steepness: Floats  # by bidder: the most by which an error in W is multiplied in R


def no_lines(bidders: int) -> Lines:
    """Return lines along which every rent is 0."""
    zeros = np.zeros(bidders)
    return Lines(np.empty((0, 3)), np.empty((0, 6)), np.zeros((bidders, 2), np.int64), zeros, zeros)


def build_lines(scenario: Scenario) -> Lines:
    count = len(scenario.bidders)
    spans, travel, steepness = np.empty((count, 2), np.int64), np.empty(count), np.zeros(count)
    nodes: list[Floats] = []
    pieces: list[tuple[float, ...]] = []
    used = 0
    for bidder, members in scenario.kinds:
        line = type_value_line(bidder)
        floor = 0.0 if bidder.multiplicative else -np.inf
        directions = np.sign(np.diff(line.virtual))
        cuts = [0, *(np.flatnonzero(np.diff(directions)) + 1), len(directions)]
        first_piece = len(pieces)
        for start, stop in pairwise(cuts):
            direction, run = directions[start], slice(start, stop + 1)
            if line.virtual[run].max() <= floor:
                continue
            piece = np.zeros((stop + 1 - start, 3))
            piece[:, VIRTUAL], piece[:, TYPE_VALUE] = line.virtual[run], line.type_value[run]
            if direction:
                piece = piece[:: int(direction)]
                piece = piece[max(np.searchsorted(piece[:, VIRTUAL], floor) - 1, 0) :]
                slopes = np.diff(piece[:, TYPE_VALUE]) / np.diff(piece[:, VIRTUAL])
                piece[1:-1, BEND] = np.cumsum(np.abs(np.diff(slopes)))
                steepness[members] += abs(slopes[0]) + abs(slopes[-1]) + piece[-2, BEND]
            ends = line.theta[start], line.theta[stop]
            pieces.append((*ends, direction, floor, used, used + len(piece)))
            nodes.append(piece)
            used += len(piece)
        spans[members] = first_piece, len(pieces)
        travel[members] = np.abs(np.diff(line.type_value)).sum()
    all_nodes = np.concatenate([*nodes, np.empty((0, 3))])
    return Lines(all_nodes, np.array(pieces).reshape(-1, 6), spans, travel, steepness)


@allocating_kernel
def contributions_and_rents(
    packed: Packed,
    lines: Lines,
    first_reports: Floats,
    type_value: Floats,
    virtual: Floats,
    wanted: Bools,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """Return W − W₋ᵢ and Rᵢ, (n, k) each, with everyone at the start state.

    `virtual` is NaN for a bidder who is out. Rents are within `tolerance` of the line's integral.
    """
    arms, workshop, work = unpack(packed)
    contributions, rents = np.zeros(virtual.shape), np.zeros(virtual.shape)
    stack, per_round = np.empty((_DEEPEST_SPLIT, 3)), 1 - arms.discount
    excesses = np.empty((len(wanted), 2))
    for row in range(len(virtual)):
        anyone = False
        for bidder in range(len(wanted)):
            anyone |= wanted[bidder] and not np.isnan(virtual[row, bidder])
        if not anyone:
            continue
        for bidder in range(len(wanted)):
            hold(arms, workshop, bidder, virtual[row, bidder], arms.layout[bidder, START])
        steps = work.steps[: sweep(arms, work, -1)]
        all_excesses(steps, excesses)
        for bidder in range(len(wanted)):
            s, surplus, slope = virtual[row, bidder], excesses[bidder, 0], excesses[bidder, 1]
            if not wanted[bidder] or np.isnan(s):
                continue
            report = (first_reports[row, bidder], type_value[row, bidder], s, surplus, slope)
            allowance = tolerance * per_round / max(lines.travel[bidder], 1e-300)
            rent = _rent(arms, workshop, steps, lines, bidder, report, allowance, stack)
            contributions[row, bidder], rents[row, bidder] = surplus / per_round, rent / per_round
    return contributions, rents


@inline_kernel
def _point(
    arms: Arms, workshop: Workshop, steps: Floats, bidder: int, s: float
) -> tuple[float, float, float]:
    """Return s, (1 − δ)(W − W₋ᵢ) and (1 − δ) Q."""
    if hold(arms, workshop, bidder, s, arms.layout[bidder, START]) <= 0:
        return s, 0.0, 0.0
    leave_out(steps, bidder)
    surplus, slope = excess(arms, bidder, steps)
    return s, surplus, slope


@kernel
def _rent(
    arms: Arms,
    workshop: Workshop,
    steps: Floats,
    lines: Lines,
    bidder: int,
    report: tuple[float, float, float, float, float],
    allowance: float,
    stack: Floats,
) -> float:
    """Return (1 − δ) R, with an error of at most `allowance` per unit of A."""
    theta, type_value, s, surplus, slope = report
    rent = 0.0
    for piece in lines.pieces[lines.piece_spans[bidder, 0] : lines.piece_spans[bidder, 1]]:
        if theta <= piece[FROM_TYPE]:
            break
        nodes = lines.nodes[int(piece[FIRST_NODE]) : int(piece[LAST_NODE])]
        inside, direction = theta <= piece[TO_TYPE], piece[DIRECTION]
        if inside and direction < 0:
            low = (s, surplus, slope)
        else:
            low = _point(arms, workshop, steps, bidder, max(nodes[0, VIRTUAL], piece[FLOOR]))
        if direction == 0:
            rent += low[2] * (
                (type_value if inside else nodes[-1, TYPE_VALUE]) - nodes[0, TYPE_VALUE]
            )
            continue
        if inside and direction > 0:
            high = (s, surplus, slope)
        else:
            high = _point(arms, workshop, steps, bidder, nodes[-1, VIRTUAL])

        depth = 0
        while True:
            part, split, error, travel = _one_step(nodes, low, high)
            if error > allowance * travel and low[0] < split < high[0] and depth < len(stack):
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = high
                depth += 1
                high = _point(arms, workshop, steps, bidder, split)
                continue
            rent += direction * part
            if not depth:
                break
            depth -= 1
            low, high = high, (stack[depth, 0], stack[depth, 1], stack[depth, 2])
    return rent


@inline_kernel
def _one_step(
    nodes: Floats, low: tuple[float, float, float], high: tuple[float, float, float]
) -> tuple[float, float, float, float]:
    """Return ∫ Q dA if Q had one step, the step's place, a bound on the error, and |ΔA|."""
    width, rise = high[0] - low[0], high[2] - low[2]
    (start, start_bend), (end, end_bend) = _read(nodes, low[0]), _read(nodes, high[0])
    if width <= 0 or rise <= 0:
        return high[2] * (end - start), high[0], 0.0, 0.0
    after = min(max((high[1] - low[1] - low[2] * width) / rise, 0.0), width)
    split = high[0] - after
    part = low[2] * (end - start) + rise * (end - _read(nodes, split)[0])
    gap = rise * after * (width - after) / width
    return part, split, (end_bend - start_bend) * gap, abs(end - start)


@inline_kernel
def _read(nodes: Floats, s: float) -> tuple[float, float]:
    """Return A and the bend at s."""
    at, count = 0, len(nodes) - 1
    while count > 1:
        half = count // 2
        at += half * (nodes[at + half, VIRTUAL] <= s)
        count -= half
    share = (nodes[at + 1, VIRTUAL] - s) / (nodes[at + 1, VIRTUAL] - nodes[at, VIRTUAL])
    return nodes[at + 1, TYPE_VALUE] - share * (
        nodes[at + 1, TYPE_VALUE] - nodes[at, TYPE_VALUE]
    ), nodes[at, BEND]
