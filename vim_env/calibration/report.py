"""Read a report's rows of data, and account for every other row."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError
from vim_env.calibration.account import Tally
from vim_env.calibration.columns import choose_columns, header_score
from vim_env.calibration.figures import Cell, marks_proved, settle
from vim_env.calibration.leaves import find_leaves
from vim_env.calibration.meanings import mixed_counts, money_passed_over
from vim_env.calibration.oddities import odd_figures, odd_rows, require_plausible
from vim_env.calibration.rows import RowReader
from vim_env.calibration.tables import open_table

_SAMPLE_ROWS = 1000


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
    with open_table(path, lambda cells: header_score(cells, asked), encoding, sheet) as table:
        try:
            columns = choose_columns(table.header, asked)
        except InputError as error:
            raise InputError(" ".join([str(error), *table.notes])) from None
        sample = list(islice(table.rows, _SAMPLE_ROWS))
        reader = RowReader(columns, sample)
        for line, _ in table.titles:
            reader.skipped["above the header"].add(line)
        reader.read(chain(sample, table.rows))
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
    used, doubts = find_leaves(reader, figures)
    lines = np.array(reader.lines)[used]
    figures = {role: values[used] for role, values in figures.items()}
    require_plausible(figures, lines, columns)

    notes = [*table.notes, *columns.notes, *mixed_counts(columns, reader.texts, figures, used)]
    if "value" not in asked and not np.nansum(figures.get("value", 0)) > 0:
        notes += money_passed_over(columns, sample)
    notes += [*settled, *odd_rows(reader, used), *doubts, *odd_figures(figures, lines, columns)]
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
