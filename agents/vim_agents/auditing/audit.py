"""`audit` hunts for profitable lies, and `replay` tests those that an earlier audit saved."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from vim_agents.auditing.bidder_results import BidderAudit
from vim_agents.auditing.command import repeat_command
from vim_agents.auditing.lineup import Given, NamedAdversary, Seats, lineups
from vim_agents.auditing.one_lie.results import OneLie
from vim_agents.auditing.pipeline.run import Run, count_intervals
from vim_agents.auditing.report import folder
from vim_agents.auditing.results import FORMAT, Audit
from vim_agents.auditing.setting import Setting
from vim_agents.execution.processes import count_processes
from vim_agents.saved_policies.profiles import load_profile
from vim_env.analysis import verdicts
from vim_env.analysis.seats import seats_to_try
from vim_env.analysis.thresholds import CONFIDENCE
from vim_env.analysis.tolerances import ToleranceLike, require_tolerance
from vim_env.auction.observations import INFORMATION
from vim_env.base.errors import InputError, require_choice, require_integer
from vim_env.base.files import require_free_folder
from vim_env.base.records import Progress
from vim_env.base.version import VERSION
from vim_env.base.waiting import told_of_preparation, with_share
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import mechanism_name
from vim_env.model.files.loading import ScenarioLike, as_scenario
from vim_env.model.scenario import Scenario
from vim_env.policies.seating import ProfileLike
from vim_env.probability.intervals import Estimate

STARTING = "Starting"
"""The first stage that `progress` is told of, before the mechanism is built."""
SAVING = "Saving"
SAVED = "Saved in "
"""The last stage that `progress` is told of, once the verdict is known."""


def audit(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    budget: str | int = "standard",
    seed: int = 0,
    *,
    bidder: int | None = None,
    tolerance: ToleranceLike = None,
    information: str = "full",
    monitoring: bool = False,
    adversaries: Sequence[Any] = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    coalition: Iterable[int] | None = None,
    against: ProfileLike | None = None,
    fail_fast: bool = False,
    workers: int | None = None,
    any_history: bool = False,
) -> Audit:
    """Test a mechanism for incentive compatibility: search for misreports, and measure the best.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A built-in name, `file.py:factory`, `module:factory` or the factory itself.
        budget: "quick", "standard", "thorough" or a number of steps, for each bidder.
        seed: The same seed repeats the result, with any number of workers.
        bidder: Audit this bidder alone. By default a built-in mechanism is tried on one bidder of
            each kind, and any other on every bidder.
        tolerance: A gain up to this size is no violation. The default is the mechanism's
            `error_bound`, or a millionth of the largest value. A share, such as "5%", is of each
            bidder's truthful utility. One above the default is an allowance for the mean gain.
        information: "full" shows adversaries their rivals' types and states (truthfulness ex
            post), and "private" hides them (interim).
        monitoring: Whether the mechanism sees the true private states.
        adversaries: More adversaries, beside the built-in three: searches (see `Adversary`),
            functions, stable-baselines3 models, or saved policies and their paths.
        out: A folder for the result, the tested policies and a page.
        overwrite: Whether `out` may hold something already.
        progress: Called with the name of the stage and the share that is done.
        coalition: In place of `bidder`, two or more who lie together for their summed utility.
        against: A training folder, or `{bidder: policy}`; the rest tell the truth. A policy may
            be named by a saved file, or as `file.py:policy`. Every bidder's gain is then over its
            own play in that profile, and their sum is `nash_conv`.
        fail_fast: End as soon as one violation is proven, and report that bidder alone.
        workers: How many processes to use, this one included. The default is one for each core.
        any_history: Hold the mechanism to the paper's stronger claim: a lie that surely pays after
            any history, earlier lies included, is a violation. The tolerance then applies to each
            history. It needs full information.

    Returns:
        An `Audit`. Its `verdict` is "violation", "no-violation-found" or "inconclusive", and
        `summary()` gives the grounds.

    Raises:
        InputError: An argument is wrong, or `out` is taken. This is raised before any long work.
        MechanismError: A user's mechanism raised, or returned no auction's outcome.

    Example:
        result = vim_agents.audit("duel", "scaled-fee=0", budget="quick")
        print(result.summary())
    """
    scenario = as_scenario(scenario)
    require_choice("information", information, INFORMATION)
    tolerance = require_tolerance(tolerance)
    if any_history and information != "full":
        raise InputError(
            "any_history needs information 'full', since its claim is about a bidder who sees its "
            "rivals' states. Leave out one of the two."
        )
    all_seats = seats_to_try(scenario, mechanism, bidder, coalition)
    if against is not None and bidder is None and coalition is None:
        all_seats = [(each,) for each in range(len(scenario.bidders))]
    profile = None if against is None else load_profile(against, scenario, information)
    extras = list(adversaries) if isinstance(adversaries, list | tuple) else [adversaries]
    teams = lineups(scenario, all_seats, extras, information)
    processes = count_processes(workers)
    if out is not None:
        require_free_folder(Path(out), overwrite)
    with _starting(progress):
        setting = Setting.checked(
            scenario, mechanism, budget, seed, information, monitoring, tolerance,
            profile or {}, count_intervals(teams, bool(fail_fast)), fail_fast=bool(fail_fast),
            any_history=bool(any_history),
        )  # fmt: skip
    flags = {
        "budget": budget,
        "seed": seed,
        "bidder": bidder,
        "coalition": None if coalition is None else ",".join(map(str, all_seats[0])),
        "against": against,
        "tolerance": tolerance,
        "monitoring": bool(monitoring),
        "information": None if information == "full" else information,
        "fail-fast": bool(fail_fast),
        "any-history": bool(any_history),
        "ignore-assumptions": bool(scenario.broken_assumptions) and scenario.ignores_assumptions,
        "adversary": extras,
    }
    subject = None if scenario.source is None else scenario.name
    command = repeat_command("audit", subject, mechanism, flags)
    result = _run(setting, teams, processes, str(budget), command, profile, progress)
    if progress:
        progress(SAVING if out is not None else "Done", 1.0)
    if out is not None:
        saved_in = folder.save_somewhere(result, scenario, Path(out), overwrite)
        if saved_in and progress:
            progress(f"{SAVED}{saved_in}", 1.0)
    return result


def replay(
    audit_folder: str | os.PathLike[str],
    mechanism: MechanismLike,
    budget: str | int = "quick",
    seed: int = 0,
    *,
    scenario: ScenarioLike | None = None,
    tolerance: ToleranceLike = None,
    progress: Progress | None = None,
) -> Audit:
    """Test the policies in an audit's folder against a mechanism, such as a repaired one.

    Nothing is searched for, so a pass says only that those lies no longer pay.

    Args:
        audit_folder: What was given to `audit` as `out`.
        mechanism: As in `audit`, as are `budget`, `seed`, `tolerance` and `progress`.
        budget: Only its part for tests is spent.
        seed: Chooses the episodes.
        scenario: In place of the saved scenario.
        tolerance: A gain up to this size is no violation.
        progress: Called with the name of the stage and the share that is done.

    Returns:
        An `Audit` whose `replay` is true.

    Raises:
        InputError: The folder is missing or damaged, its lie could not be saved, or a policy does
            not fit the scenario.
        MechanismError: As in `audit`.

    Example:
        vim_agents.replay("found", "virtual-index").verdict
    """
    earlier = folder.load_audit(audit_folder)
    market = as_scenario(scenario) if scenario else folder.saved_scenario(Path(audit_folder))
    teams = _saved_lineups(earlier, audit_folder)
    for seats in teams:
        for seat in seats:
            market.require_bidder(seat)
    profile = None
    if earlier.against is not None:
        if len(earlier.profile) < len(earlier.against):
            raise InputError(
                f"{audit_folder} lacks the profile that it was audited against, as a function or "
                "model cannot be saved. Audit again, with the saved lies among the adversaries."
            )
        profile = load_profile(earlier.profile, market, earlier.information)
    with _starting(progress):
        setting = Setting.checked(
            market, mechanism, budget, seed, earlier.information, earlier.monitoring, tolerance,
            profile or {}, count_intervals(teams, fail_fast=False), replay=True,
            any_history=earlier.any_history,
        )  # fmt: skip
    flags = {"budget": budget, "seed": seed, "tolerance": tolerance}
    flags["scenario"] = (market.name if market.source else market) if scenario else None  # type: ignore[assignment]
    command = repeat_command("replay", str(audit_folder), mechanism, flags)
    lies = {_seats_of(each): lie for each in earlier.bidders if (lie := _convicting_lie(each))}
    for lie in lies.values():
        _require_fit(lie, market)
    return _run(setting, teams, 1, str(budget), command, profile, progress, lies)


def _seats_of(bidder: BidderAudit) -> Seats:
    return tuple(bidder.coalition or [bidder.bidder])


def _convicting_lie(bidder: BidderAudit) -> OneLie | None:
    lie = bidder.any_history and bidder.any_history.lie
    return lie if lie and lie.violation else None


def _require_fit(lie: OneLie, scenario: Scenario) -> None:
    """Another scenario may lack the saved history's types, or end before its round."""
    try:
        scenario.require_types(lie.types)
        require_integer("Its round", lie.round, 0, scenario.rounds)
    except InputError as error:
        raise InputError(f"The saved history does not fit {scenario.name}. {error}") from None


def _starting(progress: Progress | None) -> AbstractContextManager[None]:
    """Tell `progress` of the start, and then of any tables that the mechanism builds.

    The share that it is given is the audit's, which is still 0. So a table's share is in the words.
    """
    if progress is None:
        return nullcontext()
    progress(STARTING, 0.0)
    return told_of_preparation(lambda stage, done: progress(with_share(stage, done), 0.0))


def _saved_lineups(earlier: Audit, name: object) -> dict[Seats, list[NamedAdversary]]:
    """A replay must hold whatever convicted the mechanism, or its pass would mean nothing."""
    teams = {}
    for each in earlier.bidders:
        is_replayable = each.best.violation or _convicting_lie(each)
        if each.verdict == verdicts.VIOLATION and not is_replayable:
            raise InputError(
                f"The violation in {name} rests on the exact check alone, or on a single type, and "
                "a replay tests neither. Run a whole audit on the repaired mechanism."
            )
        for lost in (a for a in each.adversaries if a.violation and not a.policy):
            raise InputError(
                f"{name} lacks the {lost.kind} adversary's lie, as a function or model "
                "cannot be saved. Audit again, with that policy among the adversaries."
            )
        saved: list[Any] = [Given(a.kind, a.policy) for a in each.adversaries if a.policy]
        if saved:
            teams[_seats_of(each)] = [NamedAdversary(a.kind, a) for a in saved]
    if not teams:
        raise InputError(f"{name} holds no saved policy to replay.")
    return teams


def _run(
    setting: Setting,
    teams: Mapping[Seats, Sequence[NamedAdversary]],
    processes: int,
    budget: str,
    command: str,
    profile: Mapping[int, Any] | None,
    progress: Progress | None,
    saved_lies: Mapping[Seats, OneLie] | None = None,
) -> Audit:
    run = Run(setting, teams, profile is not None, saved_lies or {})
    bidders, welfare = run(processes, progress)
    complete = len(bidders) == len(setting.scenario.bidders) and profile is not None
    return Audit(
        format=FORMAT,
        scenario=setting.scenario.name,
        mechanism=mechanism_name(setting.mechanism),
        budget=budget,
        seed=setting.seed,
        information=setting.information,
        monitoring=setting.monitoring,
        replay=setting.replay,
        verdict=verdicts.gravest([each.verdict for each in bidders]),
        tolerance=max(each.tolerance or 0.0 for each in bidders),
        confidence=CONFIDENCE,
        welfare=welfare,
        resolution=max(each.resolution for each in bidders),
        command=command,
        bidders=bidders,
        against=None if profile is None else sorted(profile),
        nash_conv=_nash_conv(bidders) if complete else None,
        fail_fast=setting.fail_fast,
        profile=profile,
        version=VERSION,
        any_history=setting.any_history,
    )


def _nash_conv(bidders: Sequence[BidderAudit]) -> Estimate:
    """NashConv (Lanctot and others, 2017). The gains' intervals hold jointly, so this one holds."""

    def total(figure: str) -> float:
        return sum(max(0.0, *(getattr(a, figure) for a in each.adversaries)) for each in bidders)

    return Estimate(total("gain"), total("low"), total("high"))
