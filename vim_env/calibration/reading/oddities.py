"""Notes on what is odd in a report's rows of data, and errors for what is impossible."""

import unicodedata
from collections.abc import Iterator, Mapping

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.errors import InputError
from vim_env.calibration.reading.account import Tally
from vim_env.calibration.reading.columns import COUNTS, Columns, flag
from vim_env.calibration.reading.numerals import is_blank
from vim_env.calibration.reading.rows import NO_NAME, RowReader
from vim_env.model.files.syntax import shown

MAX_FIGURE = 1e15


def require_plausible(figures: Mapping[str, Floats], lines: Ints, columns: Columns) -> None:
    """Refuse negative counts, absurd figures, and a report with no impressions or no clicks."""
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


def odd_figures(figures: Mapping[str, Floats], lines: Ints, columns: Columns) -> Iterator[str]:
    """Yield a note for each kind of figure that is possible, but may be a slip."""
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


def odd_rows(reader: RowReader, used: Bools) -> Iterator[str]:
    """Yield notes on nameless, ragged and repeated rows, and on mixed spellings and currencies."""
    lines, groups = np.array(reader.lines)[used], np.array(reader.groups)[used]
    if len(unnamed := lines[groups == reader.names.get(NO_NAME, -1)]):
        yield f"No name, so grouped as {NO_NAME!r}: {Tally.of(unnamed)}."
    if reader.ragged.rows:
        yield f"More or fewer cells than most rows, so check their columns: {reader.ragged}."
    _, firsts = np.unique(np.array(reader.digests)[used], return_index=True)
    if len(firsts) < len(lines):
        yield f"The same as an earlier row, and counted: {Tally.of(np.delete(lines, firsts))}."
    for names in (reader.names, *(known for known, _ in reader.parents.values())):
        spellings: dict[str, str] = {}
        for name in names:
            spelling = unicodedata.normalize("NFKC", name).casefold().strip(".,;")
            if (twin := spellings.setdefault(spelling, name)) != name:
                yield f"Names that are nearly the same stay apart: {shown(twin)} and {shown(name)}."
                break
    for found in (reader.currencies, *(column.currencies for column in reader.figures.values())):
        if len(named := sorted(each for each in found if not is_blank(each))) > 1:
            yield f"Amounts in {shown(named)} were added up as if in one currency."
            break
