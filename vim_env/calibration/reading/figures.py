"""The figures of a report's columns, and the decimal mark that settles the doubtful ones."""

from array import array
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.calibration.reading.numerals import (
    MARK_NAMES,
    MARKS,
    OTHER_MARK,
    Numeral,
    read_numeral,
)
from vim_env.calibration.reading.tables import Stored
from vim_env.model.files.syntax import shown

_WHOLE = ("impressions", "clicks")


class Entry(NamedTuple):
    line: int
    column: str
    text: str

    def __str__(self) -> str:
        return f"{shown(self.text.strip())} (line {self.line}, column {shown(self.column)})"


class Figures:
    """One column's numbers, NaN where blank, with the first cell that proves or doubts a mark."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.values = array("d")
        self.doubtful = {mark: array("q") for mark in OTHER_MARK}
        self.proofs: dict[str, Entry] = {}
        self.doubts: dict[str, Entry] = {}
        self.currencies: set[str] = set()

    def add(self, number: Numeral | float, line: int, text: str) -> None:
        """Add a number, given with the line and the cell that it came from."""
        if isinstance(number, float):
            self.values.append(number)
            return
        if number.mark and number.mark not in self.proofs:
            self.proofs[number.mark] = Entry(line, self.name, text)
        if number.doubt:
            self.doubtful[number.doubt].append(len(self.values))
            if number.doubt not in self.doubts:
                self.doubts[number.doubt] = Entry(line, self.name, text)
        if number.currency:
            self.currencies.add(number.currency)
        self.values.append(number.value)

    def read_with(self, mark: str) -> Floats:
        values = np.array(self.values)
        values[np.array(self.doubtful[mark], dtype=np.int64)] /= 1000
        return values

    def needs_thousands(self, mark: str) -> bool:
        """Would counts be fractions, or padded only here and there, if `mark` were decimal?"""
        doubtful = np.array(self.values)[np.array(self.doubtful[mark], dtype=np.int64)]
        return bool((doubtful % 1000).any()) or 0 < len(doubtful) < np.isfinite(self.values).sum()


def marks_proved(cells: Iterable[Entry]) -> dict[str, Entry]:
    """Return a cell that proves each decimal mark, among amounts and percentages."""
    proofs: dict[str, Entry] = {}
    for cell in cells:
        number = None if isinstance(cell.text, Stored) else read_numeral(cell.text.strip("% \xa0"))
        if number and number.mark:
            proofs.setdefault(number.mark, cell)
    return proofs


def settle(
    columns: Mapping[str, Figures], elsewhere: Mapping[str, Entry], decimal: str | None
) -> tuple[dict[str, Floats], list[str]]:
    """Return each role's numbers, and a note on how the doubtful ones were read.

    The user's word comes first. Then comes a column's own evidence, then that of the other chosen
    columns, where impressions and clicks are whole numbers, and last that of the rest.
    """
    chosen = {mark: cell for column in columns.values() for mark, cell in column.proofs.items()}
    for role in _WHOLE:
        for mark, cell in columns[role].doubts.items():
            if columns[role].needs_thousands(mark):
                chosen.setdefault(OTHER_MARK[mark], cell)
    numbers: dict[str, Floats] = {}
    notes: dict[str, str] = {}
    for role, column in columns.items():
        mark = "."
        if decimal is not None:
            mark = MARKS[decimal]
            if against := column.proofs.get(OTHER_MARK[mark]):
                raise InputError(f"{against} does not fit --decimal {decimal}; correct either.")
        elif column.doubts:
            doubt = min(column.doubts.values())
            mark, proof = _only_mark(doubt, column.proofs or chosen or elsewhere)
            reason = "clicks and impressions are whole" if proof == doubt else f"{proof} shows"
            note = f"{doubt} was read as {_reading(doubt, mark):g}, and others like it likewise"
            notes.setdefault(
                mark, f"{note}: the decimal mark is a {MARK_NAMES[mark]}, as {reason}."
            )
        numbers[role] = column.read_with(mark)
    return numbers, list(notes.values())


def _reading(doubt: Entry, mark: str) -> float:
    number = read_numeral(doubt.text)
    assert number is not None
    return number.value / 1000 if number.doubt == mark else number.value


def _only_mark(doubt: Entry, proofs: Mapping[str, Entry]) -> tuple[str, Entry]:
    if len(proofs) == 1:
        return next(iter(proofs.items()))
    either = " or ".join(f"{_reading(doubt, mark):g}" for mark in OTHER_MARK)
    evidence = (
        f"the file has both {proofs['.']} and {proofs[',']}"
        if proofs
        else "nothing else in the file settles it"
    )
    raise InputError(
        f"{doubt} could be {either}, and {evidence}. Name the "
        "decimal mark with --decimal point or --decimal comma."
    )
