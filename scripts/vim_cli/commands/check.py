from typing import Annotated

import typer

from vim_cli import check_view, options, output


def check(
    scenario: options.ScenarioArgument,
    mechanism: options.MechanismOption = "virtual-index",
    theta: Annotated[
        str | None,
        typer.Option(help="Each bidder's type, as in 0.9,0.7. Without it, average over types."),
    ] = None,
    bidder: options.BidderOption = None,
    coalition: options.CoalitionOption = None,
    tolerance: options.ToleranceOption = None,
    monitoring: options.MonitoringOption = False,
    seed: options.SeedOption = 0,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Work out the best lie exactly, in a small auction."""
    import vim_env

    market = options.open_scenario(scenario, ignore_assumptions)
    types = None if theta is None else options.parse_types(theta, market)
    members = options.parse_coalition(coalition)
    with output.working("Checking") as progress:
        result = vim_env.check(
            market, mechanism, types, bidder=bidder, coalition=members, monitoring=monitoring,
            tolerance=tolerance, seed=seed, progress=progress,
        )  # fmt: skip
    if json:
        output.say_json(result.to_dict())
    else:
        check_view.show(result, market)
    check_view.warn_of_losing_types(result, market)
    raise typer.Exit(output.VERDICT_STATUS[result.verdict])
