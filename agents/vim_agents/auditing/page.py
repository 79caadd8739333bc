"""An audit as one HTML page that needs no other file and runs no script."""

import base64
from importlib import resources

import jinja2
import numpy as np
from matplotlib.axes import Axes

from vim_agents.auditing.results import Audit, BidderAudit
from vim_agents.auditing.wording import EXAMPLE_HEADERS, example_caption, example_rows
from vim_env.base import figures


def render_page(result: Audit) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["figure"] = lambda number: f"{number + 0.0:.4g}"
    template = (resources.files("vim_agents.auditing") / "page.html").read_text("utf-8")
    return environment.from_string(template).render(
        audit=result,
        charts=_charts,
        example_headers=EXAMPLE_HEADERS,
        example_rows=example_rows,
        example_caption=example_caption,
    )


def _charts(bidder: BidderAudit) -> str:
    figure = figures.new_figure(10, 3.6)
    for draw, axes in zip((_gains, _curves, _reports), figure.subplots(1, 3), strict=True):
        draw(axes, bidder)
        axes.tick_params(labelsize="small")
    drawn = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    named = {label: line for label, line in drawn.items() if not label.startswith("_")}
    figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=6, frameon=False)
    return "data:image/png;base64," + base64.b64encode(figures.as_bytes(figure, "png")).decode()


def _gains(axes: Axes, bidder: BidderAudit) -> None:
    for at, each in enumerate(bidder.adversaries):
        axes.errorbar(at, each.gain, each.high - each.gain, fmt="o", capsize=5, color=f"C{at}")
    kinds = [figures.literal(each.kind) for each in bidder.adversaries]
    axes.set_xticks(range(len(kinds)), kinds)
    axes.set(title="Gain over truth, in the test", xlim=(-0.6, len(kinds) - 0.4))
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
    axes.axline((theta[0], theta[0]), slope=1, color="0.5", linewidth=1, label="truth")
    axes.plot(theta, later, "x", color="C9", markersize=3, alpha=0.6, label="round 1")
    axes.plot(theta, first, ".", color="C4", markersize=4, label="first report")
    title = f"Reports of {figures.literal(bidder.best.kind)}"
    axes.set(title=title, xlabel="true θ", ylabel="reported θ")


def _levels(axes: Axes, bidder: BidderAudit) -> None:
    axes.axhline(0, color="0.5", linewidth=1)
    if bidder.exact_gain is not None:
        axes.axhline(bidder.exact_gain, color="C3", linestyle="--", label="exact best gain")
