from pathlib import Path
from typing import Annotated

import typer

from vim_cli import audit_view, options, output


def audit(
    scenario: options.ScenarioArgument,
    mechanism: options.MechanismOption = "virtual-index",
    budget: options.BudgetOption = "standard",
    seed: options.SeedOption = 0,
    bidder: options.BidderOption = None,
    tolerance: options.ToleranceOption = None,
    information: options.InformationOption = "full",
    monitoring: options.MonitoringOption = False,
    adversary: Annotated[
        list[Path] | None, typer.Option(help="A saved policy to test as well. Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the result, lies and page.")
    ] = None,
    overwrite: options.OverwriteOption = False,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Train bidders to hunt for a lie that pays."""
    market = options.open_scenario(scenario, ignore_assumptions)

    import vim_agents
    from vim_agents.auditing.budgets import duration
    from vim_env.mechanisms.registry import bidders_to_try

    count = len(bidders_to_try(market, mechanism, bidder))
    who = "1 bidder" if count == 1 else f"{count} bidders"
    opening = f"Auditing {who}. This takes about {duration(budget, count)}."
    with output.working("Auditing", opening) as progress:
        result = vim_agents.audit(
            market, mechanism, budget, seed, bidder=bidder, tolerance=tolerance,
            information=information, monitoring=monitoring, adversaries=adversary or [],
            out=out, overwrite=overwrite, progress=progress,
        )  # fmt: skip
    if out:
        output.note(f"Saved in {out}; the page is {out / 'report.html'}.")
    audit_view.finish(result, json)
