from pathlib import Path
from typing import Annotated

import typer

from vim_cli import options, output


def sweep(
    scenarios: Annotated[list[str], typer.Argument(help="Built-in names or TOML files.")],
    out: Annotated[Path, typer.Option(help="A folder for the table. The same command resumes it.")],
    mechanism: Annotated[
        list[str] | None, typer.Option(help=f"{options.MECHANISM_HELP} Repeatable.")
    ] = None,
    seed: Annotated[list[int] | None, typer.Option(help="Repeatable; 0 by default.")] = None,
    budget: options.BudgetOption = "quick",
    bidder: options.BidderOption = None,
    tolerance: options.ToleranceOption = None,
    monitoring: options.MonitoringOption = False,
    workers: Annotated[
        int | None, typer.Option(help="Local processes, by default one per core; 0 uses this one.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Audit a grid of scenarios, mechanisms and seeds."""
    markets = [options.open_scenario(each, ignore_assumptions) for each in scenarios]

    import vim_agents

    with output.working("Sweeping", resumable=True) as progress:
        result = vim_agents.sweep(
            markets, mechanism or ["virtual-index"], seed or [0], out=out, budget=budget,
            bidder=bidder, tolerance=tolerance, monitoring=monitoring, workers=workers,
            scheduler=scheduler, progress=progress,
        )  # fmt: skip
    for row in result.rows:
        if row.error:
            output.note(f"{row.mechanism} on {row.scenario}, seed {row.seed}, failed: {row.error}")
    if json:
        output.say_json(result.to_dict())
    else:
        columns = ("scenario", "mechanism", "seed", "bidder", "verdict", "gain", "low", "high")
        output.say_table(columns, [[getattr(row, name) for name in columns] for row in result.rows])
        output.say(
            f"\nCells: {result.ran} run, of which {result.failed} failed, and {result.reused} "
            f"reused. The table is {result.table}."
        )
    raise typer.Exit(output.VERDICT_STATUS[result.verdict])
