"""Tell a report's total rows from its data, although a campaign may be called "Total Care".

A word alone never decides. It counts together with the row's sums, its place, and whether it
leaves blank the cells that describe every row of data, such as a status or a date.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.calibration.labels import Label

ROWS_BEYOND_CHANCE = 4  # A row that is the sum of so many others is not so by chance.


class Shape(IntEnum):
    """How a row fills the columns that describe the rows of data."""

    UNKNOWN = 0  # The report has no such columns.
    BARE = 1
    DESCRIBED = 2


class Suspect(NamedTuple):
    """A row that may be a total."""

    row: int
    label: Label
    shape: Shape
    named: bool


def find_totals(
    counts: Floats, groups: Ints, suspects: Sequence[Suspect]
) -> tuple[Bools, list[int]]:
    """Return which rows of `counts` (rows, 3) are totals, and which look so but were kept.

    `groups` is -1 for a row with no name. The suspects are in order: the first and last rows, and
    those with a label or with no name.
    """
    ledger = _Ledger(counts, groups, suspects)
    is_total = np.zeros(len(counts), dtype=np.bool_)
    doubtful = []
    for suspect in suspects:
        verdict = ledger.judge(suspect)
        if verdict:
            is_total[suspect.row] = True
            ledger.strike(suspect.row)
        elif verdict is None:
            doubtful.append(suspect.row)
    return is_total, doubtful


class _Ledger:
    """Running sums of the rows that are not totals, as the suspects are judged from the top."""

    def __init__(self, counts: Floats, groups: Ints, suspects: Sequence[Suspect]) -> None:
        self.counts, self.groups = counts, groups
        self.group_sizes = np.bincount(groups + 1)[1:]
        self.before = np.concatenate([np.zeros((1, 3)), np.cumsum(counts, axis=0)])
        marked = [each.row for each in suspects if each.label == Label.STRONG or not each.named]
        self.marked = np.array([*marked, len(counts)])
        self.plain = self.before[-1] - counts[marked].sum(axis=0)
        self.plain_rows = len(counts) - len(marked)
        self.footer = len(counts)  # From here on, all rows are marked.
        while marked and marked[-1] == self.footer - 1:
            self.footer = marked.pop()
        self.struck, self.struck_rows, self.run_start = np.zeros(3), 0, 0

    def strike(self, row: int) -> None:
        self.struck, self.struck_rows = self.struck + self.counts[row], self.struck_rows + 1
        self.run_start = row + 1

    def judge(self, suspect: Suspect) -> bool | None:
        """Is this row a total? None means that it looks like one, but is taken as data."""
        row, label, shape, named = suspect
        if not named and label:
            return True
        summed = self._rows_summed(row)
        if not named:
            return self._judge_unnamed(row, shape, summed)
        if label == Label.STRONG:
            return self._judge_strong(row, shape, summed)
        if not summed:
            return bool(label) and shape == Shape.BARE and row == len(self.counts) - 1
        if shape == Shape.DESCRIBED and not label and self.group_sizes[self.groups[row]] > 1:
            return None if summed > 1 else False  # It has a group's name and a day of its own.
        # One row may equal another by chance, and in round figures, the sum of a few.
        enough = 2 if label and shape == Shape.UNKNOWN else ROWS_BEYOND_CHANCE
        if shape == Shape.BARE or label == Label.ECHO or summed >= enough:
            return True
        return None if summed > 1 or label else False

    def _judge_unnamed(self, row: int, shape: Shape, summed: int) -> bool:
        if summed:
            return summed > 1 or row == 0 or shape == Shape.BARE
        # A platform's own total may include ads that the report leaves out.
        if row == 0:
            return self.plain_rows > 1 and self._covers(row, self.plain)
        above = self.before[row] - self.struck
        return row >= max(self.footer, 2) and self._covers(row, above)

    def _covers(self, row: int, counts: Floats) -> bool:
        return bool((self.counts[row, :2] >= counts[:2]).all())

    def _judge_strong(self, row: int, shape: Shape, summed: int) -> bool | None:
        if summed or shape == Shape.BARE:
            return True
        if row < self.footer or row == 0:
            return None
        if self.run_start == row:  # One more of a block of totals.
            return True
        above = self.before[row] - self.struck
        below = self.counts[row + 1 : row + 100]
        if self.counts[row].any() and _equal(below, above + self.counts[row]).any():
            return None
        if _equal(below, above).any():
            return True
        return (shape == Shape.UNKNOWN and (len(below) > 0 or self._covers(row, above))) or None

    def _rows_summed(self, row: int) -> int:
        """Return how many rows this one is the sum of, above or below it; 0 if of none."""
        if not self.counts[row].any():
            return 0
        end = int(self.marked[np.searchsorted(self.marked, row, side="right")])
        sums = [
            (self.before[row] - self.struck, row - self.struck_rows),
            (self.before[row] - self.before[self.run_start], row - self.run_start),
            (self.before[end] - self.before[row + 1], end - row - 1),
        ]
        if row == 0 == self.marked[0]:
            sums.append((self.plain, self.plain_rows))
        matches = _equal(np.array([total for total, _ in sums]), self.counts[row])
        rows = (rows for (_, rows), match in zip(sums, matches, strict=True) if match)
        return max(rows, default=0)


def _equal(rows: Floats, counts: Floats) -> Bools:
    """Compare impressions and clicks exactly. Conversions may have been rounded row by row."""
    slack = np.array([0.5, 0.5, 0.5 + 0.01 * counts[2]])
    return np.all(np.abs(rows - counts) <= slack, axis=1)
