import shlex
from pathlib import Path
from typing import Annotated

import typer

from vim_cli import options, output


def train(
    scenario: options.ScenarioArgument,
    out: Annotated[Path, typer.Option(help="A folder for the run. The same command resumes it.")],
    mechanism: options.MechanismOption = "virtual-index",
    steps: Annotated[int, typer.Option(help="Steps for each bidder that learns.")] = 2_000_000,
    learners: Annotated[
        str, typer.Option(help="one; or all bidders, with a shared policy or separate ones.")
    ] = "one",
    bidder: options.BidderOption = None,
    seed: options.SeedOption = 0,
    information: options.InformationOption = "private",
    monitoring: options.MonitoringOption = False,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Log in the folder.")] = False,
    overwrite: options.OverwriteOption = False,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Train one bidder, or all at once, and save the policies."""
    market = options.open_scenario(scenario, ignore_assumptions)

    import vim_agents

    with output.working("Training", resumable=True) as progress:
        result = vim_agents.train(
            market, mechanism, out=out, steps=steps, learners=learners, bidder=bidder, seed=seed,
            information=information, monitoring=monitoring, tensorboard=tensorboard,
            overwrite=overwrite, progress=progress,
        )  # fmt: skip
    words = ["vim-env", "audit", scenario, "--mechanism", mechanism, "--against", str(out)]
    words += ["--information", information, *["--monitoring"] * monitoring]
    words += ["--ignore-assumptions"] * ignore_assumptions
    offer = f"To see how far these bidders are from an equilibrium:\n  {shlex.join(words)}"
    if json:
        output.say_json(result.to_dict())
        if learners != "one":
            output.note(offer)
        return
    rows = [
        [
            f"{market.label(row.bidder)}, {'learned' if row.learned else 'truthful'}",
            *map(output.interval, (row.utility, row.truthful_utility, row.gain)),
        ]
        for row in result.bidders
    ]
    change = result.revenue.mean - result.truthful_revenue.mean
    seller = ["seller's revenue", *map(output.interval, (result.revenue, result.truthful_revenue))]
    output.say_table(
        ["", "after training", "all truthful", "difference"], [*rows, [*seller, change]]
    )
    resumed = f", resumed from {result.resumed_from:,}" if result.resumed_from else ""
    output.say(f"\n{result.steps:,} steps{resumed}. Saved {', '.join(result.policies)}.")
    if learners != "one":
        output.say(f"\n{offer}")
