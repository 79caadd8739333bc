"""Say where a report's columns may not mean what the fit takes them to mean."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from vim_env.base.arrays import Bools, Floats
from vim_env.calibration.reading.columns import Columns, flag
from vim_env.calibration.reading.names import is_not_money, names_a_currency, roles_of
from vim_env.calibration.reading.numerals import is_blank, read_numeral
from vim_env.calibration.reading.tables import Row
from vim_env.calibration.totals.labels import BLANK, TextColumn
from vim_env.model.files.syntax import shown

_KINDS_SHOWN, _COLUMNS_SHOWN = 4, 12
_MIXTURES = {"clicks": "video views and engagements", "conversions": "reach, clicks or engagements"}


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
        listed = ", ".join(parts[:_KINDS_SHOWN]) + ", ..." * (len(parts) > _KINDS_SHOWN)
        if len(kinds) == 1:
            yield (
                f"{shown(name)} was counted as {role}, and {shown(teller.name)} says that all are "
                f"{shown(teller.texts[kinds[0]])}. If those are not {role}, choose another column "
                f"with {flag(role)}."
            )
        else:
            yield (
                f"{shown(name)} mixes unlike things, as {shown(teller.name)} shows: {listed}. All "
                f"were counted as {role}, so the groups' rates cannot be compared. Export "
                f"campaigns of one kind, {fix}."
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
    any_number = not {"cost", "cost_per_conversion"} & set(columns.at)
    marked, unmarked = [], []
    for at, name in enumerate(columns.header):
        if at in columns.at.values() or roles_of(name) or is_not_money(name):
            continue
        cells = [row[at] for _, row in sample if at < len(row) and not is_blank(row[at])]
        numbers = [number for number in map(read_numeral, cells) if number and number.value]
        if not numbers or 2 * sum(read_numeral(cell) is None for cell in cells) > len(cells):
            continue
        if names_a_currency(name) or any(number.currency for number in numbers):
            marked.append(name)
        elif any_number or any(number.mark for number in numbers):
            unmarked.append(name)
    if names := [*marked, *unmarked]:
        listed = ", ".join(map(shown, names[:_COLUMNS_SHOWN]))
        yield (
            f"Passed over, as their names are not known, though they may hold money: {listed}"
            f"{', ...' * (len(names) > _COLUMNS_SHOWN)}. Name what conversions earned with "
            "--value, or what was spent with --cost."
        )
