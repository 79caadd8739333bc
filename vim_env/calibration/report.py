"""Read a report's rows of data, and account for every other row."""

import math
import re
import unicodedata
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.errors import InputError
from vim_env.calibration.account import Tally
from vim_env.calibration.columns import (
    COUNTS,
    NO_COLUMN,
    Columns,
    choose_columns,
    flag,
    header_score,
)
from vim_env.calibration.figures import Cell, Figures, marks_proved, settle
from vim_env.calibration.numerals import Numeral, is_blank, read_numeral
from vim_env.calibration.tables import Row, Stored, open_table
from vim_env.calibration.totals import Label, Shape, Suspect, find_totals, label_of
from vim_env.model.syntax import shown

MAX_ROWS = 10_000_000
MAX_FIGURE = 1e15
NO_NAME, ALL_ROWS = "(no name)", "all rows"

_SAMPLE_ROWS = 1000
_CURRENCY_HEADER = re.compile(r"(account )?currency( code)?", re.IGNORECASE)


@dataclass(frozen=True)
class Report:
    """The rows of data: each one's group, and its figures by role, with blank cells as 0."""

    form: str
    columns: dict[str, str]
    names: list[str]
    groups: Ints
    figures: dict[str, Floats]
    skipped: dict[str, Tally]
    notes: list[str]


def read_report(
    path: Path,
    asked: Mapping[str, str],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Report:
    """`asked` gives the names of the columns that the user chose, by role."""
    with open_table(path, lambda cells: header_score(cells, asked), encoding, sheet) as table:
        try:
            columns = choose_columns(table.header, asked)
        except InputError as error:
            raise InputError(" ".join([str(error), *table.notes])) from None
        sample = list(islice(table.rows, _SAMPLE_ROWS))
        reader = _Reader(columns, sample)
        for line, _ in table.titles:
            reader.skipped["above the header"].add(line)
        for line, cells in chain(sample, table.rows):
            reader.take(line, cells)
    if not reader.lines:
        raise InputError(
            "there are no rows with figures under the header. Export a period in which ads ran."
        )

    unread = (
        Cell(line, name, text)
        for line, cells in sample
        for at, (name, text) in enumerate(zip(columns.header, cells, strict=False))
        if at not in columns.at.values()
    )
    figures, settled = settle(reader.figures, marks_proved(unread), decimal)
    lines = np.array(reader.lines)
    counts = np.nan_to_num(np.column_stack([figures[role] for role in COUNTS]))
    is_total, doubtful = find_totals(counts, reader.all_suspects())
    if is_total.any():
        reader.skipped["totals"] = Tally.of(lines[is_total])
    used = ~is_total
    figures = {role: values[used] for role, values in figures.items()}
    _require_plausible(figures, lines[used], columns)

    notes = [*table.notes, *columns.notes, *settled, *reader.remarks(used)]
    if doubtful:
        notes.append(
            f"Looks like a total but was read as data: {Tally.of(lines[doubtful])}. Delete any "
            "that is a total."
        )
    notes += _oddities(figures, lines[used], columns)
    kept, groups = np.unique(np.array(reader.groups)[used], return_inverse=True)
    names = list(reader.names)
    return Report(
        table.form,
        {role: columns.name(role) for role in sorted(columns.at, key=columns.at.__getitem__)},
        [names[group] for group in kept],
        groups,
        {role: np.nan_to_num(values) for role, values in figures.items()},
        dict(reader.skipped),
        notes,
    )


class _Reader:
    """Sorts rows as they stream by, and keeps only the figures of those that have some."""

    def __init__(self, columns: Columns, sample: Sequence[Row]) -> None:
        self.columns, self.by = columns, columns.at.get("by")
        self.figures = {role: Figures(columns.name(role)) for role in columns.at if role != "by"}
        self.places = [columns.at[role] for role in self.figures]
        self.needed = max(columns.at["impressions"], columns.at["clicks"]) + 1
        self.width = len(columns.header)
        widths = Counter(len(cells) for _, cells in sample if len(cells) >= self.needed)
        self.usual_width = max(widths, key=widths.__getitem__, default=self.width)
        self.ragged = Tally()
        self.currency_at = [
            at for at, name in enumerate(columns.header) if _CURRENCY_HEADER.fullmatch(name)
        ]
        self.worded, self.describing = self._text_columns(sample)
        self.lines, self.groups, self.digests = array("q"), array("q"), array("q")
        self.names: dict[str, int] = {}
        self.currencies: set[str] = set()
        self.suspects: list[Suspect] = []
        self.skipped: dict[str, Tally] = defaultdict(Tally)
        self.last_cells: list[str] = []
        self.footer: str | None = None  # What is wrong with a row, should data follow it.

    def take(self, line: int, cells: list[str]) -> None:
        found = len(cells)
        if found > self.width and not all(map(is_blank, cells[self.width :])):
            self._take_long(line, cells)
            return
        cells += [""] * (self.width - found)
        numbers = [_number(cells[at]) for at in self.places]
        if all(number is None or number is math.nan for number in numbers):
            self._take_wordy(line, cells, numbers)
        elif found < self.needed:
            self._take_footer(line, f"line {line} has {found} cells, and the header {self.width}")
        else:
            self._take_figures(line, cells, numbers)
            if found != self.usual_width:
                self.ragged.add(line)

    def all_suspects(self) -> list[Suspect]:
        last = len(self.lines) - 1
        if self.suspects[-1].row == last:
            return self.suspects
        return [*self.suspects, Suspect(last, Label.NONE, self._shape(self.last_cells), True)]

    def remarks(self, used: Bools) -> Iterator[str]:
        lines, groups = np.array(self.lines)[used], np.array(self.groups)[used]
        if len(unnamed := lines[groups == self.names.get(NO_NAME, -1)]):
            yield f"No name, so grouped as {NO_NAME!r}: {Tally.of(unnamed)}."
        if self.ragged.rows:
            yield f"More or fewer cells than most rows, so check their columns: {self.ragged}."
        _, firsts = np.unique(np.array(self.digests)[used], return_index=True)
        if len(firsts) < len(lines):
            yield f"The same as an earlier row, and counted: {Tally.of(np.delete(lines, firsts))}."
        spellings: dict[str, str] = {}
        for name in self.names:
            if (twin := spellings.setdefault(name.casefold(), name)) != name:
                yield f"Names that differ in case stay apart: {shown(twin)} and {shown(name)}."
                break
        for found in (self.currencies, *(column.currencies for column in self.figures.values())):
            if len(named := sorted(each for each in found if not is_blank(each))) > 1:
                yield f"Amounts in {shown(named)} were added up as if in one currency."
                break

    def _text_columns(self, sample: Sequence[Row]) -> tuple[list[int], list[int]]:
        """Return the columns that may hold a label, and those that describe every row of data."""
        rows = [cells + [""] * (self.width - len(cells)) for _, cells in sample]
        rows = [row for row in rows if read_numeral(row[self.columns.at["impressions"]])]
        data = [row for row in rows if not any(map(label_of, row)) and self._name(row) != NO_NAME]
        worded, describing = [], []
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
        if self.by is None:
            return ALL_ROWS
        name = unicodedata.normalize("NFC", cells[self.by].strip().strip("\0\ufeff"))
        # "NA" and "None" are fair names for a campaign, though not for a figure.
        return NO_NAME if is_blank(name) and not name[-1:].isalpha() else name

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
        elif None not in numbers:
            self.skipped["no figures"].add(line)
        elif all(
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
        name, row = self._name(cells), len(self.lines)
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
            self.suspects.append(Suspect(row, label, self._shape(cells), name != NO_NAME))
        for column, at, number in zip(self.figures.values(), self.places, numbers, strict=True):
            assert number is not None
            column.add(number, line, cells[at])
        for at in self.currency_at:
            self.currencies.add(cells[at].strip().upper())
        self.lines.append(line)
        self.groups.append(self.names.setdefault(name, len(self.names)))
        self.digests.append(hash(tuple(cells)))
        self.last_cells = cells

    def _not_a_number(self, line: int, cells: Sequence[str], numbers: Sequence[object]) -> str:
        role = list(self.figures)[numbers.index(None)]
        cell = Cell(line, self.columns.name(role), cells[self.columns.at[role]])
        what = "a percentage, not an amount" if "%" in cell.text else "not a number"
        fix = f"Write it in full, or choose another column with {flag(role)}"
        return f"{cell} is {what}. {fix}" + f" or {flag(role)} {NO_COLUMN}" * (role not in COUNTS)


def _number(text: str) -> Numeral | float | None:
    """Return a cell's number: NaN if it is blank, and None if it is text."""
    if text.isdecimal() or isinstance(text, Stored):
        return float(text)
    return read_numeral(text) or (math.nan if is_blank(text) else None)


def _require_plausible(figures: Mapping[str, Floats], lines: Ints, columns: Columns) -> None:
    for role, values in figures.items():
        least = 0 if role in COUNTS else -MAX_FIGURE
        for row in np.flatnonzero((values < least) | (values > MAX_FIGURE))[:1]:
            raise InputError(
                f"{shown(columns.name(role))} is {values[row]:g} on line {lines[row]}; it must be "
                f"from {least:g} to {MAX_FIGURE:g}. Correct or delete that row."
            )
    for role in ("impressions", "clicks"):
        if not np.nansum(figures[role]):
            raise InputError(
                f"{shown(columns.name(role))} has no {role} in any row of data, so there is no "
                f"rate to fit. Export a longer period, or choose another column with {flag(role)}."
            )


def _oddities(figures: Mapping[str, Floats], lines: Ints, columns: Columns) -> Iterator[str]:
    impressions, clicks, conversions = (np.nan_to_num(figures[role]) for role in COUNTS)
    capped = "counted in full in the totals and capped in the fit"
    odd = {
        f"More clicks than impressions, {capped}": clicks > impressions,
        f"More conversions than clicks, {capped}": conversions > clicks,
        "Fractional impressions or clicks, kept as they are": impressions % 1 + clicks % 1 > 0,
        "Fractional conversions, kept as they are": conversions % 1 > 0,
    }
    for role, values in figures.items():
        odd[f"Blank {shown(columns.name(role))}, read as 0"] = np.isnan(values)
        odd[f"Negative {shown(columns.name(role))}, kept as it is"] = values < 0
    for what, rows in odd.items():
        if rows.any():
            yield f"{what}: {Tally.of(lines[rows])}."
