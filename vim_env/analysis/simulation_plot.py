"""A picture of `simulate`'s result."""

from matplotlib.figure import Figure

from vim_env.analysis.simulate import CAVEAT, Simulation
from vim_env.base.figures import literal, new_figure


def plot_simulation(simulation: Simulation) -> Figure:
    rows, bound = simulation.mechanisms, simulation.revenue_bound
    figure = new_figure(8, 1.7 + 0.4 * len(rows))
    revenue, welfare = figure.subplots(1, 2, sharey=True, sharex=True)
    for axes, name, colour in (revenue, "revenue", "C0"), (welfare, "welfare", "C2"):
        estimates = [getattr(row, name) for row in rows]
        means, errors = [each.mean for each in estimates], [e.high - e.mean for e in estimates]
        bars = axes.barh(range(len(rows)), means, xerr=errors, color=colour, height=0.6)
        axes.bar_label(bars, fmt="%.4g", label_type="center", color="white")
        axes.set_xlabel(f"discounted {name}, with {simulation.confidence:.0%} intervals")
    revenue.axvspan(bound.low, bound.high, color="C3", alpha=0.2)
    revenue.axvline(
        bound.mean, color="C3", label=f"bound for truthful mechanisms: {bound.mean:.4g}"
    )
    revenue.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    revenue.set_yticks(range(len(rows)), [literal(row.mechanism) for row in rows])
    revenue.invert_yaxis()
    figure.suptitle(f"{literal(simulation.scenario)}. {CAVEAT}", fontsize="medium")
    return figure
