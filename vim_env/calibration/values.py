"""What a conversion is worth to each group, which becomes the mean of its θ."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from vim_env.base.arrays import Bools, Floats
from vim_env.calibration.reading.report import Report
from vim_env.model.files.syntax import shown

DEFAULT_VALUE = 1.0
FEW_CONVERSIONS = 5  # More would cap real high values; fewer would let bad luck pass for one.

_SOURCES = {
    "value": "the value per conversion in {} (measured)",
    "cost": "the cost per conversion from {} (assumed to equal its value)",
    "cost_per_conversion": "the cost per conversion in {} (assumed to equal its value)",
}


def conversion_values(
    report: Report, kept: Sequence[int], given: float | None
) -> tuple[list[float], str, list[str]]:
    """Return the mean for each group `kept`, where the means come from, and their weak points.

    Take the value `given`, else the report's value, else its cost, else a default.
    """
    conversions = report.figures["conversions"]
    counts = np.bincount(report.groups, conversions).astype(np.float64)
    if given is not None:
        source = f"the {given:g} given as --value-per-conversion (assumed)"
        return [given] * len(kept), source, []
    for role, source in _SOURCES.items():
        if role not in report.figures or not counts.any():
            continue
        amounts = report.figures[role] * (conversions if role == "cost_per_conversion" else 1)
        sums = np.where(counts > 0, np.bincount(report.groups, amounts), 0.0)
        if (overall := sums.sum() / counts.sum()) > 0:
            # The market's average counts as one more conversion of each group.
            means = ((np.maximum(sums, 0) + overall) / (counts + 1))[kept]
            if role == "value":
                doubts = _unmeasured(counts[kept], sums[kept])
            else:
                means, doubts = _capped(counts[kept], means)
            names = [shown(report.names[group]) for group in kept]
            notes = [
                f"{what}: {', '.join(compress(names, groups))}."
                for what, groups in doubts.items()
                if groups.any()
            ]
            return means.tolist(), source.format(shown(report.columns[role])), notes
    source = (
        f"a default of {DEFAULT_VALUE:g} (assumed: no value or cost per conversion was read; "
        "--value, --cost or --value-per-conversion gives one)"
    )
    return [DEFAULT_VALUE] * len(kept), source, []


def _unmeasured(counts: Floats, sums: Floats) -> dict[str, Bools]:
    return {
        "No conversions, so θ is the market's average, not measured": counts == 0,
        "Conversions but no value, so θ is near 0; check its tracking": (counts > 0) & (sums <= 0),
    }


def _capped(counts: Floats, means: Floats) -> tuple[Floats, dict[str, Bools]]:
    """Keep a group that spends and hardly converts from seeming to value a conversion most."""
    none = counts < 1
    many = counts >= FEW_CONVERSIONS
    highest = means[many].max() if many.any() else np.inf
    few = ~none & (means > highest)
    means = np.minimum(means, highest)
    means[none] = (means if none.all() else means[~none]).min()
    return means, {
        "No conversions, and spending without converting is no sign of high value, so θ is set to "
        "the lowest of the bidders'": none,
        f"Under {FEW_CONVERSIONS} conversions, too few to show a high value from cost, so θ is "
        "lowered to the highest of the other bidders'": few,
    }
