"""Sort a report's rows as they stream by, and keep the figures of those that have some."""

import math
import unicodedata
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

from vim_env.base.errors import InputError
from vim_env.calibration.reading.account import Tally
from vim_env.calibration.reading.columns import COUNTS, NO_COLUMN, Columns, flag
from vim_env.calibration.reading.figures import Entry, Figures
from vim_env.calibration.reading.names import roles_of
from vim_env.calibration.reading.numerals import Numeral, is_blank, read_numeral
from vim_env.calibration.reading.tables import Row, Stored
from vim_env.calibration.totals.labels import Label, TextColumn, label_of
from vim_env.calibration.totals.total_rows import Shape, Suspect

MAX_ROWS = 10_000_000
NO_NAME = "(no name)"
ALL_ROWS = "all rows"

_NO_FIGURE = {None, math.nan}  # Text, and a blank, as `_number` gives them.
_TELLERS = {"clicks_kind", "conversions_kind"}


class RowReader:
    """Give it the rows with `read`. `sample`, the first rows, shows which columns hold text.

    Rows with figures are kept in arrays, totals among them, since only the whole table can tell
    those from data. `suspects` are the ones that may be totals. All others are in `skipped`.
    """

    def __init__(self, columns: Columns, sample: Sequence[Row]) -> None:
        self.columns = columns
        self.by = columns.at.get("by")
        self.figures = {role: Figures(columns.name(role)) for role in columns.at if role != "by"}
        self.places = [columns.at[role] for role in self.figures]
        self._figure_cells = itemgetter(*self.places)
        self.needed = max(columns.at["impressions"], columns.at["clicks"]) + 1
        self.width = len(columns.header)
        widths = Counter(len(cells) for _, cells in sample if len(cells) >= self.needed)
        self.usual_width = max(widths, key=widths.__getitem__, default=self.width)
        self.ragged = Tally()
        self.currency_at = [
            at for at, name in enumerate(columns.header) if "currency" in roles_of(name)
        ]
        self.naming = [at for at, name in enumerate(columns.header) if "by" in roles_of(name)]
        self.worded, self.describing = self._text_columns(sample)
        # A breakdown may be in numbers, as an hour or an ID is, but then stands with the names.
        first = min(self.places)
        last = max(self.places)
        names_last = self.by is not None and self.by > last
        kept = {*self.worded, *(range(last + 1, self.width) if names_last else range(first))}
        kept |= {at for at, name in enumerate(columns.header) if _TELLERS & set(roles_of(name))}
        self.texts = [TextColumn(at, columns.header[at]) for at in sorted(kept)]
        self.lines = array("q")
        self.groups = array("q")
        self.digests = array("q")
        self.names: dict[str, int] = {}
        # For each column of parents, the number of each name, and that of each row's name.
        self.parents = {at: ({NO_NAME: -1}, array("q")) for at in columns.parents()}
        self.currencies: set[str] = set()
        self.suspects: list[Suspect] = []
        self.skipped: dict[str, Tally] = defaultdict(Tally)
        self.last_cells: list[str] = []
        self.footer: str | None = None  # What is wrong with a row, should data follow it.

    def read(self, rows: Iterable[Row]) -> None:
        """Sort all the rows. Raise `InputError` for one that is neither data nor to be skipped."""
        for line, cells in rows:
            self._take(line, cells)
        last = len(self.lines) - 1
        if self.suspects and self.suspects[-1].row != last:  # The last row is always a suspect.
            self.suspects.append(self._suspect(last, Label.NONE, self.last_cells))

    def _take(self, line: int, cells: list[str]) -> None:
        found = len(cells)
        if found > self.width and not all(map(is_blank, cells[self.width :])):
            self._take_long(line, cells)
            return
        if found < self.width:
            cells += [""] * (self.width - found)
        numbers = list(map(_number, self._figure_cells(cells)))
        if _NO_FIGURE.issuperset(numbers):
            self._take_wordy(line, cells, numbers)
        elif found < self.needed:
            self._take_footer(line, f"line {line} has {found} cells, and the header {self.width}")
        else:
            self._take_figures(line, cells, numbers)
            if found != self.usual_width:
                self.ragged.add(line)

    def _suspect(self, row: int, label: Label, cells: Sequence[str]) -> Suspect:
        """A total is nameless even if `--by` is none, or a column that it fills, such as a date."""
        names = {_group_name(cells[at]) for at in self.naming}
        named = self._name(cells) != NO_NAME and (bool(label) or names != {NO_NAME})
        return Suspect(row, label, self._shape(cells), named)

    def _text_columns(self, sample: Sequence[Row]) -> tuple[list[int], list[int]]:
        """Return the columns that may hold a label, and those that describe every row of data."""
        rows = [cells + [""] * (self.width - len(cells)) for _, cells in sample]
        rows = [row for row in rows if read_numeral(row[self.columns.at["impressions"]])]
        data = [row for row in rows if not any(map(label_of, row)) and self._name(row) != NO_NAME]
        worded = []
        describing = []
        for at in sorted(set(range(self.width)) - set(self.places)):
            words = sum(
                not is_blank(row[at]) and read_numeral(row[at].strip("%<> ")) is None
                for row in data
            )
            if words or at in (0, self.by):
                worded.append(at)
            # The first or last row may be a total with no label.
            if words >= max(len(data) - 1, 1) and at not in (self.by, *self.currency_at):
                describing.append(at)
        return worded, describing

    def _name(self, cells: Sequence[str]) -> str:
        return ALL_ROWS if self.by is None else _group_name(cells[self.by])

    def _shape(self, cells: Sequence[str]) -> Shape:
        described = [cells[at] for at in self.describing if label_of(cells[at]) != Label.STRONG]
        if not described:
            return Shape.UNKNOWN
        return Shape.BARE if 2 * sum(map(is_blank, described)) > len(described) else Shape.DESCRIBED

    def _take_long(self, line: int, cells: Sequence[str]) -> None:
        problem = (
            f"line {line} has {len(cells)} cells, and the header {self.width}. Put quotes around "
            "any cell with the delimiter in it, such as a number with a comma"
        )
        if sum(read_numeral(cell) is not None for cell in cells) >= len(COUNTS):
            raise InputError(f"{problem}.")
        self._take_footer(line, problem)

    def _take_wordy(self, line: int, cells: Sequence[str], numbers: Sequence[object]) -> None:
        if not any(cell.strip() for cell in cells):
            self.skipped["empty"].add(line)
        elif None in numbers and all(
            cells[at].replace("\ufeff", "").strip('" ').split() == self.columns.header[at].split()
            for at in self.places
        ):
            self.skipped["the header again"].add(line)
        elif numbers.count(None) < 2:
            self.skipped["no figures"].add(line)
        else:
            self._take_footer(line, self._not_a_number(line, cells, numbers))

    def _take_footer(self, line: int, problem: str) -> None:
        self.footer = self.footer or problem
        self.skipped["text below the table"].add(line)

    def _take_figures(
        self, line: int, cells: list[str], numbers: Sequence[Numeral | float | None]
    ) -> None:
        name = self._name(cells)
        row = len(self.lines)
        label = max([label_of(cells[at]) for at in self.worded], default=Label.NONE)
        if self.footer and label != Label.STRONG:
            raise InputError(f"{self.footer}. Correct or delete that row.")
        if None in numbers:
            if label != Label.STRONG or self._shape(cells) == Shape.DESCRIBED:
                raise InputError(f"{self._not_a_number(line, cells, numbers)}.")
            self.skipped["totals with text for figures"].add(line)
            return
        if row == MAX_ROWS:
            raise InputError(f"there are too many rows; the limit is {MAX_ROWS:,}. Export fewer.")
        if label == Label.WEAK and name != NO_NAME:
            label = label_of(name)  # Elsewhere it is nothing, as in the keyword "total gym".
            previous = self._name(self.last_cells) if row else name
            if label and previous != name and previous in name:
                label = Label.ECHO
        if label or name == NO_NAME or not row:
            self.suspects.append(self._suspect(row, label, cells))
        self._keep(line, name, cells, numbers)

    def _keep(self, line: int, name: str, cells: list[str], numbers: Sequence[Any]) -> None:
        self.lines.append(line)
        self.groups.append(self.names.setdefault(name, len(self.names)))
        self.digests.append(hash(tuple(cells)))
        for column, at, number in zip(self.figures.values(), self.places, numbers, strict=True):
            column.add(number, line, cells[at])
        for texts in self.texts:
            texts.add(cells[texts.at])
        for at, (known, codes) in self.parents.items():
            codes.append(known.setdefault(_group_name(cells[at]), len(known) - 1))
        for at in self.currency_at:
            self.currencies.add(cells[at].strip().upper())
        self.last_cells = cells

    def _not_a_number(self, line: int, cells: Sequence[str], numbers: Sequence[object]) -> str:
        role = list(self.figures)[numbers.index(None)]
        cell = Entry(line, self.columns.name(role), cells[self.columns.at[role]])
        what = "a percentage, not an amount" if "%" in cell.text else "not a number"
        fix = f"Write it in full, or choose another column with {flag(role)}"
        return f"{cell} is {what}. {fix}" + (
            f" or {flag(role)} {NO_COLUMN}" if role not in COUNTS else ""
        )


@lru_cache(maxsize=4096)
def _group_name(cell: str) -> str:
    name = unicodedata.normalize("NFC", cell.strip().strip("\0\ufeff"))
    # "NA" and "None" are fair names for a campaign, though not for a figure.
    return NO_NAME if is_blank(name) and not name[-1:].isalpha() else name


def _number(text: str) -> Numeral | float | None:
    """Return a cell's number: NaN if it is blank, and None if it is text."""
    if text.isdecimal() or isinstance(text, Stored):
        return float(text)
    return read_numeral(text) or (math.nan if is_blank(text) else None)
