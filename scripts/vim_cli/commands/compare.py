from pathlib import Path
from typing import Annotated

import typer

from vim_cli import options, output


def compare(
    scenario: options.ScenarioArgument,
    mechanism: Annotated[
        list[str] | None,
        typer.Option(help=f"{options.MECHANISM_HELP} Repeat it for each mechanism."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the page. The same command resumes there.")
    ] = None,
    budget: options.BudgetOption = "quick",
    seed: options.SeedOption = 0,
    episodes: Annotated[
        int, typer.Option(help="How many episodes to play to estimate revenue and welfare.")
    ] = 100_000,
    tolerance: options.ToleranceOption = None,
    monitoring: options.MonitoringOption = False,
    workers: options.WorkersOption = None,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Compare mechanisms by revenue and by gains from lying."""
    market = options.open_scenario(scenario, ignore_assumptions)

    import vim_agents
    from vim_agents.comparing.compare import PAGE
    from vim_agents.comparing.results import HEADERS

    with output.working("Comparing", resumable=out is not None) as progress:
        result = vim_agents.compare(
            market, mechanism or None, out=out, budget=budget, seed=seed, episodes=episodes,
            tolerance=tolerance, monitoring=monitoring, workers=workers, progress=progress,
        )  # fmt: skip
    if out:
        output.note(f"Saved in {out}; the page is {out / PAGE}.")
    if json:
        output.say_json(result.to_dict())
    else:
        output.say_table(HEADERS, [row.cells() for row in result.mechanisms])
        output.say("\n".join(["", *result.notes()]))
