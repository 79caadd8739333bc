"""`train`: PPO bidders that learn against truthful rivals, or against one another."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from vim_agents.auditing.audit import audit
from vim_agents.auditing.budgets import choose_budget
from vim_agents.auditing.setting import Setting
from vim_agents.learning.sb3 import repeatable
from vim_agents.saved_policies.frozen import FrozenPolicy, freeze
from vim_agents.training import checkpoint
from vim_agents.training.checkpoint import Standing
from vim_agents.training.equilibrium import judged
from vim_agents.training.evaluation import RESULT_SIZE, Meter
from vim_agents.training.identity import settings_of
from vim_agents.training.learners import Team
from vim_agents.training.logs import Log, require_tensorboard
from vim_agents.training.page import render_page
from vim_agents.training.plan import CURVE_POINTS, LEARNERS, TrainingPlan
from vim_agents.training.results import CurvePoint, Training
from vim_env.auction.behaviour import with_behaviour
from vim_env.auction.observations import INFORMATION
from vim_env.base.errors import InputError, require_choice, require_integer
from vim_env.base.files import require_free_folder, write_or_warn, write_whole
from vim_env.base.records import Progress
from vim_env.mechanisms.identity import Identity
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import mechanism_name
from vim_env.model.files.loading import ScenarioLike, as_scenario

CHECKPOINT = "checkpoint.npz"
RESULT = "training.json"
PAGE = "training.html"
LOGS = "tensorboard"
_POLICY_NAME = re.compile(r"shared|bidder_\d+")
_LARGEST_POINT = 60_000  # rounds times bidders, for a point of the curve


def train(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    *,
    out: str | os.PathLike[str],
    steps: int = 2_000_000,
    learners: str = "one",
    bidder: int | None = None,
    seed: int = 0,
    information: str = "private",
    monitoring: bool = False,
    tensorboard: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    budget: str | int = "quick",
) -> Training:
    """Train bidders with the audit's PPO, and save their policies, curves and checkpoints.

    The same call again resumes from the latest checkpoint, and ends as the unbroken run would have.
    Where several bidders learn, an audit then measures what a best response to them still gains.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name, or a factory that takes the scenario.
        out: The run's folder.
        steps: The actions that each learning bidder tries, rounded up to a multiple of 8,192.
        learners: "one" (`bidder` alone, against truthful rivals), "shared" (all bidders, with one
            policy) or "separate" (all, with one each).
        bidder: The one who learns, by default 0.
        seed: Decides the whole run.
        information: What learners see: "private" or "full".
        monitoring: Give the mechanism the true private state, whatever is reported.
        tensorboard: Log to the folder's `tensorboard/`.
        overwrite: Start afresh, and remove an earlier run's policies, result, page and logs.
        progress: Called with a stage's name and the share done.
        budget: For that closing audit, as in `audit`.

    Returns:
        Utilities and revenue, learned and truthful, with 99% intervals; their `curve` by steps; and
        the policies' paths. With several learners, `nash_conv` and `note` say how far the result
        is from an equilibrium.

    Raises:
        InputError: An argument is wrong, or the folder holds something other than this run.
        MechanismError: A user's mechanism fails.

    Example:
        result = train("positions", "gsp", out="run", learners="shared")
        print(result.revenue.mean, result.note)
    """
    progress = progress or (lambda stage, done: None)
    with repeatable(), ExitStack() as until_trained:
        scenario = as_scenario(scenario)
        folder = Path(out)
        require_choice("learners", learners, LEARNERS)
        require_choice("information", information, INFORMATION)
        if bidder is not None and learners != "one":
            raise InputError(f"With learners {learners!r} all bidders learn; leave out the bidder.")
        steps = require_integer("steps", steps, 1)
        choose_budget(budget)
        plan = TrainingPlan(
            mechanism_name(mechanism), learners, scenario.require_bidder(bidder or 0),
            require_integer("seed", seed, 0), information, bool(monitoring),
        )  # fmt: skip
        resumes = (folder / CHECKPOINT).is_file() and not overwrite
        require_free_folder(folder, overwrite or resumes)
        if tensorboard:
            require_tensorboard()
        identity = with_behaviour(Identity.of(mechanism), mechanism, scenario, plan.monitoring)
        settings = settings_of(scenario, mechanism, identity, plan)
        until_trained.enter_context(identity.noting_data())

        setting = Setting.checked(
            scenario, mechanism, budget, plan.seed, information, plan.monitoring, None, {}, 1
        )
        run = _Run(setting, Team(setting, plan, steps), folder, settings, progress)
        if resumes:
            run.standing = checkpoint.restore(folder / CHECKPOINT, settings, run.team)
        else:
            run.team.seat([run.team.newcomer(seats) for seats in run.team.groups])
        if overwrite:
            _clear(folder)
        if tensorboard:
            run.log = until_trained.enter_context(closing(Log(folder / LOGS)))
        resumed_from = run.standing.steps
        team = run.team
        curve = run.finish()

        progress("Evaluating", 1.0)
        meter = Meter(setting, RESULT_SIZE)
        figures = meter(team.profile)

    paths = [folder / f"{learner.name}.npz" for learner in team.learners]
    profile: dict[int, FrozenPolicy] = {}
    for learner, path in zip(team.learners, paths, strict=True):
        policy = freeze(learner.policy, scenario, learner.seats, information)
        policy.save(path, overwrite=True)
        profile |= dict.fromkeys(learner.seats, policy)
    result = Training(
        checkpoint.FORMAT, scenario.name, plan.mechanism, learners, run.standing.steps,
        resumed_from, figures.bidders, figures.revenue, figures.truthful_revenue,
        [str(path) for path in paths], curve=curve, revenue_change=figures.revenue_change,
    )  # fmt: skip
    if team.is_self_play:
        result = _with_best_responses(result, setting, profile, budget, progress)
    write_whole(folder / RESULT, json.dumps(result.to_dict(), indent=1))
    write_or_warn(folder / PAGE, render_page(result, meter.simulator(), profile, information))
    return result


class _Run:
    """Takes a team through its turns, and keeps its curve, its checkpoint and its log."""

    def __init__(
        self,
        setting: Setting,
        team: Team,
        folder: Path,
        settings: dict[str, Any],
        progress: Progress,
    ) -> None:
        self.team = team
        self.standing = Standing()
        self.log: Log | None = None
        self._path = folder / CHECKPOINT
        self._settings = settings
        self._progress = progress
        self._meter = Meter(setting, min(team.pace.total / 32, _LARGEST_POINT))
        self._logged = 0  # points

    def finish(self) -> list[CurvePoint]:
        """Train for the steps that are left, and return the curve, up to the final policies."""
        team = self.team
        standing = self.standing
        self._logged = len(standing.curve)
        if not standing.curve and standing.steps < team.pace.total:
            standing.curve.append(self._point(standing.steps))
        self._save()
        while standing.steps < team.pace.total:
            standing.steps = team.take_turns(standing.steps, self._after_update)
            if len(standing.curve) > self._logged or standing.steps == team.pace.total:
                self._save()
        # With no curve, an earlier release finished this run, and its policy is left as it was.
        if standing.curve and not team.is_self_play:
            team.choose_form(standing.steps)
        last = self._point(standing.steps)
        if self.log:
            self.log.add([last], team.learners, standing.steps)
        return [*standing.curve, last]

    def _after_update(self, steps: int) -> None:
        curve = self.standing.curve
        total = self.team.pace.total
        self._progress("Training", steps / total)
        is_due = steps * CURVE_POINTS // total > curve[-1].steps * CURVE_POINTS // total
        if is_due and steps < total:
            curve.append(self._point(steps))

    def _point(self, steps: int) -> CurvePoint:
        return self._meter(self.team.profile).as_point(steps)

    def _save(self) -> None:
        checkpoint.save(self._path, self._settings, self.standing, self.team)
        if self.log:
            new_points = self.standing.curve[self._logged :]
            self.log.add(new_points, self.team.learners, self.standing.steps)
        self._logged = len(self.standing.curve)


def _with_best_responses(
    result: Training,
    setting: Setting,
    profile: Mapping[int, FrozenPolicy],
    budget: str | int,
    progress: Progress,
) -> Training:
    responses = audit(
        setting.scenario,
        setting.mechanism,
        budget,
        setting.seed,
        information=setting.information,
        monitoring=setting.monitoring,
        against=profile,
        progress=lambda _, done: progress("Searching for best responses", done),
    )
    return judged(result, responses)


def _clear(folder: Path) -> None:
    """Remove an earlier run's policies, result, page and logs, and nothing else in the folder."""
    policies = [path for path in folder.glob("*.npz") if _POLICY_NAME.fullmatch(path.stem)]
    logs = folder.glob(f"{LOGS}/events.out.tfevents.*")
    for path in (folder / RESULT, folder / PAGE, *policies, *logs):
        path.unlink(missing_ok=True)
