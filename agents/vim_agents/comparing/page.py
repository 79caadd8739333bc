"""A comparison as a plot, and as one HTML page that holds it."""

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from vim_agents.auditing.report.page import as_data_uri, render
from vim_agents.comparing.results import (
    HEADERS,
    BestGain,
    Comparison,
    LowestUtility,
    gain_cell,
    shown_mean,
)
from vim_env.analysis import verdicts
from vim_env.base import figures
from vim_env.base.wording import written

_FIELDS = ("revenue", "welfare", "lone_gain", "pair_gain", "lowest_utility")


_RED = "#e88"
_BLUE = "#8bd"


def render_page(result: Comparison) -> str:
    chart = as_data_uri(plot(result))
    return render("vim_agents.comparing", result=result, chart=chart, headers=HEADERS)


def plot(result: Comparison) -> Figure:
    """One panel for each column, all on one scale of money. Red marks what is proven wrong."""
    rows = result.mechanisms
    figure = figures.new_figure(11, 1.6 + 0.5 * len(rows))
    panels = figure.subplots(1, len(_FIELDS), sharey=True, sharex=True)
    for axes, field, title in zip(panels, _FIELDS, HEADERS[1:], strict=True):
        axes.axvline(0, color="0.5", linewidth=1)
        axes.set_title(title, fontsize="medium")
        for at, estimate in enumerate(getattr(row, field) for row in rows):
            if isinstance(estimate, BestGain) and estimate.verdict != verdicts.VIOLATION:
                axes.text(
                    0, at, f" {gain_cell(estimate)}", va="center", fontsize="small", color="0.35"
                )
            elif estimate is not None:
                loses = isinstance(estimate, LowestUtility) and estimate.stays_away
                colour = _RED if loses or isinstance(estimate, BestGain) else _BLUE
                errors = [[estimate.mean - estimate.low], [estimate.high - estimate.mean]]
                axes.barh(at, estimate.mean, 0.6, xerr=errors, color=colour)
                axes.text(0, at, f" {written(shown_mean(estimate))}", va="center", fontsize="small")
    panels[0].set_yticks(range(len(rows)), [figures.label(row.mechanism, 24) for row in rows])
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    figure.supxlabel("discounted amount for each episode", fontsize="medium")
    keys = [
        Patch(color=_BLUE, label="with truthful bidders"),
        Patch(color=_RED, label="a proven flaw: a lie pays, or a bidder would stay away"),
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False)
    return figure
