"""Stream the rows under a report's header, from delimited text or a workbook."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO, TypeAlias

from vim_env.base.errors import InputError
from vim_env.calibration.reading.numerals import read_numeral
from vim_env.model.files.decoding import Encoding, detect_encoding, open_bytes
from vim_env.model.files.syntax import shown

TEXT_BYTES = 1_000_000_000
WORKBOOK_BYTES = 100_000_000
LINE_LENGTH = 100_000
HEADER_WITHIN = 100  # Rows. More would allow longer titles, and each is scored many times.

_DELIMITERS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars"}
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Row: TypeAlias = tuple[int, list[str]]  # The line on which it starts, and its cells.
Score: TypeAlias = Callable[[Sequence[str]], int]


class Stored(str):
    """A workbook's own number, whose point is a decimal point whatever the language."""

    __slots__ = ()


class Table(NamedTuple):
    form: str
    header_line: int
    titles: list[Row]
    header: list[str]
    rows: Iterator[Row]
    notes: list[str]


@dataclass(order=True)
class _Header:
    """A row that may be the header. The best has most known names, then most words."""

    score: int = 0
    words: int = 0
    rows_above: int = field(default=0, compare=False)


@contextmanager
def open_tables(
    path: Path, score: Score, encoding: str | None, sheet: str | None
) -> Iterator[list[Table]]:
    """Open a report by its content, whatever its name. `score` counts a row's known names.

    A text file has one table, and a workbook one for each sheet that may be the report.
    """
    with open_bytes(path, TEXT_BYTES) as file:
        is_workbook = file.read(4) in _WORKBOOK_STARTS
        file.seek(0)
        if is_workbook:
            yield _workbook_tables(path, score, sheet)
        elif sheet is not None:
            raise InputError(f"--sheet is {shown(sheet)}, but this is a text file; leave it out.")
        else:
            if encoding is None:
                found = detect_encoding(file, partial(_most_names, score))
            else:
                found = _known_encoding(encoding)
            file.seek(0)
            codec = "utf-8-sig" if found.name == "utf-8" else found.name
            try:
                with io.TextIOWrapper(file, codec, newline=None) as text:
                    yield [_text_table(text, found, score)]
            except UnicodeError:
                raise InputError(
                    f"the text is not valid {found.name}. Name its encoding with --encoding, or "
                    "save it as UTF-8."
                ) from None


def _best_header(rows: Iterable[Row], score: Score) -> _Header:
    best = _Header()
    for above, (_, cells) in enumerate(islice(rows, HEADER_WITHIN)):
        words = [cell for cell in cells if cell.strip() and read_numeral(cell) is None]
        # A header has no figures, so a row of data with a telling word in it loses to it.
        figures = sum(bool(cell.strip()) for cell in cells) - len(words)
        known = score(words[:1000]) if len(words) > 1 else 0
        found = _Header(known * (known > 1), len(words) * (not figures or known > 1), above)
        best = max(best, found)
    return best


def _table(form: str, rows: Iterator[Row], header: _Header, notes: list[str]) -> Table:
    if header.words < 2:
        raise InputError(
            f"no header was found in the first {HEADER_WITHIN} rows. A report needs a row of "
            "column names, with commas, semicolons or tabs between them, above its figures."
        )
    *titles, (line, names) = islice(rows, header.rows_above + 1)
    return Table(form, line, titles, names, rows, notes)


def _most_names(score: Score, text: str) -> int:
    """Return the most known names in any of the first lines, whatever the delimiter."""
    lines = text.splitlines()[:HEADER_WITHIN]
    return max((score(re.split(r"[,;\t|]", line)[:1000]) for line in lines), default=0)


def _known_encoding(name: str) -> Encoding:
    try:
        "".encode(name)
        return Encoding(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding is {shown(name)}; give a known one, such as utf-8, cp1252 or shift_jis."
        ) from None


def _text_table(text: TextIO, encoding: Encoding, score: Score) -> Table:
    """Take the delimiter that shows the best header, as title rows mislead a look at the shape."""
    head = list(islice(_lines(text), HEADER_WITHIN))
    if not any(line.strip() for line in head):
        raise InputError("the file is empty. Export the report again.")
    headers = {each: _best_header(_records(head, each, False), score) for each in _DELIMITERS}
    delimiter = max(headers, key=headers.__getitem__)
    text.seek(0)
    notes = []
    if encoding.guessed:
        notes.append(
            f"The file is not UTF-8 and was read as {encoding.name}. If names look wrong, pass "
            "--encoding."
        )
    form = f"{encoding.name} text with {_DELIMITERS[delimiter]}"
    return _table(form, _records(_lines(text), delimiter, True), headers[delimiter], notes)


def _lines(text: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(partial(text.readline, LINE_LENGTH + 1), ""), 1):
        if len(line) > LINE_LENGTH:
            raise InputError(
                f"line {number} is too long; the limit is {LINE_LENGTH:,} characters. Check that "
                "the file is a table."
            )
        yield line


def _records(lines: Iterable[str], delimiter: str, checked: bool) -> Iterator[Row]:
    """Split lines into cells. If `checked`, refuse a stray quote that would swallow rows."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    width = 0
    try:
        for cells in reader:
            width = max(width, len(cells))
            spans_lines = checked and reader.line_num > line
            if spans_lines and any(
                "\n" in cell and cell.count(delimiter) >= max(width - 1, 3) for cell in cells
            ):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if checked:
            raise InputError(
                f'line {line} opens a quote (") that swallows later rows. Close or remove it.'
            ) from None


def _sheet_and_merged_cells(book: Any, name: str) -> tuple[Any, list[Any]]:
    """Ask for merged cells by name, since python-calamine means to leave them out by default."""
    import python_calamine

    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
    except TypeError:  # Its older releases have no such argument.
        sheet = book.get_sheet_by_name(name)
    except getattr(python_calamine, "MergedCellsNotSupported", ()):  # This is an .ods file.
        return book.get_sheet_by_name(name, load_merged_cells=False), []
    return sheet, sheet.merged_cell_ranges or []


def _workbook_tables(path: Path, score: Score, wanted: str | None) -> list[Table]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open_bytes(path, WORKBOOK_BYTES) as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [
            name for name in book.sheet_names if wanted is None or name.lower() == wanted.lower()
        ]
        sheets = {name: _sheet_and_merged_cells(book, name) for name in names}
    except CalamineError as error:
        raise InputError(
            f"this is not a workbook that can be read ({error}). Unpack it if it is an archive, "
            "remove any password, or save it as CSV."
        ) from None
    if not sheets:
        raise InputError(f"--sheet is {shown(wanted)}; the sheets are {shown(book.sheet_names)}.")
    headers = {name: _best_header(_sheet_rows(*sheet), score) for name, sheet in sheets.items()}
    best = max(headers, key=headers.__getitem__)
    reports = [name for name in headers if headers[name].score >= 3] or [best]
    others = [name for name in names if name not in reports]
    notes = [f"The other sheets, {shown(others)}, were not read."] if others else []
    return [
        _table(f"sheet {shown(name)}", _sheet_rows(*sheets[name]), headers[name], notes)
        for name in reports
    ]


def _sheet_rows(sheet: Any, merged_ranges: list[Any]) -> Iterator[Row]:
    """Yield a sheet's rows as text. A name in a cell merged downwards counts for all its rows."""
    if sheet.start is None:
        return
    left = sheet.start[1]
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in merged_ranges:
        merged.setdefault(top, []).append((column, bottom))
    carried: dict[int, tuple[str, int]] = {}
    for number, values in enumerate(sheet.iter_rows()):
        cells = [""] * left + [_cell_text(value) for value in values]
        for column, (name, bottom) in carried.items():
            if number <= bottom:
                cells[column] = name
        for column, bottom in merged.get(number, ()):
            if column < len(cells) and read_numeral(cells[column]) is None:
                carried[column] = cells[column], bottom
        yield number + 1, cells


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else Stored(value)
    return str(value)
