"""`audit` hunts for profitable lies, and `replay` tests those that an earlier audit saved."""

import dataclasses
import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vim_agents.adversaries.arena import Adversary
from vim_agents.auditing import folder
from vim_agents.auditing.budgets import choose_budget
from vim_agents.auditing.examination import Examination, Setting
from vim_agents.auditing.results import FORMAT, Audit, BidderAudit
from vim_agents.auditing.roster import Given, rosters
from vim_agents.auditing.trial import CONFIDENCE
from vim_agents.learning.sb3 import repeatable
from vim_env.analysis import verdicts
from vim_env.analysis.check.run import can_check, check
from vim_env.auction.observations import INFORMATION
from vim_env.base.errors import InputError, require_choice, require_integer
from vim_env.base.files import require_free_folder
from vim_env.base.records import Progress
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import bidders_to_try, make_mechanism, mechanism_name
from vim_env.model.loading import ScenarioLike, load_scenario
from vim_env.model.scenario import Scenario


def audit(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    budget: str | int = "standard",
    seed: int = 0,
    *,
    bidder: int | None = None,
    tolerance: float | None = None,
    information: str = "full",
    monitoring: bool = False,
    adversaries: Sequence[Any] = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Audit:
    """Train and search for lies against truthful rivals, and test the best on fresh episodes.

    `adversaries` adds to PPO and the scripted search: objects with `kind` and `search`, policies
    as callables or stable-baselines3 models, or paths of saved policies. `out` is a folder for the
    result, the policies and a page. `progress` is called with the stage and the share done.
    """
    scenario = load_scenario(scenario)
    extras = adversaries if isinstance(adversaries, list | tuple) else [adversaries]
    teams = rosters(scenario, bidders_to_try(scenario, mechanism, bidder), extras, information)
    setting = _setting(scenario, mechanism, budget, seed, information, monitoring, tolerance)
    if out is not None:
        require_free_folder(Path(out), overwrite)
    flags: dict[str, Any] = {"mechanism": mechanism_name(mechanism), "budget": budget, "seed": seed}
    flags |= {"bidder": bidder, "tolerance": tolerance, "monitoring": monitoring}
    flags |= {"information": information if information != "full" else None}
    flags |= {"ignore-assumptions": bool(scenario.broken_assumptions)}
    flags |= {"adversary": [each for each in extras if isinstance(each, str | os.PathLike)]}
    typeable = scenario.source is not None and len(flags["adversary"]) == len(extras)
    result = _run(setting, teams, flags, ["audit", scenario.name], progress)
    if not (typeable and (isinstance(mechanism, str) or ":" in flags["mechanism"])):
        call = f"vim_agents.audit(…, budget={budget!r}, seed={seed}), with the same arguments"
        result = dataclasses.replace(result, command=call)
    if out is not None:
        folder.save(result, scenario, Path(out))
        if can_check(setting.mechanism):  # Slow, so the audit is kept safe first.
            result = _with_exact_gains(result, scenario, mechanism, progress)
            folder.save(result, scenario, Path(out))
    return result


def replay(
    audit_folder: str | os.PathLike[str],
    mechanism: MechanismLike,
    budget: str | int = "quick",
    seed: int = 0,
    *,
    scenario: ScenarioLike | None = None,
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> Audit:
    """Test the policies in an audit's folder against a mechanism, such as a repaired one.

    Nothing is searched for, so a pass says only that those lies no longer pay. The scenario is
    the saved one unless another is given.
    """
    earlier = folder.load_audit(audit_folder)
    market = load_scenario(scenario) if scenario else folder.saved_scenario(Path(audit_folder))
    teams: dict[int, list[Adversary]] = {}
    for each in earlier.bidders:
        for lost in (a for a in each.adversaries if a.violation and not a.policy):
            raise InputError(
                f"{audit_folder} lacks the {lost.kind} adversary's lie, as a function or model "
                "cannot be saved. Audit again, with that policy among the adversaries."
            )
        saved: list[Any] = [Given(a.kind, a.policy) for a in each.adversaries if a.policy]
        if saved:
            teams[market.require_bidder(each.bidder)] = saved
    if not teams:
        raise InputError(f"{audit_folder} holds no saved policy to replay.")
    setting = _setting(
        market, mechanism, budget, seed, earlier.information, earlier.monitoring, tolerance
    )
    flags: dict[str, Any] = {"mechanism": mechanism_name(mechanism), "budget": budget, "seed": seed}
    flags |= {"tolerance": tolerance, "scenario": market.name if scenario else None}
    return _run(setting, teams, flags, ["replay", str(audit_folder)], progress)


def _setting(
    scenario: Scenario,
    mechanism: MechanismLike,
    budget: str | int,
    seed: int,
    information: str,
    monitoring: bool,
    tolerance: float | None,
) -> Setting:
    steps, seed = choose_budget(budget), require_integer("seed", seed, 0)
    require_choice("information", information, INFORMATION)
    built = make_mechanism(mechanism, scenario)
    tolerance = verdicts.choose_tolerance(tolerance, built)
    return Setting(built, steps, seed, information, bool(monitoring), tolerance)


def _run(
    setting: Setting,
    teams: Mapping[int, Sequence[Adversary]],
    flags: dict[str, Any],
    words: list[str],
    progress: Progress | None,
) -> Audit:
    bidders: list[BidderAudit] = []
    among = sum(map(len, teams.values()))

    def report(stage: str, done: float) -> None:
        if progress:
            progress(stage, (len(bidders) + done) / len(teams))

    with repeatable():
        welfare = setting.welfare()
        for bidder, team in teams.items():
            bidders.append(Examination(setting, bidder, team, report).run(welfare, among))
    return Audit(
        format=FORMAT,
        scenario=setting.mechanism.scenario.name,
        mechanism=flags["mechanism"],
        budget=str(flags["budget"]),
        seed=setting.seed,
        information=setting.information,
        monitoring=setting.monitoring,
        replay=words[0] == "replay",
        verdict=verdicts.gravest([each.verdict for each in bidders]),
        tolerance=setting.tolerance,
        confidence=CONFIDENCE,
        welfare=welfare,
        resolution=max(each.resolution for each in bidders),
        command=_command(words, flags),
        bidders=bidders,
    )


def _command(words: list[str], flags: dict[str, Any]) -> str:
    words = ["vim-env", *words]
    for name, value in flags.items():
        for each in value if isinstance(value, list) else [value]:
            if each is not None and each is not False:
                words += [f"--{name}"] if each is True else [f"--{name}", str(each)]
    return shlex.join(words)


def _with_exact_gains(
    result: Audit, scenario: Scenario, mechanism: MechanismLike, progress: Progress | None
) -> Audit:
    bidders = []
    for each in result.bidders:
        exact = check(
            scenario, mechanism, bidder=each.bidder, monitoring=result.monitoring,
            seed=result.seed, progress=progress,
        ).bidders[0]  # fmt: skip
        bidders.append(
            dataclasses.replace(each, exact_gain=exact.gain, exact_gain_error=exact.gain_error)
        )
    return dataclasses.replace(result, bidders=bidders)
