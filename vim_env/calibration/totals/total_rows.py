"""Tell a report's total rows from its data, although a campaign may be called "Total Care".

A word alone never decides. It counts together with the row's sums, its place, and whether it
leaves blank the cells that describe every row of data, such as a status or a date.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.errors import InputError
from vim_env.calibration.totals.labels import Label

ROWS_BEYOND_CHANCE = 4  # A row that is the sum of so many others is not so by chance.
NEARLY = 0.05  # A row within this share of the others' impressions may be meant as their sum.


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
    counts: Floats, groups: Ints, suspects: Sequence[Suspect], lines: Ints, unique: bool
) -> tuple[Bools, list[int]]:
    """Return which rows of `counts` (rows, 3) are totals, and which look so but were kept.

    `counts` is NaN where blank, and `groups` is -1 for a row with no name. The suspects are in
    order: the first and last rows, and those with a label or with no name. Clicks that are `unique`
    count people, and need not add up.
    """
    ledger = _Ledger(counts, groups, suspects, unique)
    is_total = np.zeros(len(counts), dtype=np.bool_)
    doubtful = []
    for suspect in suspects:
        verdict = ledger.judge(suspect)
        if verdict:
            is_total[suspect.row] = True
            ledger.strike(suspect.row)
        elif verdict is None and not suspect.named:
            raise InputError(
                f"line {lines[suspect.row]} has no name, and its figures are close to the sum of "
                "the other rows but not equal to it. Delete it if it is a total, or give it a name."
            )
        elif verdict is None:
            doubtful.append(suspect.row)
    return is_total, doubtful


class _Ledger:
    """Running sums of the rows that are not totals, as the suspects are judged from the top."""

    def __init__(
        self, counts: Floats, groups: Ints, suspects: Sequence[Suspect], unique: bool
    ) -> None:
        self.given = ~np.isnan(counts[:, :2])
        counts = np.nan_to_num(counts)
        self.counts = counts
        self.groups = groups
        self.unique = unique
        self.group_sizes = np.bincount(groups + 1)[1:]
        self.before = np.concatenate([np.zeros((1, 3)), np.cumsum(counts, axis=0)])
        marked = [each.row for each in suspects if each.label == Label.STRONG or not each.named]
        self.marked = np.array([*marked, len(counts)])
        self.plain = self.before[-1] - counts[marked].sum(axis=0)
        self.plain_rows = len(counts) - len(marked)
        self._largest_but = [
            np.delete(counts[:, :2], [*marked, end], axis=0).max(axis=0, initial=0)
            for end in (0, len(counts) - 1)
        ]
        self.footer = len(counts)  # From here on, all rows are marked.
        while marked and marked[-1] == self.footer - 1:
            self.footer = marked.pop()
        self.struck = np.zeros(3)
        self.struck_rows = 0
        self.run_start = 0

    def strike(self, row: int) -> None:
        self.struck, self.struck_rows = self.struck + self.counts[row], self.struck_rows + 1
        self.run_start = row + 1

    def judge(self, suspect: Suspect) -> bool | None:
        """Is this row a total? None means that it looks like one, but nothing proves it."""
        row, label, shape, named = suspect
        if not named and label:
            return True
        summed = self._rows_summed(row)
        if not named:
            return self._judge_unnamed(row, shape, summed)
        in_part = 0 if summed else self._rows_summed_in_part(row)
        if self.unique and in_part > 1:
            summed = in_part
        if label == Label.STRONG:
            return in_part > 1 or self._judge_strong(row, shape, summed)
        if not summed:
            if label and shape == Shape.BARE and row == len(self.counts) - 1:
                return True
            return None if in_part >= (2 if label else ROWS_BEYOND_CHANCE) else False
        if shape == Shape.DESCRIBED and not label and self.group_sizes[self.groups[row]] > 1:
            return None if summed > 1 else False  # It has a group's name and a day of its own.
        # One row may equal another by chance, and in round figures, the sum of a few.
        enough = 2 if label and shape == Shape.UNKNOWN else ROWS_BEYOND_CHANCE
        if shape == Shape.BARE or label == Label.ECHO or summed >= enough:
            return True
        return None if summed > 1 or label else False

    def _judge_unnamed(self, row: int, shape: Shape, summed: int) -> bool | None:
        if summed > 1 or (summed and (row == 0 or shape == Shape.BARE)):
            return True
        if self._rows_summed_in_part(row):
            return True
        for total, rows in self._rest_of_table(row):
            if rows < 2:
                continue
            # A platform's own total may include ads that the report leaves out.
            if self._covers(row, total):
                return True
            if abs(self.counts[row, 0] - total[0]) <= NEARLY * total[0]:
                return None if self._reaches(row, self._largest(row)) else False
        return False

    def _rest_of_table(self, row: int) -> list[tuple[Floats, int]]:
        """Return the sums, and numbers of rows, that an opening or closing total may be over."""
        if row == 0:
            below = self.before[-1] - self.before[1], len(self.counts) - 1
            return [(self.plain, self.plain_rows), below] if self.marked[0] == 0 else [below]
        closes = row >= min(self.footer, len(self.counts) - 1)
        return [(self.before[row] - self.struck, row - self.struck_rows)] if closes else []

    def _rows_summed_in_part(self, row: int) -> int:
        """Count the rest of the table, if this row is its sum in impressions or in clicks alone.

        The other may be blank, or count people, and then lie between the largest row and the sum.
        """
        own = self.counts[row, :2]
        largest = self._largest(row)
        for total, rows in self._rest_of_table(row):
            # Clicks are too few to tell a single row's total from another row.
            telling = own > (largest if rows > 1 else [0, np.inf])
            between = (own == 0) | ((largest <= own) & (own <= total[:2] + 0.5))
            if (telling & (np.abs(own - total[:2]) <= 0.5)).any() and between.all():
                return rows
        return 0

    def _largest(self, row: int) -> Floats:
        """Return the most impressions and clicks in a row of data, apart from this end row."""
        return self._largest_but[row > 0]

    def _covers(self, row: int, total: Floats) -> bool:
        if not self.given[row].any():
            return bool(self.counts[row, 2] >= total[2] > 0)
        clicks = self._largest(row)[1] if self.unique else total[1]
        return self._reaches(row, np.array([total[0], clicks]))

    def _reaches(self, row: int, least: Floats) -> bool:
        """Are the row's impressions and clicks at least these, where it has any?"""
        return bool((self.counts[row, :2] >= least)[self.given[row]].all())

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
