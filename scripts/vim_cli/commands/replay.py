from pathlib import Path
from typing import Annotated

import typer

from vim_cli import audit_view, options, output


def replay(
    folder: Annotated[Path, typer.Argument(help="The folder that audit --out wrote.")],
    mechanism: options.MechanismOption,
    budget: options.BudgetOption = "quick",
    seed: options.SeedOption = 0,
    scenario: Annotated[str | None, typer.Option(help="In place of the saved scenario.")] = None,
    tolerance: options.ToleranceOption = None,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Test an audit's saved lies against a repaired mechanism."""
    market = options.open_scenario(scenario, ignore_assumptions) if scenario else None

    import vim_agents

    with output.working("Replaying") as progress:
        result = vim_agents.replay(
            folder, mechanism, budget, seed, scenario=market, tolerance=tolerance, progress=progress
        )
    audit_view.finish(result, json)
