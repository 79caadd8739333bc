"""Arguments that mean the same in every command."""

from typing import TYPE_CHECKING, Annotated

import typer

from vim_cli.output import note

if TYPE_CHECKING:
    from vim_env import Scenario

MECHANISM_HELP = "A built-in mechanism, or your own as module:factory or file.py:factory."

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name, such as duel, or a TOML file.")
]
MechanismOption = Annotated[str, typer.Option("--mechanism", help=MECHANISM_HELP)]
SeedOption = Annotated[int, typer.Option("--seed", help="The same seed repeats the result.")]
BidderOption = Annotated[
    int | None, typer.Option("--bidder", help="Only this bidder, numbered from 0.")
]
CoalitionOption = Annotated[
    str | None,
    typer.Option("--coalition", help="Bidders who lie together for their summed utility: 0,1."),
]
ToleranceOption = Annotated[
    float | None, typer.Option("--tolerance", help="A gain up to this size is no violation.")
]
MonitoringOption = Annotated[
    bool, typer.Option("--monitoring", help="The mechanism sees the true private experience.")
]
IgnoreAssumptionsOption = Annotated[
    bool,
    typer.Option("--ignore-assumptions", help="Run a scenario that breaks the theorem's terms."),
]
BudgetOption = Annotated[
    str, typer.Option("--budget", help="quick, standard or thorough; or a number of steps.")
]
InformationOption = Annotated[
    str, typer.Option("--information", help="private, or full to see the rivals' types and states.")
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and no more.")]


def open_scenario(name_or_path: str, ignore_assumptions: bool) -> "Scenario":
    """Load a scenario, with a warning for each assumption that it breaks."""
    from vim_env import load_scenario

    scenario = load_scenario(name_or_path, ignore_assumptions=ignore_assumptions)
    for broken in scenario.broken_assumptions:
        note(f"Warning: {broken}")
    return scenario


def parse_types(text: str) -> list[float]:
    from vim_env import InputError

    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--theta is {text!r}; give one number per bidder with commas between, as in 0.9,0.7."
        ) from None


def parse_coalition(text: str | None) -> list[int] | None:
    from vim_env import InputError

    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--coalition is {text!r}; give the members' numbers with commas between, as in 0,1."
        ) from None
