"""Read a report's rows of data, and account for every other row."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice
from pathlib import Path

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError
from vim_env.calibration.reading.account import Tally
from vim_env.calibration.reading.columns import COUNTS, choose_columns, header_score
from vim_env.calibration.reading.figures import Entry, marks_proved, settle
from vim_env.calibration.reading.groups import form_groups
from vim_env.calibration.reading.oddities import (
    mixed_counts,
    money_passed_over,
    odd_figures,
    odd_rows,
    require_plausible,
)
from vim_env.calibration.reading.rows import NO_NAME, RowReader
from vim_env.calibration.reading.tables import Table, open_tables
from vim_env.calibration.totals.leaves import find_leaves
from vim_env.model.files.loading import prefixed
from vim_env.model.files.syntax import shown

_SAMPLE_ROWS = 1000  # These show what each column holds. More would catch rarer cells, slowly.
_ROUNDING = 0.001  # The share by which a sum of money may move when its rows are rounded.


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
    """Read a report, or raise `InputError`. `asked` has the user's choice of columns, by role."""
    with open_tables(path, lambda cells: header_score(cells, asked), encoding, sheet) as tables:
        if len(tables) == 1:
            return _read_table(tables[0], asked, decimal)
        try:
            reports = {}
            for table in tables:
                with prefixed(f"On {table.form}, "):
                    reports[table.form] = _read_table(table, asked, decimal)
            return _fullest_of_agreeing(reports)
        except InputError as error:
            sheets = " or ".join(table.form.removeprefix("sheet ") for table in tables)
            raise InputError(
                f"the report could be on sheet {sheets}; say which with --sheet. {error}"
            ) from None


def _fullest_of_agreeing(reports: Mapping[str, Report]) -> Report:
    """Return the most detailed of a workbook's sheets, or raise `InputError` if two differ."""
    for (one, first), (other, second) in combinations(reports.items(), 2):
        # Sheets at two levels, or with names left out, can be compared only as wholes.
        by_group = first.columns.get("by") == second.columns.get("by")
        by_group &= NO_NAME not in (*first.names, *second.names)
        for role in (role for role in first.figures if role in second.figures):
            ours, theirs = (_sums(report, role, by_group) for report in (first, second))
            for name in {**ours, **theirs}:
                a = ours.get(name, 0)
                b = theirs.get(name, 0)
                if not math.isclose(a, b, rel_tol=0 if role in COUNTS else _ROUNDING, abs_tol=0.5):
                    raise InputError(
                        f"They differ in the {role} of {name}: {a:,.10g} on {one}, and "
                        f"{b:,.10g} on {other}."
                    )
    best = max(
        reports.values(),
        key=lambda each: (
            NO_NAME not in each.names,
            len(each.figures),
            len(each.groups),
            -len(each.notes),
        ),
    )
    note = f"The totals of {' and '.join(reports)} agree, so one was used; --sheet chooses another."
    return replace(best, notes=[note, *best.notes])


def _sums(report: Report, role: str, by_group: bool) -> dict[str, float]:
    if role == "cost_per_conversion":  # A ratio, which has no sum.
        return {}
    sums = np.bincount(report.groups, report.figures[role])
    groups = zip(map(shown, report.names), sums.tolist(), strict=True) if by_group else ()
    return {"all rows": float(sums.sum()), **dict(groups)}


def _read_table(table: Table, asked: Mapping[str, str], decimal: str | None) -> Report:
    sample = list(islice(table.rows, _SAMPLE_ROWS))
    try:
        columns = choose_columns(table.header, asked, sample)
    except InputError as error:
        raise InputError(" ".join([str(error), *table.notes])) from None
    reader = RowReader(columns, sample)
    for line, _ in table.titles:
        reader.skipped["above the header"].add(line)
    reader.read(chain(sample, table.rows))
    if not reader.lines:
        raise InputError(
            "there are no rows with figures under the header. Export a period in which ads ran."
        )

    unread = (
        Entry(line, name, text)
        for line, cells in sample
        for at, (name, text) in enumerate(zip(columns.header, cells, strict=False))
        if at not in columns.at.values()
    )
    figures, settled = settle(reader.figures, marks_proved(unread), decimal)
    used, doubts = find_leaves(reader, figures)
    lines = np.array(reader.lines)[used]
    figures = {role: values[used] for role, values in figures.items()}
    require_plausible(figures, lines, columns)

    notes = [*table.notes, *columns.notes, *mixed_counts(columns, reader.texts, figures, used)]
    if "value" not in asked and not np.nansum(figures.get("value", 0)) > 0:
        notes += money_passed_over(columns, sample)
    notes += [*settled, *odd_rows(reader, used), *doubts, *odd_figures(figures, lines, columns)]
    names, groups, namesakes = form_groups(reader, used, merge="by" in asked)
    return Report(
        f"{table.form}, header on line {table.header_line}",
        {role: columns.name(role) for role in sorted(columns.at, key=columns.at.__getitem__)},
        names,
        groups,
        {role: np.nan_to_num(values) for role, values in figures.items()},
        dict(reader.skipped),
        [*notes, *namesakes],
    )
