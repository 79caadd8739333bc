"""A picture of `simulate`'s result."""

import re
import textwrap

from matplotlib.figure import Figure

from vim_env.analysis.simulate import Simulation
from vim_env.base.figures import label, new_figure


def plot_simulation(simulation: Simulation) -> Figure:
    """Draw each mechanism's revenue and welfare as bars, with the bound on truthful revenue."""
    rows = simulation.mechanisms
    bound = simulation.revenue_bound
    names = [label(_without_folders(row.mechanism, simulation), lines=3) for row in rows]
    lines = [line for name in names for line in name.split("\n")]
    row_height = 0.4 if len(lines) == len(rows) else 0.6
    figure = new_figure(7.5 + 0.08 * max(map(len, lines)), 1.9 + row_height * len(rows))
    revenue, welfare = figure.subplots(1, 2, sharey=True, sharex=True)
    for axes, name, colour in (revenue, "revenue", "C0"), (welfare, "welfare", "C2"):
        estimates = [getattr(row, name) for row in rows]
        means = [each.mean for each in estimates]
        errors = [e.high - e.mean for e in estimates]
        bars = axes.barh(range(len(rows)), means, xerr=errors, color=colour, height=0.6)
        axes.bar_label(bars, fmt="%.4g", label_type="center", color="white")
        axes.set_xlabel(f"discounted {name}, with {simulation.confidence:.0%} intervals")
    if bound is not None:
        revenue.axvspan(bound.low, bound.high, color="C3", alpha=0.2)
        size = f"{bound.mean:.4g} ± {bound.high - bound.mean:.2g}"
        revenue.axvline(bound.mean, color="C3", label=f"bound for truthful mechanisms: {size}")
        revenue.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    revenue.set_yticks(range(len(rows)), names)
    revenue.invert_yaxis()
    figure.suptitle(
        f"{label(simulation.scenario, 60, 1)}\n{textwrap.fill(simulation.note, 90)}",
        fontsize="medium",
    )
    return figure


def _without_folders(mechanism: str, simulation: Simulation) -> str:
    """Drop the leading folders of a mechanism's path, as far as it stays unlike the others."""
    others = {row.mechanism for row in simulation.mechanisms} - {mechanism}
    path = mechanism.partition(".py:")[0] if ".py:" in mechanism else ""
    for folder_end in reversed(list(re.finditer(r"[/\\]", path))):
        if not any(other.endswith(mechanism[folder_end.start() :]) for other in others):
            short = mechanism[folder_end.end() :]
            return mechanism if short in others else short
    return mechanism
