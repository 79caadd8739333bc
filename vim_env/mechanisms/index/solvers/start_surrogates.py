"""How a bidder's surrogate at the start changes with its type z, when A depends on ρ.

An atom of the surrogate is the mean of ξ over one stretch of play. While the order of the indices
stays the same, so do the stretches. An atom then keeps its mass, and has

    mean ξ = shares · s(z) + constant,        mean value = shares · A(z) + constant,

with a share for each public state. Call an atom over such a range of types a piece. Against a best
rival's surrogate y, its stretch is won from the type at which its ξ passes y, so the rent is

    (1 − δ) R = Σ mass × E[the rise in mean value over the types up to r whose mean ξ is above y].

The ranges depend on no rival, and are found once. The order is tested on the bidder's grid of
types, and each change is placed by bisection. One that is undone between two points can slip by.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from vim_env.bandit.bandit import Bandit
from vim_env.bandit.laws import SurrogateLaw
from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError
from vim_env.mechanisms.index import weights
from vim_env.mechanisms.index.type_value_line import (
    TOLERANCE,
    Lines,
    TypeValueLine,
    broken_line,
    cut_lines,
    finite_virtual,
)
from vim_env.model.scenario import Scenario

_FINEST_UP_TO = 30  # States. Larger chains have more pieces, and draw each with fewer nodes.
_MOST_RANGES = 20_000  # Each takes a bisection to find, and adds its pieces to every rent.


class Pieces(NamedTuple):
    spans: Ints  # by bidder: its pieces are a slice of the next three, and of `lines`
    mass: Floats
    shares: Floats  # (pieces, curves), with the weight of θ in them
    constant: Floats
    lines: Lines  # shares · A over mean ξ


class _Stretches(NamedTuple):
    """The atoms at one type, in the form that holds for its whole range."""

    mass: Floats
    shares: Floats
    constant: Floats


def find_pieces(scenario: Scenario, bandit: Bandit) -> Pieces:
    spans = np.zeros((len(scenario.bidders), 2), np.int64)
    parts: list[_Stretches] = []
    lines: list[TypeValueLine] = []
    for bidder, members in scenario.kinds:
        spans[members, 0] = len(lines)
        if bidder.curves_vary:
            search = _PieceSearch(scenario, bandit, int(members[0]))
            for low, high, stretches in search.ranges():
                parts.append(stretches)
                lines += search.lines(low, high, stretches)
        spans[members, 1] = len(lines)
    mass, shares, constant = map(np.concatenate, zip(*parts, strict=True))
    return Pieces(spans, mass, shares, constant, cut_lines(lines))


class _PieceSearch:
    def __init__(self, scenario: Scenario, bandit: Bandit, number: int) -> None:
        self._scenario = scenario
        self._bandit = bandit
        self._number = number
        self._bidder = scenario.bidders[number]
        self._curves = np.arange(len(self._bidder.curves))
        self._rounding = 1e-13 * scenario.largest_value / (1 - scenario.discount)

    def ranges(self) -> Iterator[tuple[float, float, _Stretches]]:
        """Yield the ends of each range of types, in rising order, and its stretches."""
        grid = self._bidder.grid_with_jumps()
        low = fits = float(grid[0])
        stretches = self._stretches(low)
        found = 0
        on_grid = finite_virtual(self._bidder, grid[:, None], self._curves)
        for point, s in zip(grid[1:].tolist(), on_grid[1:], strict=True):
            while not self._hold_at(stretches, s):
                end = self._first_misfit(stretches, fits, point)
                yield low, end, stretches
                low = end
                fits = end
                stretches = self._stretches(end)
                found = found + 1
                if found > _MOST_RANGES:
                    raise InputError(
                        f"The indices of {self._scenario.label(self._number)} change their order "
                        f"at over {_MOST_RANGES:,} types, which is the limit with one curve for "
                        "each public state. Merge some states."
                    )
            fits = point
        yield low, float(grid[-1]), stretches

    def lines(self, low: float, high: float, stretches: _Stretches) -> Iterator[TypeValueLine]:
        bidder = self._bidder
        coarse = self._bidder.grid_with_jumps(16)
        grid = np.r_[low, coarse[(low < coarse) & (coarse < high)], high]
        scale = bidder.largest_type_value * float(np.abs(bidder.slope).max()) or 1.0
        tolerance = TOLERANCE * max(1.0, bidder.chain.size / _FINEST_UP_TO) ** 2
        for shares, constant in zip(stretches.shares, stretches.constant, strict=True):
            point = partial(self._point, shares, constant)
            yield broken_line(point, grid, scale, floor=0.0, tolerance=tolerance)

    def _point(self, shares: Floats, constant: float, theta: Floats) -> tuple[Floats, Floats]:
        """Return one piece's mean ξ and its shares · A, at these types."""
        used = np.flatnonzero(shares)
        virtual = finite_virtual(self._bidder, theta[:, None], used) @ shares[used] + constant
        return virtual, self._bidder.type_value(theta[:, None], used) @ shares[used]

    def _s(self, theta: float) -> Floats:
        return finite_virtual(self._bidder, np.array([theta]), self._curves)

    def _law(self, s: Floats, amounts: Floats) -> SurrogateLaw:
        """Return the surrogate at the start, with each stretch's mean of `amounts` as its slope."""
        return self._bandit.free_law(self._number, weights.by_state(self._bidder, s), amounts)

    def _stretches(self, theta: float) -> _Stretches:
        bidder = self._bidder
        s = self._s(theta)
        law = self._law(s, bidder.intercept)
        shares = np.zeros((len(law.masses), self._scenario.curve_count))
        for curve in self._curves:
            shares[:, curve] = self._law(s, bidder.slope * (bidder.curve_of_state == curve)).slopes
        return _Stretches(law.masses, shares, law.slopes)

    def _hold_at(self, stretches: _Stretches, s: Floats) -> bool:
        """Whether the stretches give this s its E[(Z − g)⁺] at every g ≥ 0.

        The laws are compared, and not the orders, which rounding can flip where indices tie.
        """
        law = self._law(s, self._bidder.intercept)
        foreseen = stretches.shares[:, : len(s)] @ s + stretches.constant
        values = np.r_[law.values, foreseen]
        masses = np.r_[law.masses, -stretches.mass]
        gaps = (values - values.clip(0)[:, None]).clip(0) @ masses
        return bool(max(np.abs(gaps).max(), abs(values.clip(0) @ masses)) <= self._rounding)

    def _first_misfit(self, stretches: _Stretches, fits: float, misfit: float) -> float:
        while misfit - fits > 1e-13 * self._bidder.prior.high:
            middle = (fits + misfit) / 2
            holds = self._hold_at(stretches, self._s(middle))
            fits, misfit = (middle, misfit) if holds else (fits, middle)
        return misfit
