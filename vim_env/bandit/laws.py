"""Surrogate laws as NumPy arrays, for the few sums of a single auction.

`maxima` does the same sums for millions of auctions, on laws that lie in tables.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vim_env.bandit.atoms import BELOW, SLOPE, VALUE
from vim_env.base.arrays import Floats


class SurrogateLaw(NamedTuple):
    """Atoms in falling order, with their chances and their derivatives in s."""

    values: Floats
    masses: Floats
    slopes: Floats

    @classmethod
    def of_atoms(cls, atoms: Floats, scale: float = 1.0, shift: float = 0.0) -> "SurrogateLaw":
        """Read published atoms, whose values stand for `scale` × value + `shift`."""
        masses = np.concatenate([[1.0], atoms[:, BELOW]])[:-1] - atoms[:, BELOW]
        return cls(scale * atoms[:, VALUE] + shift, masses, atoms[:, SLOPE].copy())

    def chance_below(self, levels: Floats, or_equal: bool) -> Floats:
        tails = np.concatenate([[0.0], self.masses[::-1].cumsum()])
        return tails[self.values[::-1].searchsorted(levels, side="right" if or_equal else "left")]

    def excess_over(self, levels: Floats) -> Floats:
        """Return E[(Z − g)⁺] for each level g."""
        above = (-self.values).searchsorted(-levels)
        return _sums(self.masses * self.values)[above] - _sums(self.masses)[above] * levels

    def slope_over(self, levels: Floats) -> Floats:
        """Return the derivative of `excess_over` in s."""
        return _sums(self.masses * self.slopes)[(-self.values).searchsorted(-levels)]


def maximum_of(laws: Iterable[SurrogateLaw]) -> tuple[Floats, Floats]:
    """Return the values of max(0, Z₁, Z₂, …) for independent surrogates, and their chances."""
    laws = list(laws)
    levels = np.unique(np.concatenate([[0.0], *(law.values[law.values > 0] for law in laws)]))
    at_most = np.ones(len(levels))
    for law in laws:
        at_most *= law.chance_below(levels, or_equal=True)
    return levels, np.diff(at_most, prepend=0.0)


def _sums(terms: Floats) -> Floats:
    return np.concatenate([[0.0], terms.cumsum()])
