"""Arguments that mean the same in every command."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vim_cli.output import note, say

if TYPE_CHECKING:
    from vim_env import Scenario

# Importing the registry would make --help slow, so a test holds this list to it.
BUILTIN_MECHANISMS = {
    "virtual-index": "The truthful mechanism that earns the most revenue",
    "dynamic-pivot": "The truthful mechanism that creates the most value",
    "second-price": "A second-price auction in each round",
    "gsp": "A generalised second-price auction, for several slots",
    "vcg": "A Vickrey-Clarke-Groves auction, for several slots",
    "myerson": "Myerson's revenue-optimal auction in each round",
    "first-price": "A first-price auction in each round",
    "pay-per-action": "Like virtual-index, but bidders pay for each purchase",
    "scaled-fee=F": "A flawed virtual-index: entry fees are multiplied by F",
    "scaled-price=F": "A flawed virtual-index: prices are multiplied by F",
    "index-price": "A flawed virtual-index: prices use a wrong formula",
    "greedy": "A flawed virtual-index: it ignores that bidders learn",
    "experience-rebate=F": "A flawed virtual-index: it refunds poor results",
}
# A line of "\b" keeps the help's formatter from wrapping the paragraph under it.
MECHANISM_LIST = "\b\nBuilt-in mechanisms:\n" + "\n".join(
    f"  {name:<20} {rule}" for name, rule in BUILTIN_MECHANISMS.items()
)
MECHANISM_HELP = (
    "A built-in mechanism (listed below), or your own as file.py:name or module:name. "
    "To set its parameters, write 'file.py:name(reserve=0.2)'."
)
PROFILE_HELP = (
    "Give a folder that `vim-env train` wrote. Or give one bidder's policy, as 1=saved.npz or "
    "1=file.py:name, and repeat the option for other bidders."
)
BUDGET_CHOICES = "quick, standard, thorough, or a number of simulated rounds"


def _print_version(asked: bool) -> None:
    if asked:
        from vim_env import __version__

        say(f"vim-env {__version__}")
        raise typer.Exit


VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
)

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
    typer.Option("--coalition", help="Test a group of bidders who collude, such as 0,1."),
]
ToleranceOption = Annotated[
    str | None,
    typer.Option(
        "--tolerance",
        help="The largest gain from lying that still passes. Give an amount, such as 0.01, or a "
        "share of the bidder's truthful utility, such as 5%.",
    ),
]
MonitoringOption = Annotated[
    bool,
    typer.Option(
        "--monitoring",
        help="Let the seller see what each bidder learns as it wins, such as its purchases, so "
        "that it cannot lie about that.",
    ),
]
IgnoreAssumptionsOption = Annotated[
    bool,
    typer.Option(
        "--ignore-assumptions",
        help="Run even if the scenario breaks an assumption that virtual-index relies on.",
    ),
]
BudgetOption = Annotated[
    str,
    typer.Option("--budget", help=f"How long to search: {BUDGET_CHOICES}."),
]
InformationOption = Annotated[
    str,
    typer.Option(
        "--information",
        help="With full, a bidder sees its rivals' private information. With private, it sees only "
        "its own.",
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", help="How many processes to use; by default one for each core."),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def open_scenario(name_or_path: str, ignore_assumptions: bool) -> "Scenario":
    """Load a scenario, with a warning for each broken assumption that is ignored."""
    from vim_env.model.files.loading import as_scenario, load_scenario

    if not ignore_assumptions:
        return as_scenario(name_or_path)
    scenario = load_scenario(name_or_path, ignore_assumptions=True)
    for broken in scenario.broken_assumptions:
        note(f"Warning: {broken}")
    return scenario


def parse_types(text: str, scenario: "Scenario") -> list[float]:
    """Read --theta. An error names decimal commas where they may be the cause.

    Only the scenario can tell whether 0,9,0,7 is four types, or two with decimal commas.
    """
    from vim_env import InputError

    commas = "." not in text and re.search(r"\d,\d", text)
    hint = " If these are decimal commas, write points: 0.9,0.7, not 0,9,0,7." if commas else ""
    types = parse_numbers(text, "--theta", "one number per bidder", "0.9,0.7", hint)
    if hint:
        try:
            scenario.require_types(types)
        except InputError as error:
            raise InputError(f"{error}{hint}") from None
    return types


def parse_numbers(text: str, flag: str, what: str, example: str, hint: str = "") -> list[float]:
    from vim_env import InputError

    try:
        return [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        raise InputError(
            f"{flag} is {text!r}; give {what} with commas between, as in {example}.{hint}"
        ) from None


def parse_profile(parts: list[str] | None) -> str | dict[int, str] | None:
    from vim_env import InputError

    if not parts or (len(parts) == 1 and (Path(parts[0]).exists() or "=" not in parts[0])):
        return parts[0] if parts else None
    profile: dict[int, str] = {}
    for part in parts:
        seat, _, file = part.partition("=")
        if not (seat.isdecimal() and file) or int(seat) in profile:
            raise InputError(
                f"--against is {part!r}; give one training folder, or BIDDER=POLICY once for each "
                "bidder who does not tell the truth, as in 1=bidder_1.npz or 1=file.py:policy."
            )
        profile[int(seat)] = file
    return profile


def parse_coalition(text: str | None) -> list[int] | None:
    from vim_env import InputError

    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--coalition is {text!r}; give the members' numbers with commas between, as in 0,1."
        ) from None
