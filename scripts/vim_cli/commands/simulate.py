from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vim_cli import options, output

if TYPE_CHECKING:
    from vim_env import Scenario
    from vim_env.analysis.simulate import Simulation


def simulate(
    scenario: options.ScenarioArgument,
    mechanism: Annotated[
        list[str] | None, typer.Option(help=f"{options.MECHANISM_HELP} Repeat it to compare.")
    ] = None,
    episodes: Annotated[
        int, typer.Option(help="How many episodes to play with each mechanism.")
    ] = 100_000,
    monitoring: options.MonitoringOption = False,
    seed: options.SeedOption = 0,
    against: Annotated[
        list[str] | None,
        typer.Option(
            help=f"Let bidders follow policies in place of the truth. {options.PROFILE_HELP}"
        ),
    ] = None,
    information: options.InformationOption = "full",
    plot: Annotated[Path | None, typer.Option(help="Save a chart: .png, .svg or .pdf.")] = None,
    overwrite: options.OverwriteOption = False,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Estimate the seller's revenue, and the welfare."""
    import vim_env
    from vim_env.analysis.simulate import why_no_bound
    from vim_env.base.files import require_free

    market = options.open_scenario(scenario, ignore_assumptions)
    if plot:
        from vim_env.analysis.simulation_plot import plot_simulation
        from vim_env.base import figures

        figures.picture_kind(plot)
        require_free(plot, overwrite)
    with output.working("Simulating") as progress:
        result = vim_env.simulate(
            market, mechanism or None, episodes, monitoring=monitoring, seed=seed,
            progress=progress, against=options.parse_profile(against), information=information,
        )  # fmt: skip
    if json:
        output.say_json(result.to_dict())
    else:
        _say_figures(result, market)
        bound = f"No bound on revenue is known, as {why_no_bound(market)}."
        if result.revenue_bound:
            bound = (
                "No truthful mechanism, even one that charges bidders to take part, can earn "
                "more than "
                f"{output.interval(result.revenue_bound)} in this scenario."
            )
        output.say(
            "\nFigures are per episode. Welfare is the total value of what the bidders win.\n"
            f"The ± gives a {result.confidence:.0%} confidence interval, from "
            f"{result.episodes:,} episodes.\n{result.note}\n{bound}"
        )
    if plot:
        figures.save(plot_simulation(result), plot)
        output.note(f"Saved {plot}.")


def _say_figures(result: "Simulation", market: "Scenario") -> None:
    totals = []
    by_bidder = []
    for row in result.mechanisms:
        figures = filter(None, [row.revenue, row.welfare, row.liquid_welfare])
        totals.append([row.mechanism, *map(output.interval, figures)])
        for each in row.bidders or []:
            spend = output.interval(each.spend)
            value = output.interval(each.value)
            return_on_spend = output.number(each.return_on_spend) if each.return_on_spend else ""
            broken = f"{each.broken.mean:.2%}"
            label = market.label(each.bidder)
            by_bidder.append([row.mechanism, label, spend, value, return_on_spend, broken])
    headers = ["mechanism", "revenue", "welfare"]
    output.say_table([*headers, "liquid welfare"] if by_bidder else headers, totals)
    if by_bidder:
        output.say("")
        headers = ["mechanism", "bidder", "spend", "value", "return on spend", "breaks a limit"]
        output.say_table(headers, by_bidder)
