"""What a conversion is worth to each group, which becomes the mean of its θ."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats
from vim_env.calibration.reading.report import Report
from vim_env.model.files.syntax import shown

DEFAULT_VALUE = 1.0
FEW_CONVERSIONS = 5

_SOURCES = {
    "value": "the value per conversion in {} (measured)",
    "cost": "the cost per conversion from {} (assumed to equal its value)",
    "cost_per_conversion": "the cost per conversion in {} (assumed to equal its value)",
}


class Values(NamedTuple):
    """The mean for each group asked about, where the means come from, and their weak points."""

    means: list[float]
    source: str
    notes: list[str]


def conversion_values(report: Report, kept: Sequence[int], given: float | None) -> Values:
    """Take the value `given`, else the report's value, else its cost, else a default."""
    conversions = report.figures["conversions"]
    counts = np.bincount(report.groups, conversions).astype(np.float64)
    if given is not None:
        source = f"the {given:g} given as --value-per-conversion (assumed)"
        return Values([given] * len(kept), source, [])
    for role, source in _SOURCES.items():
        if role not in report.figures or not counts.any():
            continue
        amounts = report.figures[role] * (conversions if role == "cost_per_conversion" else 1)
        sums = np.where(counts > 0, np.bincount(report.groups, amounts), 0.0)
        if (overall := sums.sum() / counts.sum()) > 0:
            # The market's average counts as one more conversion of each group.
            means = ((np.maximum(sums, 0) + overall) / (counts + 1))[kept]
            names = [report.names[group] for group in kept]
            if role == "value":
                notes = _unmeasured(names, counts[kept], sums[kept])
            else:
                means, notes = _capped(names, counts[kept], means)
            return Values(means.tolist(), source.format(shown(report.columns[role])), notes)
    source = (
        f"a default of {DEFAULT_VALUE:g} (assumed: no value or cost per conversion was read; "
        "--value, --cost or --value-per-conversion gives one)"
    )
    return Values([DEFAULT_VALUE] * len(kept), source, [])


def _unmeasured(names: Sequence[str], counts: Floats, sums: Floats) -> list[str]:
    return _notes(
        names,
        ("No conversions, so θ is the market's average, not measured", counts == 0),
        (
            "Conversions but no value, so θ is near 0; check its tracking",
            (counts > 0) & (sums <= 0),
        ),
    )


def _capped(names: Sequence[str], counts: Floats, means: Floats) -> tuple[Floats, list[str]]:
    """Keep a group that spends and hardly converts from seeming to value a conversion most."""
    none, many = counts < 1, counts >= FEW_CONVERSIONS
    highest = means[many].max() if many.any() else np.inf
    few = ~none & (means > highest)
    means = np.minimum(means, highest)
    means[none] = (means if none.all() else means[~none]).min()
    return means, _notes(
        names,
        (
            "No conversions, and spending without converting is no sign of high value, so θ is set "
            "to the lowest of the bidders'",
            none,
        ),
        (
            f"Under {FEW_CONVERSIONS} conversions, too few to show a high value from cost, so θ is "
            "lowered to the highest of the other bidders'",
            few,
        ),
    )


def _notes(names: Sequence[str], *findings: tuple[str, Bools]) -> list[str]:
    return [
        f"{what}: {', '.join(map(shown, compress(names, groups)))}."
        for what, groups in findings
        if groups.any()
    ]
