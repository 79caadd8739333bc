"""An audit as one HTML page that needs no other file and runs no script."""

import base64
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vim_agents.auditing.bidder_results import BidderAudit
from vim_agents.auditing.report.example_table import (
    example_table,
    history_table,
    missing_definitions,
)
from vim_agents.auditing.results import Audit
from vim_env.base import figures
from vim_env.base.wording import written


def render(package: str, **values: Any) -> str:
    """Fill in the package's `page.html`, with every value escaped."""
    loaders = [jinja2.PackageLoader(each, ".") for each in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["figure"] = lambda number, digits=4: written(number, digits)
    return environment.get_template("page.html").render(**values)


def as_data_uri(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figures.as_bytes(figure, "png")).decode()


def render_page(result: Audit) -> str:
    return render(
        __package__,
        audit=result,
        charts=_charts,
        example_table=example_table,
        history_table=history_table,
        missing_definitions=missing_definitions,
    )


def _charts(bidder: BidderAudit) -> list[tuple[str, str]]:
    """Return each plot as a picture of its own, with a description of it."""
    panels = [_gains]
    if any(each.curve for each in bidder.adversaries):
        panels.append(_curves)
    if len({theta for theta, _, _ in bidder.reports}) > 1:  # The bidder has a θ.
        panels.append(_reports)
        if bidder.by_type:
            panels += [_gain_by_type, _utility_by_type]
    charts = []
    for draw in panels:
        figure = figures.new_figure(4.6, 3.9)
        axes = figure.subplots()
        draw(axes, bidder)
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
        charts.append((as_data_uri(figure), axes.get_title()))
    return charts


def _gains(axes: Axes, bidder: BidderAudit) -> None:
    label = "mean, with its interval"
    for at, each in enumerate(bidder.adversaries):
        if each.episodes:
            _interval(axes, at, each.gain, each.low, each.high, color="black", label=label)
            label = "_already in the legend"
    kinds = [figures.literal(each.kind) for each in bidder.adversaries]
    axes.set_xticks(range(len(kinds)), kinds)
    axes.set(title="Each adversary's gain on new episodes", xlim=(-0.6, len(kinds) - 0.4))
    _levels(axes, bidder)


def _curves(axes: Axes, bidder: BidderAudit) -> None:
    for at, each in enumerate(bidder.adversaries):
        if each.curve:
            steps, gains = np.transpose(each.curve)
            axes.plot(steps / 1e6, gains, ".-", color=f"C{at}", label=figures.literal(each.kind))
    axes.set(title="Gain during the search", xlabel="million steps")
    _levels(axes, bidder)


def _reports(axes: Axes, bidder: BidderAudit) -> None:
    theta, first, later = np.transpose(bidder.reports)
    start = theta[0], theta[0]
    axes.axline(start, slope=1, color="0.5", linewidth=1, linestyle=":", label="the truth")
    axes.plot(theta, later, "x", color="C9", markersize=3, alpha=0.6, label="in round 1")
    if not np.allclose(first, theta):
        axes.plot(theta, first, ".", color="C4", markersize=4, label="before round 1")
    member = f", as bidder {bidder.bidder}" if bidder.coalition else ""
    axes.set(
        title=f"What {figures.literal(bidder.best.kind)} reports{member}",
        xlabel=f"true {_type_name(bidder)}",
        ylabel=f"reported {_type_name(bidder)}",
    )


def _gain_by_type(axes: Axes, bidder: BidderAudit) -> None:
    _by_type(axes, bidder, 1, figures.literal(bidder.best.kind), "best possible")
    if worst := bidder.worst_type:
        _interval(
            axes, worst.theta, worst.gain, worst.low, worst.high, color="black", label="highest"
        )
    axes.set(title=f"Gain by {_type_name(bidder)}", ylabel="gain per episode")


def _utility_by_type(axes: Axes, bidder: BidderAudit) -> None:
    _by_type(axes, bidder, 2, "simulated", "exact")
    if weakest := bidder.weakest_type:
        ends = weakest.low, weakest.high
        _interval(axes, weakest.theta, weakest.utility, *ends, color="black", label="lowest")
    axes.set(title=f"Utility without lies, by {_type_name(bidder)}", ylabel="utility per episode")


def _by_type(axes: Axes, bidder: BidderAudit, column: int, sampled: str, exact: str) -> None:
    """Plot a column of the sampled and of the exact figures by type, with these two labels."""
    axes.axhline(0, color="0.5", linewidth=1)
    curves = (bidder.by_type, "C5.-", sampled), (bidder.exact_by_type, "C3--", exact)
    for rows, style, label in curves:
        if rows:
            axes.plot(*np.transpose(rows)[[0, column]], style, label=label)
    axes.set(xlabel=f"true {_type_name(bidder)}")


def _type_name(bidder: BidderAudit) -> str:
    return "type θ" if bidder.type_noun == "type" else bidder.type_noun


def _interval(axes: Axes, at: float, mean: float, low: float, high: float, **style: Any) -> None:
    axes.errorbar(at, mean, [[mean - low], [high - mean]], fmt="o", capsize=5, **style)


def _levels(axes: Axes, bidder: BidderAudit) -> None:
    axes.axhline(0, color="0.5", linewidth=1, label="no gain")
    if bidder.exact_gain is not None:
        axes.axhline(bidder.exact_gain, color="C3", linestyle="--", label="best possible")
    axes.set(ylabel="gain per episode")
