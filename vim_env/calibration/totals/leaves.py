"""Pick out a report's leaves: the rows of data, without the subtotals and totals over them."""

from collections.abc import Mapping

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.calibration.reading.account import Tally
from vim_env.calibration.reading.columns import COUNTS
from vim_env.calibration.reading.groups import carried_down
from vim_env.calibration.reading.names import roles_of
from vim_env.calibration.reading.oddities import MAX_FIGURE
from vim_env.calibration.reading.rows import NO_NAME, RowReader
from vim_env.calibration.totals.labels import ALL, Label
from vim_env.calibration.totals.subtotals import Pivot, find_subtotals
from vim_env.calibration.totals.total_rows import Shape, Suspect, find_totals


def find_leaves(reader: RowReader, figures: Mapping[str, Floats]) -> tuple[Bools, list[str]]:
    """Return which rows are data, and notes. The others are added to the reader's `skipped`.

    Subtotals go first, as they would hide that a grand total is the sum of the rest.
    """
    lines = np.array(reader.lines)
    suspects = reader.suspects
    groups = np.array(reader.groups)
    groups[groups == reader.names.get(NO_NAME, -1)] = -1
    labelled = np.zeros(len(lines), dtype=np.bool_)
    labelled[[each.row for each in suspects if each.label or not each.named]] = True
    table = np.column_stack([figures[r] for r in (*COUNTS, "value", "cost") if r in figures])
    table.clip(-MAX_FIGURE, MAX_FIGURE, out=table)  # Worse is refused later, if the row is data.
    clicks = roles_of(reader.columns.name("clicks")).get("clicks")
    unique = clicks is not None and clicks.unique
    additive = table
    if unique and any(ALL in column.codes for column in reader.texts):
        # Unique clicks do not add up, so impressions alone must prove a row with "All" a subtotal.
        additive = table[:, [0, 0, *range(2, table.shape[1])]]
    pivot = Pivot(lines, additive, groups, labelled, reader.texts, reader.by)
    is_subtotal, doubtful_subtotals, notes = find_subtotals(pivot)
    used = ~is_subtotal
    if is_subtotal.any():
        reader.skipped["subtotals"] = Tally.of(lines[is_subtotal])
        if len(renamed := _carry_names_down(reader, groups, suspects, used)):
            notes.append(f"No name, so given that of the row above: {Tally.of(lines[renamed])}.")
            named = set(renamed.tolist())
            suspects = [each for each in suspects if each.row not in named]

    rest = np.flatnonzero(used)
    place = np.cumsum(used) - 1
    suspects = [each._replace(row=int(place[each.row])) for each in suspects if used[each.row]]
    is_total, doubts = find_totals(table[rest, :3], groups[rest], suspects, lines[rest], unique)
    used[rest[is_total]] = False
    if is_total.any():
        reader.skipped["totals"] = Tally.of(lines[rest[is_total]])
    doubtful = np.union1d(rest[doubts], doubtful_subtotals)
    if len(doubtful := doubtful[used[doubtful]]):
        notes.append(
            f"Looks like a total but was read as data: {Tally.of(lines[doubtful])}. Delete any "
            "that is a total."
        )
    return used, notes


def _carry_names_down(
    reader: RowReader, groups: Ints, suspects: list[Suspect], used: Bools
) -> Ints:
    """Name the rows of a pivot table that writes each name only once. Return those rows."""
    filled = carried_down(groups)
    rows = [
        row
        for row, label, shape, _ in suspects
        if used[row] and filled[row] >= 0
        if groups[row] < 0 and label == Label.NONE and shape != Shape.BARE
    ]
    for row in rows:
        reader.groups[row] = groups[row] = filled[row]
    return np.array(rows, dtype=np.int64)
