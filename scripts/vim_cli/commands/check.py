from typing import TYPE_CHECKING, Annotated

import typer

from vim_cli import options, output

if TYPE_CHECKING:
    from vim_env import Scenario
    from vim_env.analysis.check.run import Check


def check(
    scenario: options.ScenarioArgument,
    mechanism: options.MechanismOption = "virtual-index",
    theta: Annotated[
        str | None, typer.Option(help="One type per bidder. Without it, average over types.")
    ] = None,
    bidder: options.BidderOption = None,
    tolerance: options.ToleranceOption = None,
    monitoring: options.MonitoringOption = False,
    seed: options.SeedOption = 0,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """The exact best lie, on a small scenario."""
    import vim_env

    market = options.open_scenario(scenario, ignore_assumptions)
    types = None if theta is None else options.parse_types(theta)
    with output.working("Checking") as progress:
        result = vim_env.check(
            market, mechanism, types, bidder=bidder, monitoring=monitoring, tolerance=tolerance,
            seed=seed, progress=progress,
        )  # fmt: skip
    if json:
        output.say_json(result.to_dict())
    else:
        _show(result, market)
    raise typer.Exit(output.VERDICT_STATUS[result.verdict])


def _show(result: "Check", market: "Scenario") -> None:
    def figure(value: float, error: float = 0.0) -> str:
        if abs(value) <= result.tolerance / 1000:
            return "0"
        return f"{value:.4g} ± {error:.1g}" if error else f"{value:.4g}"

    output.say_table(
        ["bidder", "gain", "truthful utility", "gain, any state", "lowest utility"],
        [
            [
                market.label(row.bidder),
                figure(row.gain, row.gain_error),
                figure(row.truthful_utility, row.truthful_utility_error),
                figure(row.gain_from_any_state),
                figure(row.lowest_utility),
            ]
            for row in result.bidders
        ],
    )
    output.say()
    if result.theta is None:
        output.say("Figures are averaged over sampled types; ± is one standard error.")
    output.say("The last two columns cover every state after any first report, the fee aside.")
    for row in result.bidders:
        label = market.label(row.bidder)
        if row.lie:
            output.say(row.lie)
        elif row.gain_from_any_state > result.tolerance:
            output.say(f"Not truthful ex post: there is a state from which {label} gains by lying.")
        if row.lowest_utility < -result.tolerance:
            output.say(
                f"Not rational ex post: there is a state in which {label} would rather leave."
            )
    output.say(
        f"\n{result.verdict}: {result.mechanism} on {result.scenario}, exact up to a grid of "
        f"{result.grid_points} reports of θ, searched coarse to fine if need be "
        f"(tolerance {result.tolerance:.2g})."
    )
