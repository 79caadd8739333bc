"""A state's law between two values of s at which the chain was solved, and how wrong it can be.

Let ψ(s, u) be the integral of the top u of the surrogate's quantiles. It is the most that a
stopping rule can earn in a discounted time u. Each rule's reward is linear in s, so ψ is convex in
s.

Between the two solved laws, move each quantile along a straight line. That is the chord of ψ, which
lies above it. The atoms' slopes give the tangents of ψ at both ends, which lie below it. So the gap
between chord and tangents bounds the error in ψ, which is also the error in E[(Z − g)⁺].

A bidder is never played at an index below 0, so errors count only where an atom may be positive.
"""

import numpy as np

from vim_env.bandit.atoms import BELOW, SLOPE, VALUE
from vim_env.base.arrays import Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import inline_subroutine, subroutine

# Columns of a chord's atoms: the value at the lower s, the chance of a lower atom, and the value at
# the higher s. While a chord is being made, the second column holds the atom's own chance.
AT_LOW, CHANCE, AT_HIGH = range(3)


def index_gaps(low: Floats, high: Floats, width: float) -> Floats:
    """Return how far each index may lie below its chord, from the first atoms at the two ends."""
    rise = high[:, VALUE] - low[:, VALUE]
    over_low_tangent = np.maximum(rise - width * low[:, SLOPE], 1e-300)
    over_high_tangent = np.maximum(width * high[:, SLOPE] - rise, 1e-300)
    return 1 / (1 / over_low_tangent + 1 / over_high_tangent)


@allocating_kernel
def law_chords(
    low: tuple[Ints, Floats],
    high: tuple[Ints, Floats],
    width: float,
    states: Ints,
    allowed: Floats,
    forced: bool,
) -> tuple[Ints, Floats, Floats]:
    """Return the chords of these states whose error is within what is `allowed` for each.

    `low` and `high` are the spans and atoms of two `LawTable`s. The result is each state's number
    of atoms, which is 0 if its chord is too far off; all those atoms; and each state's error. If
    the chords are `forced`, none is too far off.
    """
    (low_spans, low_atoms) = low
    (high_spans, high_atoms) = high
    lengths = np.zeros(len(states), np.int64)
    errors = np.zeros(len(states))
    longest = total = 0
    for state in states:
        room = (
            low_spans[state, 1] - low_spans[state, 0] + high_spans[state, 1] - high_spans[state, 0]
        )
        longest = max(longest, room)
        total = total + room
    chord = np.empty((longest, 3))
    kept = np.empty((total, 3))
    stored = 0
    for at, state in enumerate(states):
        low_law = low_atoms[low_spans[state, 0] : low_spans[state, 1]]
        high_law = high_atoms[high_spans[state, 0] : high_spans[state, 1]]
        most = np.inf if forced else allowed[at] / 2
        length, gap = _pair_quantiles(low_law, high_law, width, most, chord)
        if gap <= most:
            spare = max(allowed[at] - gap, allowed[at] / 2)
            lengths[at], merging = _merge(chord[:length], spare, kept[stored:])
            errors[at] = gap + merging
            stored += lengths[at]
    return lengths, kept[:stored].copy(), errors


@subroutine
def _pair_quantiles(
    low: Floats, high: Floats, width: float, most: float, chord: Floats
) -> tuple[int, float]:
    """Write the chord's atoms that may be positive, and return their number and its error.

    It gives up once the error is over `most`.
    """
    at_low = at_high = length = 0
    above = 1.0
    over_low_tangent = 0.0
    over_high_tangent = 0.0
    gap = 0.0
    while above > 0 and gap <= most:
        low_value = low[at_low, VALUE]
        high_value = high[at_high, VALUE]
        if max(low_value, high_value) <= 0:
            break
        below = max(low[at_low, BELOW], high[at_high, BELOW])
        mass = max(above - below, 0.0)
        rise = high_value - low_value
        chord[length, AT_LOW] = low_value
        chord[length, AT_HIGH] = high_value
        chord[length, CHANCE] = mass
        length += 1

        # Both distances are linear across the atom, so the larger of its two ends bounds each.
        next_low = over_low_tangent + mass * (rise - width * low[at_low, SLOPE])
        next_high = over_high_tangent + mass * (width * high[at_high, SLOPE] - rise)
        one = max(over_low_tangent, next_low)
        other = max(over_high_tangent, next_high)
        if min(one, other) > 0 and one * other > gap * (one + other):
            gap = one * other / (one + other)
        over_low_tangent = next_low
        over_high_tangent = next_high
        above = min(above, below)
        at_low += low[at_low, BELOW] == below
        at_high += high[at_high, BELOW] == below
    return length, gap


@subroutine
def _merge(chord: Floats, allowed: float, out: Floats) -> tuple[int, float]:
    """Write the chord to `out` with runs of atoms merged into their means; return length and error.

    Merging a run lowers ψ by at most a quarter of its mass times its width. The chance that the
    chord leaves out goes to a last atom at 0.
    """
    atom = count = 0
    below = 1.0
    error = 0.0
    while atom < len(chord):
        top = atom
        mass = 0.0
        low_sum = 0.0
        high_sum = 0.0
        while atom < len(chord):
            longer_error = (mass + chord[atom, CHANCE]) * _width(chord, top, atom) / 4
            if longer_error > allowed:
                break
            error = max(error, longer_error)
            mass = mass + chord[atom, CHANCE]
            low_sum += chord[atom, CHANCE] * chord[atom, AT_LOW]
            high_sum += chord[atom, CHANCE] * chord[atom, AT_HIGH]
            atom += 1
        if mass > 0:
            below = max(below - mass, 0.0)
            out[count, AT_LOW] = low_sum / mass
            out[count, AT_HIGH] = high_sum / mass
            out[count, CHANCE] = below
            count += 1
    if below > 1e-12:
        out[count, AT_LOW] = out[count, AT_HIGH] = 0.0
        count += 1
    out[count - 1, CHANCE] = 0.0
    return count, error


@inline_subroutine
def _width(chord: Floats, top: int, bottom: int) -> float:
    return max(
        chord[top, AT_LOW] - chord[bottom, AT_LOW], chord[top, AT_HIGH] - chord[bottom, AT_HIGH]
    )
