"""Notes on a report's odd columns, rows and figures, and errors for what is impossible."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.errors import InputError
from vim_env.calibration.reading.account import Tally, listed
from vim_env.calibration.reading.columns import COSTS, COUNTS, Columns, flag
from vim_env.calibration.reading.names import is_not_money, names_a_currency, roles_of
from vim_env.calibration.reading.numerals import is_blank, read_numeral
from vim_env.calibration.reading.rows import NO_NAME, RowReader
from vim_env.calibration.reading.tables import Row
from vim_env.calibration.totals.labels import BLANK, TextColumn
from vim_env.model.files.syntax import shown

MAX_FIGURE = 1e15  # Not far beyond it, floats no longer hold every whole number.

_KINDS_SHOWN = 4
_COLUMNS_SHOWN = 12
_MIXTURES = {"clicks": "video views and engagements", "conversions": "reach, clicks or engagements"}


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
    lines = np.array(reader.lines)[used]
    groups = np.array(reader.groups)[used]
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


def mixed_counts(
    columns: Columns, texts: Sequence[TextColumn], figures: Mapping[str, Floats], used: Bools
) -> Iterator[str]:
    """Say what "Interactions" or "Results" count, from the column beside them that tells."""
    for role, mixture in _MIXTURES.items():
        name = columns.name(role)
        match = roles_of(name).get(role)
        if match is None or not match.mixed:
            continue
        teller = next((each for each in texts if f"{role}_kind" in roles_of(each.name)), None)
        fix = f"or choose another column with {flag(role)}"
        if teller is None:
            yield (
                f"{shown(name)} was counted as {role}, but may include {mixture}, and no column "
                f"tells. Check the campaigns' goals, {fix}."
            )
            continue
        codes = np.frombuffer(teller.codes, np.int64)[used].clip(BLANK)
        counts = np.bincount(codes, np.nan_to_num(figures[role]))
        kinds = sorted(np.flatnonzero(counts).tolist(), key=lambda code: -counts[code])
        if all(_is_plainly(role, teller.texts[code]) for code in kinds):
            continue
        parts = [f"{shown(teller.texts[code])} {counts[code]:,.0f}" for code in kinds]
        if len(kinds) == 1:
            yield (
                f"{shown(name)} was counted as {role}, and {shown(teller.name)} says that all are "
                f"{shown(teller.texts[kinds[0]])}. If those are not {role}, choose another column "
                f"with {flag(role)}."
            )
        else:
            yield (
                f"{shown(name)} mixes unlike things, as {shown(teller.name)} shows: "
                f"{listed(parts, _KINDS_SHOWN)}. All were counted as {role}, so the groups' rates "
                f"cannot be compared. Export campaigns of one kind, {fix}."
            )


def _is_plainly(role: str, kind: str) -> bool:
    """Is this kind of interaction or result what the role means, as "Clicks" or "Purchases" is?"""
    match = roles_of(kind).get(role)
    return match is not None and match.tier <= 1


def money_passed_over(columns: Columns, sample: Sequence[Row]) -> Iterator[str]:
    """Name the unknown columns that may hold money, for a report that gives no value.

    Where the cost is missing too, any unknown column of numbers may. Otherwise it takes a currency
    or a fraction to suggest money.
    """
    any_number = columns.at.keys().isdisjoint(COSTS)
    marked = []
    unmarked = []
    for at, name in enumerate(columns.header):
        if at in columns.at.values() or roles_of(name) or is_not_money(name):
            continue
        cells = [row[at] for _, row in sample if at < len(row) and not is_blank(row[at])]
        numbers = [number for number in map(read_numeral, cells) if number and number.value]
        if not numbers or 2 * sum(read_numeral(cell) is None for cell in cells) > len(cells):
            continue
        if names_a_currency(name) or any(number.currency for number in numbers):
            marked.append(shown(name))
        elif any_number or any(number.mark for number in numbers):
            unmarked.append(shown(name))
    if names := [*marked, *unmarked]:
        yield (
            "Passed over, as their names are not known, though they may hold money: "
            f"{listed(names, _COLUMNS_SHOWN)}. Name what conversions earned with --value, or what "
            "was spent with --cost."
        )
