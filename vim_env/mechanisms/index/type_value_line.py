"""A bidder's type value A(θ) as a broken line over its virtual type value s(θ) = A − h A′.

Rents integrate along this line, and Myerson's price reads it backwards. Under the theorem's
assumptions s rises with θ. Without them the line turns back on itself, and has several pieces.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.subroutines import inline_subroutine, subroutine
from vim_env.model.bidder import Bidder, Public
from vim_env.model.curves import LINEAR
from vim_env.model.priors import Uniform
from vim_env.model.scenario import Scenario

TOLERANCE = 1e-10
"""How far a line may be from A, as a share of the largest A."""

# Columns of `Lines.nodes`: s, A, and the total variation of dA/ds from the piece's first node on.
VIRTUAL, TYPE_VALUE, BEND = range(3)
# Columns of `Lines.pieces`: its range of θ; whether s rises (1), falls (−1) or stays (0) there; the
# line's floor; and its slice of the nodes.
FROM_TYPE, TO_TYPE, DIRECTION, FLOOR, FIRST_NODE, LAST_NODE = range(6)

_MOST_NODES = 500_000  # Ends the halving for a curve so rough that it would fill the memory.


class TypeValueLine(NamedTuple):
    theta: Floats  # The nodes, in rising order of θ, as are the next two.
    virtual: Floats
    type_value: Floats
    floor: float  # The bidder never wins while s is at or below this.
    tolerance: float


class Lines(NamedTuple):
    """Several lines for the kernels, cut into pieces whose nodes rise in s."""

    nodes: Floats
    pieces: Floats
    piece_spans: Ints  # by line, as are the next two
    travel: Floats  # the total variation of A
    steepness: Floats  # the most by which an error in W is multiplied in the rent
    tolerance: float


def finite_virtual(bidder: Bidder, theta: Floats, public: Public) -> Floats:
    """Return s, with a large number for −∞, which it is where f vanishes or A′ is infinite."""
    lowest = -1e12 * (bidder.largest_type_value or 1.0)
    return np.minimum(np.fmax(bidder.virtual_type_value(theta, public), lowest), -lowest)


def type_value_line(bidder: Bidder, public: int) -> TypeValueLine:
    def point(theta: Floats) -> tuple[Floats, Floats]:
        return finite_virtual(bidder, theta, public), bidder.type_value(theta, public)

    grid = bidder.grid_with_jumps(16)
    floor = 0.0 if bidder.multiplicative else -np.inf  # Then α is not positive.
    if bidder.curve == LINEAR and isinstance(bidder.prior, Uniform):  # The line is straight.
        return TypeValueLine(grid, *point(grid), floor, TOLERANCE)
    return broken_line(point, grid, bidder.largest_type_value or 1.0, floor)


def broken_line(
    point: Callable[[Floats], tuple[Floats, Floats]],
    grid: Floats,
    scale: float,
    floor: float,
    tolerance: float = TOLERANCE,
) -> TypeValueLine:
    """Halve each segment of the grid until A at its middle is on the line. `point` gives s, A."""

    def nodes(theta: Floats) -> Floats:
        return np.stack([theta, *point(theta)])

    start = nodes(grid)
    found = [start]
    left = start[:, :-1]
    right = start[:, 1:]
    while left.size and sum(part.shape[1] for part in found) < _MOST_NODES:
        middle = nodes((left[0] + right[0]) / 2)
        (width, run, rise) = right - left
        (_, part_run, part_rise) = middle - left
        split = np.abs(part_rise * run - rise * part_run) > tolerance * scale * np.abs(run)
        # Where A turns flat, the middle falls on an end, and shows nothing of the corner between.
        ends = np.minimum(np.abs(middle - left), np.abs(right - middle))[1:]
        on_an_end = (ends < 1e-3 * np.abs([run, rise])).all(axis=0)
        split |= on_an_end & (np.abs(rise) > tolerance * scale)
        split &= np.maximum(np.abs(run), np.abs(part_run)) > 1e-12 * scale
        split &= width > 1e-14 * grid[-1]
        split &= (left[1] > floor) | (middle[1] > floor) | (right[1] > floor)
        middle = middle[:, split]
        found.append(middle)
        left = np.hstack([left[:, split], middle])
        right = np.hstack([middle, right[:, split]])
    line = np.hstack(found)
    theta, virtual, type_value = line[:, np.argsort(line[0], kind="stable")]
    return TypeValueLine(theta, virtual, type_value, floor, tolerance)


def thinned(line: TypeValueLine, floor: float, allowed: float) -> tuple[TypeValueLine, Floats]:
    """Return the line with as few nodes as keep A within `allowed`, and dA/ds for each segment.

    In the result no s is below the `floor`, a segment along the floor has a dA/ds of 0, and the
    tolerance is the largest distance in A from the given line. A segment is split at its farthest
    node until it is close enough, as in the algorithm of Ramer, Douglas and Peucker.
    """
    theta, s, type_value = _with_crossings(line, floor)
    on_floor = (s[:-1] == floor) & (s[1:] == floor)
    breaks = np.flatnonzero(np.diff(on_floor) | (np.diff(np.sign(np.diff(s))) != 0)) + 1
    kept = {0, len(s) - 1, *breaks.tolist()}
    worst = 0.0
    waiting = list(pairwise(sorted(kept)))
    while waiting:
        first, last = waiting.pop()
        run = slice(first, last + 1)
        if on_floor[first]:
            continue
        along = _ratio(s[run] - s[first], s[last] - s[first])
        on_chord = type_value[first] + along * (type_value[last] - type_value[first])
        distances = np.abs(type_value[run] - on_chord)
        farthest = first + int(distances.argmax())
        if distances.max() > allowed and first < farthest < last:
            kept.add(farthest)
            waiting += [(first, farthest), (farthest, last)]
        else:
            worst = max(worst, float(distances.max()))
    nodes = sorted(kept)
    steepness = _ratio(np.diff(type_value[nodes]), np.diff(s[nodes]))
    return TypeValueLine(theta[nodes], s[nodes], type_value[nodes], floor, worst), steepness


def _with_crossings(line: TypeValueLine, floor: float) -> tuple[Floats, Floats, Floats]:
    """Return θ, s and A, with a node wherever s crosses the floor, and s raised to the floor."""
    s = line.virtual
    before = np.flatnonzero((s[:-1] - floor) * (s[1:] - floor) < 0)
    places = before + (floor - s[before]) / (s[before + 1] - s[before])
    theta, type_value = (
        np.insert(each, before + 1, np.interp(places, np.arange(len(s)), each))
        for each in (line.theta, line.type_value)
    )
    return theta, np.insert(np.maximum(s, floor), before + 1, floor), type_value


def _ratio(rise: Floats, run: Floats | float) -> Floats:
    """Return rise / run, or 0 where there is no run."""
    return np.divide(rise, run, out=np.zeros(len(rise)), where=np.not_equal(run, 0))


def bidders_lines(scenario: Scenario, curves: int) -> Lines:
    """Return the lines of everyone's first `curves`, numbered bidder × `curves` + curve."""
    lines: list[TypeValueLine] = []
    numbers = np.zeros((len(scenario.bidders), curves), np.int64)
    for bidder, members in scenario.kinds:
        for curve in range(min(len(bidder.curves), curves)):
            numbers[members, curve] = len(lines)
            lines.append(type_value_line(bidder, curve))
    cut = cut_lines(lines)
    at = numbers.ravel()
    return cut._replace(
        piece_spans=cut.piece_spans[at], travel=cut.travel[at], steepness=cut.steepness[at]
    )


def no_lines(count: int) -> Lines:
    """Return lines along which every rent is 0."""
    zeros = np.zeros(count)
    spans = np.zeros((count, 2), np.int64)
    return Lines(np.empty((0, 3)), np.empty((0, 6)), spans, zeros, zeros, TOLERANCE)


def cut_lines(lines: Sequence[TypeValueLine]) -> Lines:
    """Cut each line where s turns, and drop what lies below its floor."""
    spans = np.empty((len(lines), 2), np.int64)
    steepness = np.zeros(len(lines))
    nodes: list[Floats] = []
    pieces: list[tuple[float, ...]] = []
    used = 0
    for number, line in enumerate(lines):
        directions = np.sign(np.diff(line.virtual))
        cuts = [0, *(np.flatnonzero(np.diff(directions)) + 1), len(directions)]
        first_piece = len(pieces)
        for start, stop in pairwise(cuts):
            direction = directions[start]
            run = slice(start, stop + 1)
            if line.virtual[run].max() <= line.floor:
                continue
            piece = np.zeros((stop + 1 - start, 3))
            piece[:, VIRTUAL], piece[:, TYPE_VALUE] = line.virtual[run], line.type_value[run]
            if direction:
                piece = piece[:: int(direction)]
                piece = piece[max(np.searchsorted(piece[:, VIRTUAL], line.floor) - 1, 0) :]
                slopes = np.diff(piece[:, TYPE_VALUE]) / np.diff(piece[:, VIRTUAL])
                piece[1:-1, BEND] = np.cumsum(np.abs(np.diff(slopes)))
                steepness[number] += abs(slopes[0]) + abs(slopes[-1]) + piece[-2, BEND]
            ends = line.theta[start], line.theta[stop]
            pieces.append((*ends, direction, line.floor, used, used + len(piece)))
            nodes.append(piece)
            used += len(piece)
        spans[number] = first_piece, len(pieces)
    return Lines(
        np.concatenate([*nodes, np.empty((0, 3))]),
        np.array(pieces).reshape(-1, 6),
        spans,
        np.array([np.abs(np.diff(line.type_value)).sum() for line in lines]),
        steepness,
        max(line.tolerance for line in lines),
    )


@inline_subroutine
def read_line(nodes: Floats, s: float) -> tuple[float, float]:
    """Return A and the bend at s, from the nodes of one piece."""
    at = 0
    count = len(nodes) - 1
    while count > 1:
        half = count // 2
        at += half * (nodes[at + half, VIRTUAL] <= s)
        count -= half
    share = (nodes[at + 1, VIRTUAL] - s) / (nodes[at + 1, VIRTUAL] - nodes[at, VIRTUAL])
    rise = nodes[at + 1, TYPE_VALUE] - nodes[at, TYPE_VALUE]
    return nodes[at + 1, TYPE_VALUE] - share * rise, nodes[at, BEND]


@subroutine
def rise_above(lines: Lines, line: int, report: tuple[float, float, float], level: float) -> float:
    """Return ∫ dA over the types up to the report's whose s is above `level`.

    `report` is a type, its A and its s.
    """
    theta, type_value, s = report
    rise = 0.0
    for piece in lines.pieces[lines.piece_spans[line, 0] : lines.piece_spans[line, 1]]:
        if theta <= piece[FROM_TYPE]:
            break
        nodes = lines.nodes[int(piece[FIRST_NODE]) : int(piece[LAST_NODE])]
        low_s = nodes[0, VIRTUAL]
        low = nodes[0, TYPE_VALUE]
        high_s = nodes[-1, VIRTUAL]
        high = nodes[-1, TYPE_VALUE]
        direction = piece[DIRECTION]
        bar = max(level, piece[FLOOR])
        if theta < piece[TO_TYPE]:  # The piece ends at the report.
            if direction < 0:
                low_s = s
                low = type_value
            else:
                high_s = s if direction else low_s
                high = type_value
        if high_s > bar:
            start = low if low_s >= bar else read_line(nodes, bar)[0]
            rise += start - high if direction < 0 else high - start
    return rise
