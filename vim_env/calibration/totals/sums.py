"""The arithmetic of subtotals: is a row the sum of some leaves, the rows that are no totals?

`figures` is (rows, columns): impressions, clicks, and then conversions and money, NaN where blank.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints

_MOST_PATTERNS = 64  # Enough for all margins of six columns. Each costs a sort of the leaves.


class Sums(NamedTuple):
    """For each row asked about, the leaves whose impressions and clicks add up to its own."""

    leaves: Ints  # How many they are; 0 if there are none.
    in_full: Bools  # Their conversions and money add up too.
    own: Bools  # They belong to the row's own group.

    def or_else(self, other: "Sums") -> "Sums":
        """Keep the better answer for each row."""
        better = (other.leaves > 0) & (
            (self.leaves == 0)
            | (other.own > self.own)
            | ((other.own == self.own) & (other.leaves > self.leaves))
        )
        return Sums(*(np.where(better, new, old) for old, new in zip(self, other, strict=True)))


def adjacent_sums(figures: Floats, groups: Ints, rows: Ints, leaves: Ints) -> Sums:
    """Find the run of leaves that starts right below each row, or ends right above it.

    A leaf whose group is -1 has no name, and so may belong to any group.
    """
    running = np.zeros((len(leaves) + 1, figures.shape[1]))
    np.cumsum(np.nan_to_num(figures[leaves]), axis=0, out=running[1:])
    wanted = figures[rows]
    size = np.nansum(wanted[:, :2], axis=1)
    sizes = running[:, 0] + running[:, 1]

    def run(start: Ints, end: Ints, widest: Floats) -> Sums:
        start = start.clip(0, len(leaves))
        end = end.clip(0, len(leaves))
        ends = groups[leaves[np.stack([start, end - 1]).clip(0, len(leaves) - 1)]]
        own = ((ends == groups[rows]) | (ends < 0)).all(axis=0)
        return _compare(wanted, running[end] - running[start], widest, end - start, own)

    # Leaves with no impressions may have conversions, so a run has a shortest and a widest form.
    below = np.searchsorted(leaves, rows, "right")
    above = np.searchsorted(leaves, rows)
    end, last_end = (np.searchsorted(sizes, sizes[below] + size + by) for by in (-0.5, 0.5))
    first_start, start = (np.searchsorted(sizes, sizes[above] - size + by) for by in (-0.5, 0.5))
    return run(below, end, running[last_end - 1] - running[below]).or_else(
        run(start - 1, above, running[above] - running[first_start.clip(0, len(leaves))])
    )


def keyed_sums(
    figures: Floats, groups: Ints, rows: Ints, leaves: Ints, keys: Sequence[Ints]
) -> Sums:
    """Sum the leaves that agree with each row in the columns `keys`, wherever they stand.

    A cell that no leaf has in that column, such as "All", agrees with every leaf.
    """
    keys = [groups, *keys]
    fixed = np.column_stack([np.isin(codes[rows], codes[leaves]) for codes in keys])
    patterns, pattern_of = np.unique(fixed, axis=0, return_inverse=True)
    totals = np.zeros((len(rows), figures.shape[1]))
    counts = np.zeros(len(rows), dtype=np.int64)
    for number, pattern in enumerate(patterns[:_MOST_PATTERNS]):
        asking = pattern_of.ravel() == number
        both = np.concatenate([leaves, rows[asking]])
        digest = np.zeros(len(both), dtype=np.int64)
        for codes in compress(keys, pattern):
            digest = digest * 1_000_003 + codes[both]
        _, cells = np.unique(digest, return_inverse=True)
        of_leaf = cells[: len(leaves)]
        of_row = cells[len(leaves) :]
        counts[asking] = np.bincount(of_leaf, minlength=len(both))[of_row]
        for column, values in enumerate(np.nan_to_num(figures[leaves]).T):
            totals[asking, column] = np.bincount(of_leaf, values, len(both))[of_row]
    return _compare(figures[rows], totals, totals, counts, fixed[:, 0])


def _compare(wanted: Floats, least: Floats, most: Floats, leaves: Ints, own: Bools) -> Sums:
    """Compare impressions and clicks exactly. The rest may have been rounded row by row."""
    exact = (np.abs(np.nan_to_num(wanted[:, :2]) - least[:, :2]) <= 0.5).all(axis=1)
    slack = 0.5 + 0.01 * np.abs(wanted)
    off = (wanted < least - slack) | (wanted > np.maximum(least, most) + slack)
    return Sums(np.where(exact, leaves.clip(0), 0), np.asarray(~off.any(axis=1)), own)
