"""An audit as one HTML page that needs no other file and runs no script."""

import base64
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vim_agents.auditing.bidder_results import BidderAudit
from vim_agents.auditing.report.example_table import (
    HISTORY_HEADERS,
    example_caption,
    example_headers,
    example_rows,
    history_rows,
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
        example_headers=example_headers,
        example_rows=example_rows,
        example_caption=example_caption,
        history_headers=HISTORY_HEADERS,
        history_rows=history_rows,
    )


def _charts(bidder: BidderAudit) -> str:
    panels = [_gains, _curves]
    if len({theta for theta, _, _ in bidder.reports}) > 1:  # The bidder has a θ.
        panels += [_reports, _gain_by_type, _utility_by_type][: 3 if bidder.by_type else 1]
    figure = figures.new_figure(10, 3.6 if len(panels) < 4 else 6.6)
    layout = ["ab", "abc", "", "aabbcc;dddeee"][len(panels) - 2]
    for draw, axes in zip(panels, figure.subplot_mosaic(layout).values(), strict=True):
        draw(axes, bidder)
        axes.tick_params(labelsize="small")
    drawn = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    named = {label: line for label, line in drawn.items() if not label.startswith("_")}
    figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=5, frameon=False)
    return as_data_uri(figure)


def _gains(axes: Axes, bidder: BidderAudit) -> None:
    for at, each in enumerate(bidder.adversaries):
        if each.episodes:
            _interval(axes, at, each.gain, each.low, each.high, color=f"C{at}")
    kinds = [figures.literal(each.kind) for each in bidder.adversaries]
    axes.set_xticks(range(len(kinds)), kinds)
    axes.set(title="Gain in the test", xlim=(-0.6, len(kinds) - 0.4))
    _levels(axes, bidder)


def _curves(axes: Axes, bidder: BidderAudit) -> None:
    for at, each in enumerate(bidder.adversaries):
        if each.curve:
            steps, gains = np.transpose(each.curve)
            axes.plot(steps / 1e6, gains, ".-", color=f"C{at}", label=figures.literal(each.kind))
    axes.set(title="Gain while learning", xlabel="million steps")
    _levels(axes, bidder)


def _reports(axes: Axes, bidder: BidderAudit) -> None:
    theta, first, later = np.transpose(bidder.reports)
    axes.axline(
        (theta[0], theta[0]), slope=1, color="0.5", linewidth=1, linestyle=":", label="true report"
    )
    axes.plot(theta, later, "x", color="C9", markersize=3, alpha=0.6, label="round 1")
    axes.plot(theta, first, ".", color="C4", markersize=4, label="first report")
    member = f", as bidder {bidder.bidder}" if bidder.coalition else ""
    title = f"Reports of {figures.literal(bidder.best.kind)}{member}"
    axes.set(title=title, xlabel="true θ", ylabel="reported θ")


def _gain_by_type(axes: Axes, bidder: BidderAudit) -> None:
    _by_type(axes, bidder, column=1)
    if worst := bidder.worst_type:
        _interval(axes, worst.theta, worst.gain, worst.low, worst.high, color="black")
    title = f"Gain of {figures.literal(bidder.best.kind)} by type; the worst type in black"
    axes.set(title=title, xlabel="true θ")


def _utility_by_type(axes: Axes, bidder: BidderAudit) -> None:
    _by_type(axes, bidder, column=2)
    if weakest := bidder.weakest_type:
        _interval(axes, weakest.theta, weakest.utility, weakest.low, weakest.high, color="black")
    axes.set(title="Utility without lies, by type; the weakest in black", xlabel="true θ")


def _by_type(axes: Axes, bidder: BidderAudit, column: int) -> None:
    axes.axhline(0, color="0.5", linewidth=1)
    for rows, style, label in (
        (bidder.by_type, "C5.-", "sampled"),
        (bidder.exact_by_type, "C3--", "exact"),
    ):
        if rows:
            axes.plot(*np.transpose(rows)[[0, column]], style, label=label)


def _interval(axes: Axes, at: float, mean: float, low: float, high: float, **style: Any) -> None:
    axes.errorbar(at, mean, [[mean - low], [high - mean]], fmt="o", capsize=5, **style)


def _levels(axes: Axes, bidder: BidderAudit) -> None:
    axes.axhline(0, color="0.5", linewidth=1)
    if bidder.exact_gain is not None:
        axes.axhline(bidder.exact_gain, color="C3", linestyle="--", label="exact")
