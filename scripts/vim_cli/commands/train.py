from pathlib import Path
from typing import Annotated

import typer

from vim_cli import options, output


def train(
    scenario: options.ScenarioArgument,
    out: Annotated[Path, typer.Option(help="A folder for the run. The same command resumes it.")],
    mechanism: options.MechanismOption = "virtual-index",
    steps: Annotated[
        int, typer.Option(help="Environment steps for each bidder that learns.")
    ] = 2_000_000,
    learners: Annotated[
        str,
        typer.Option(
            help="Who learns: one (a single bidder), shared (all bidders, with one policy) or "
            "separate (all bidders, each with its own policy)."
        ),
    ] = "one",
    bidder: options.BidderOption = None,
    seed: options.SeedOption = 0,
    information: options.InformationOption = "private",
    monitoring: options.MonitoringOption = False,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Also write TensorBoard logs.")
    ] = False,
    budget: Annotated[
        str,
        typer.Option(
            help="When all bidders learn, an audit then tests whether they reached an equilibrium. "
            f"This sets its length: {options.BUDGET_CHOICES}."
        ),
    ] = "quick",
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
            overwrite=overwrite, progress=progress, budget=budget,
        )  # fmt: skip
    if json:
        output.say_json(result.to_dict())
        if result.note and not result.near_equilibrium:
            output.note(result.note)
        return
    rows = [
        [
            f"{market.label(row.bidder)}, {'learned' if row.learned else 'truthful'}",
            *map(output.interval, (row.utility, row.truthful_utility, row.gain)),
        ]
        for row in result.bidders
    ]
    revenues = result.revenue, result.truthful_revenue, result.revenue_change
    rows.append(["seller's revenue", *map(output.interval, revenues)])
    output.say_table(["", "after training", "all truthful", "difference"], rows)
    output.say(
        "\nA bidder's row gives its utility. All figures are per episode, with 99% intervals."
    )
    if result.note:
        output.say(result.note)
    resumed = f", resumed from {result.resumed_from:,}" if result.resumed_from else ""
    output.say(
        f"Trained for {result.steps:,} steps{resumed}. Saved {', '.join(result.policies)}. "
        f"To see what was learned, open {out / 'training.html'}."
    )
