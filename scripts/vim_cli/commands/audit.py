from contextlib import ExitStack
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
        list[Path] | None,
        typer.Option(help="Also test the policy saved in this file. May be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save an HTML report and the lies in this folder.")
    ] = None,
    overwrite: options.OverwriteOption = False,
    coalition: options.CoalitionOption = None,
    against: Annotated[
        list[str] | None,
        typer.Option(
            help=f"Test whether given policies are an equilibrium. {options.PROFILE_HELP}"
        ),
    ] = None,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="End as soon as one violation is proven.")
    ] = False,
    any_history: Annotated[
        bool,
        typer.Option(
            "--any-history",
            help="Also test whether a bidder who has already lied gains by lying again.",
        ),
    ] = False,
    workers: options.WorkersOption = None,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Search for a lie that pays."""
    with ExitStack() as until_printed:
        speak = until_printed.enter_context(output.unless_soon(f"Loading {scenario}, to audit it."))
        market = options.open_scenario(scenario, ignore_assumptions)

        import vim_agents
        from vim_agents.auditing.audit import SAVED, SAVING, STARTING
        from vim_agents.auditing.pipeline.forecast import FORECAST
        from vim_env.analysis.seats import seats_to_try
        from vim_env.base.interrupts import interrupts_held

        members = options.parse_coalition(coalition)
        profile = options.parse_profile(against)
        count = len(seats_to_try(market, mechanism, bidder, members))
        if profile is not None and bidder is None and members is None:
            count = len(market.bidders)
        who = "a ring" if members else "1 bidder" if count == 1 else f"{count} bidders"
        saved_in: list[Path] = []
        with output.working("Auditing") as advance:

            def progress(stage: str, done: float) -> None:
                if stage == STARTING:
                    return
                speak()
                if stage == SAVING:  # From here on, Ctrl-C must not hide the verdict.
                    until_printed.enter_context(interrupts_held())
                if stage.startswith(SAVED):
                    saved_in.append(Path(stage.removeprefix(SAVED)))
                elif stage.startswith(FORECAST):
                    output.note(f"Auditing {who}. {stage}")
                else:
                    advance(stage, done)

            result = vim_agents.audit(
                market, mechanism, budget, seed, bidder=bidder, tolerance=tolerance,
                information=information, monitoring=monitoring, adversaries=adversary or [],
                out=out, overwrite=overwrite, progress=progress, coalition=members,
                against=profile, fail_fast=fail_fast, workers=workers, any_history=any_history,
            )  # fmt: skip
        for place in saved_in:
            output.note(f"Saved in {place}; the page is {place / 'report.html'}.")
        audit_view.finish(result, json)
