"""A training run as one HTML page: its curves, and what each bidder learned to report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vim_agents.auditing.report.page import as_data_uri, render
from vim_agents.training.results import Training
from vim_env.analysis.lie_words import noun_for_type
from vim_env.auction.simulator import Simulator
from vim_env.base import figures
from vim_env.base.arrays import Floats
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario
from vim_env.policies.deviations import Deviation, start_of
from vim_env.policies.playout import Position, next_reports
from vim_env.policies.seating import seat_profile
from vim_env.probability import streams
from vim_env.probability.intervals import Estimate

MOST_SHOWN = 10  # bidders, each in a colour of its own
_EPISODES = 400  # Each is a dot.
_LATER_ROUNDS = 20  # at most


class Told(NamedTuple):
    """The truth and the reports in some episodes, (episodes, bidders).

    They are types, or for a bidder who has no type, values.
    """

    truth: Floats
    reports: Floats


def render_page(
    result: Training, simulator: Simulator, policies: Mapping[int, Any], information: str
) -> str:
    scenario = simulator.scenario
    seats = list(policies)[:MOST_SHOWN]
    told = _told(simulator, seat_profile(policies, scenario, information))
    return render(
        "vim_agents.training",
        result=result,
        label=scenario.label,
        information=information,
        hidden=len(policies) - len(seats),
        curves=as_data_uri(plot_curves(result, scenario)),
        reports=as_data_uri(plot_reports(told, scenario, seats)),
    )


def plot_curves(result: Training, scenario: Scenario) -> Figure:
    figure = figures.new_figure(10, 4.1)
    utility, gain, revenue = figure.subplots(1, 3)
    steps = [point.steps / 1e6 for point in result.curve]
    by_bidder = zip(*(point.bidders[:MOST_SHOWN] for point in result.curve), strict=True)
    for at, points in enumerate(by_bidder):
        name = figures.label(scenario.label(points[0].bidder), 24, 1)
        _band(utility, steps, [each.utility for each in points], f"C{at}", name)
        _band(gain, steps, [each.gain for each in points], f"C{at}", name)
    _band(revenue, steps, [point.revenue for point in result.curve], "black", "as learned")
    truthful: Any = {"color": "0.4", "linestyle": "--", "label": "if all tell the truth"}
    gain.axhline(0, **truthful)
    revenue.axhline(result.truthful_revenue.mean, **truthful)
    titles = "Utility", "Gain over everyone telling the truth", "The seller's revenue"
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, fontsize="medium")
        axes.set_xlabel("million steps")
        _legend_below(axes)
    return figure


def plot_reports(told: Mapping[str, Told], scenario: Scenario, seats: Sequence[int]) -> Figure:
    columns = min(len(seats), 3)
    rows = math.ceil(len(seats) / columns)
    figure = figures.new_figure(10, 4.1 * rows)
    for at, seat in enumerate(seats):
        axes = figure.add_subplot(rows, columns, at + 1, box_aspect=0.85)
        for order, (step, (truth, reports)) in enumerate(told.items()):
            is_true = np.array_equal(truth[:, seat], reports[:, seat])
            if step != "first report" or not is_true:
                dots = truth[:, seat], reports[:, seat]
                axes.plot(*dots, ".", markersize=3, color=f"C{order}", label=step, zorder=9 - order)
        lowest = float(truth[:, seat].min())
        axes.axline((lowest, lowest), slope=1, color="0.4", linestyle=":", label="the truth")
        truth_label, report_label = _labels(scenario.bidders[seat])
        axes.set_xlabel(truth_label)
        axes.set_ylabel(report_label)
        axes.set_title(figures.label(scenario.label(seat), 32, 1), fontsize="medium")
        _legend_below(axes, markerscale=3)
    return figure


def _labels(bidder: Bidder) -> tuple[str, str]:
    noun = noun_for_type(bidder) if bidder.has_type else "value"
    if noun == "value":
        return "true value", "bid"
    if noun == "type":
        return "true type θ", "reported type"
    return f"true {noun}", f"declared {noun}"


def _band(axes: Axes, steps: list[float], points: list[Estimate], colour: str, name: str) -> None:
    low = [each.low for each in points]
    high = [each.high for each in points]
    axes.fill_between(steps, low, high, color=colour, alpha=0.2, linewidth=0)
    marker = "o" if len(steps) == 1 else ""
    axes.plot(steps, [each.mean for each in points], color=colour, marker=marker, label=name)


def _told(simulator: Simulator, profile: Deviation | None) -> dict[str, Told]:
    """Play some episodes. Each shows its first report, its round 1, and one later round."""
    scenario = simulator.scenario
    keys = streams.first_keys(streams.root_key(0), 0, _EPISODES)
    position = Position(simulator.start(keys), start_of(profile, _EPISODES))
    rounds = scenario.cut_to_last(max(min(math.ceil(scenario.horizon), _LATER_ROUNDS), 2))
    steps = []
    for _ in range(1 + rounds):
        reports, state = next_reports(simulator, position, profile)
        public = scenario.tables.public[position.episodes.state]
        both = simulator.truth(position.episodes), reports
        steps.append(
            [np.where(scenario.has_type, x.theta, scenario.values(*x, public)) for x in both]
        )
        simulator.step(position.episodes, reports)
        position = Position(position.episodes, state)
    first = np.where(scenario.has_type, steps[0][1], steps[0][0])
    told = {"first report": Told(steps[0][0], first), "round 1": Told(*steps[1])}
    if rounds > 1:
        rows = np.arange(_EPISODES)
        later: Floats = np.array(steps[2:])[rows % (rounds - 1), :, rows]
        name = "round 2" if rounds == 2 else f"rounds 2 to {rounds}"
        told[name] = Told(later[:, 0], later[:, 1])
    return told


def _legend_below(axes: Axes, markerscale: float = 1.0) -> None:
    """Inside the plot, a legend would cover the curves."""
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.18),
        ncols=2,
        fontsize="small",
        frameon=False,
        markerscale=markerscale,
    )
