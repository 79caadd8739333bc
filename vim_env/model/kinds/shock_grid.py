"""The shocks' part of an AR(1) value, B′ = a B + ε with a continuous ε, as a chain on a grid.

Each next value is split between its two neighbours on the grid, so that its mean is kept. That adds
a little variance, in proportion to the square of the gap between them. So each number of wins has a
grid of its own, which spans all that B can be, and is densest where B is likeliest.
"""

import numpy as np
from scipy import sparse

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.model.priors import Histogram, Prior

_ATOMS = 4096  # stand for the shock. They crowd towards its tails, which they follow to 1 in 10⁷.
_CELLS = 1024  # in which B's law is tallied, to place the grid
_MEAN_ERROR = 1e-6  # of the shock's usual size
_NARROWEST = 1e-9  # of its values. A narrower grid is lost in rounding.


def shock_chain(
    shock: Prior, coefficient: float, depth: int, points: int
) -> tuple[list[Floats], sparse.sparray]:
    """Return the levels of B by number of wins, and the moves among all of them, in that order."""
    atoms, masses = _atoms_of(shock)
    below = np.r_[0, np.cumsum(masses)], np.r_[0, np.cumsum(masses * (atoms - atoms[0]))]

    def tally(carried: Floats, edges: Floats) -> tuple[Floats, Floats]:
        """Return, from each a B, each cell's chance, and that times the mean way into the cell."""
        at = np.searchsorted(atoms, edges - carried[:, None], side="right")
        at[:, 0] = 0
        at[:, -1] = len(atoms)
        chance, moment = (np.diff(each[at]) for each in below)
        way = (moment + chance * (carried[:, None] + atoms[0] - edges[:-1])) / np.diff(edges)
        return chance, way.clip(0, chance)

    levels = [np.zeros(1)]
    blocks = []
    law = np.ones(1)
    for _ in range(depth):
        carried = coefficient * levels[-1]
        grid = np.linspace(carried.min() + atoms[0], carried.max() + atoms[-1], points)
        if not grid[-1] - grid[0] > _NARROWEST * np.abs(grid).max():
            raise InputError(
                f"shock is all but constant, at {atoms[0]:g}, so its values cannot be told apart "
                f"on a grid. Widen it, or write shocks = [{atoms[0]:g}] in its place."
            )
        for _ in range(2):  # The second pass looks more closely where the first found the mass.
            edges = np.interp(np.linspace(0, 1, _CELLS + 1), np.linspace(0, 1, points), grid)
            grid = _best_grid(edges, law @ tally(carried, edges)[0], points)
        chance, upward = tally(carried, grid)
        block = np.pad(chance - upward, ((0, 0), (0, 1))) + np.pad(upward, ((0, 0), (1, 0)))
        levels.append(grid)
        blocks.append(sparse.coo_array(block))
        law = law @ block
    return levels, _in_sequence(blocks, len(levels[-1]))


def _atoms_of(shock: Prior) -> tuple[Floats, Floats]:
    """Return rising values and their masses, which have the shock's mean.

    The middles of ranges of quantiles will do for most shocks. They miss the mean of one with a
    far, light tail, so its ranges are cut finer there, and stand at their own means.
    """
    ends = (1 - np.cos(np.linspace(0, np.pi, _ATOMS + 1))) / 2
    atoms = shock.quantile((ends[1:] + ends[:-1]) / 2)
    masses = np.diff(ends)
    tails = np.geomspace(1e-15, 1e-5, 101)
    bins = np.cumsum(shock.masses if isinstance(shock, Histogram) else [1.0])
    finer = np.unique(np.r_[ends, tails, 1 - tails, bins].clip(0, 1))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    inside = finer[:-1, None] + np.diff(finer)[:, None] * (nodes + 1) / 2
    means = np.maximum.accumulate(
        shock.quantile(inside.ravel()).reshape(inside.shape) @ weights / 2
    )
    if abs(masses @ atoms - np.diff(finer) @ means) <= _MEAN_ERROR * (masses @ np.abs(atoms)):
        return atoms, masses
    return means, np.diff(finer)


def _best_grid(edges: Floats, masses: Floats, points: int) -> Floats:
    """The added variance, Σ density × gap³, is least where gaps go as density^(−1/3)."""
    widths = np.diff(edges)
    claims = np.r_[0, np.cumsum(np.cbrt((masses + 1e-12) * (widths / widths.max()) ** 2))]
    return np.interp(np.linspace(0, claims[-1], points), claims, edges)


def _in_sequence(blocks: list[sparse.coo_array], last: int) -> sparse.sparray:
    """Each block leads to the next level's states, and the `last` states stay."""
    staying = sparse.identity(last)
    if not blocks:
        return sparse.coo_array(staying)
    leading = sparse.block_diag([*blocks[:-1], sparse.vstack([blocks[-1], staying])])
    return sparse.coo_array(sparse.hstack([sparse.coo_array((leading.shape[0], 1)), leading]))
