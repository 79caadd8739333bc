"""`train`: PPO bidders that learn against truthful rivals, or against one another."""

import json
import math
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vim_agents.learning.sb3 import repeatable
from vim_agents.saved_policies.frozen import freeze
from vim_agents.training import checkpoint
from vim_agents.training.evaluation import BidderFigures, evaluate
from vim_agents.training.identity import settings_of
from vim_agents.training.learners import (
    LEARNERS,
    STEPS_PER_UPDATE,
    Learner,
    TrainingPlan,
    seat_learners,
    updates_per_checkpoint,
)
from vim_env.auction.behaviour import with_behaviour
from vim_env.base.errors import InputError, require_choice, require_integer
from vim_env.base.files import require_free_folder, write_whole
from vim_env.base.records import Progress, Record
from vim_env.base.version import VERSION
from vim_env.mechanisms.identity import Identity
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import make_mechanism, mechanism_name
from vim_env.model.files.loading import ScenarioLike, as_scenario
from vim_env.probability import streams
from vim_env.probability.intervals import Estimate

CHECKPOINT, RESULT, LOGS = "checkpoint.npz", "training.json", "tensorboard"
_POLICY_NAME = re.compile(r"shared|bidder_\d+")


@dataclass(frozen=True)
class Training(Record):
    format: int
    scenario: str
    mechanism: str
    learners: str
    steps: int
    resumed_from: int
    """The steps that a checkpoint held at the start."""
    bidders: list[BidderFigures]
    revenue: Estimate
    truthful_revenue: Estimate
    policies: list[str]
    version: str = VERSION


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
) -> Training:
    """Train bidders with PPO, and save their policies and checkpoints in a folder.

    The same call again resumes from the latest checkpoint, and ends as the unbroken run would have.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name, or a factory that takes the scenario.
        out: The run's folder.
        steps: For each bidder that learns; rounded up to a whole number of updates.
        learners: "one" (`bidder` alone, against truthful rivals), "shared" (all bidders, with one
            policy) or "separate" (all, with one each).
        bidder: The one who learns, by default 0.
        seed: Decides the whole run.
        information: What learners see: "private" or "full".
        monitoring: Give the mechanism the true private state, whatever is reported.
        tensorboard: Log to the folder's `tensorboard/`.
        overwrite: Start afresh, and remove an earlier run's policies, result and logs.
        progress: Called with a stage's name and the share done.

    Returns:
        Utilities and revenue, learned and truthful, with 99% intervals, and the policies' paths.

    Raises:
        InputError: An argument is wrong, or the folder holds something other than this run.
        MechanismError: A user's mechanism fails.

    Example:
        result = train("duel", "first-price", out="run", learners="separate")
        print(result.revenue.mean, result.policies)
    """
    with repeatable(), ExitStack() as closing:
        scenario, folder = as_scenario(scenario), Path(out)
        require_choice("learners", learners, LEARNERS)
        if bidder is not None and learners != "one":
            raise InputError(f"With learners {learners!r} all bidders learn; leave out the bidder.")
        total = math.ceil(require_integer("steps", steps, 1) / STEPS_PER_UPDATE)
        plan = TrainingPlan(
            mechanism_name(mechanism), learners, scenario.require_bidder(bidder or 0),
            require_integer("seed", seed, 0), information, bool(monitoring),
        )  # fmt: skip
        resumes = (folder / CHECKPOINT).is_file() and not overwrite
        require_free_folder(folder, overwrite or resumes)
        writer_class = _summary_writer() if tensorboard else None
        identity = with_behaviour(Identity.of(mechanism), mechanism, scenario, plan.monitoring)
        settings = settings_of(scenario, mechanism, identity, plan)
        closing.enter_context(identity.noting_data())

        team = seat_learners(scenario, mechanism, plan)
        start = done = checkpoint.restore(folder / CHECKPOINT, settings, team) if resumes else 0
        if overwrite:
            _clear(folder)
        checkpoint.save(folder / CHECKPOINT, settings, done, team)
        writer = closing.enter_context(writer_class(folder / LOGS)) if writer_class else None
        while done < total:
            stop = min(done + updates_per_checkpoint(scenario), total)
            _learn(team, plan.seed, range(done, stop), total, progress)
            done = stop
            checkpoint.save(folder / CHECKPOINT, settings, done, team)
            if writer:
                _log(writer, team, done * STEPS_PER_UPDATE)
        if progress:
            progress("Evaluating", 1.0)
        policies = {seat: learner.policy for learner in team for seat in learner.seats}
        figures = evaluate(
            make_mechanism(mechanism, scenario), policies, information, plan.monitoring, plan.seed
        )

    paths = [folder / f"{learner.name}.npz" for learner in team]
    for learner, path in zip(team, paths, strict=True):
        freeze(learner.policy, scenario, learner.seats, information).save(path, overwrite=True)
    result = Training(
        checkpoint.FORMAT, scenario.name, plan.mechanism, learners,
        done * STEPS_PER_UPDATE, start * STEPS_PER_UPDATE, *figures, [str(path) for path in paths],
    )  # fmt: skip
    write_whole(folder / RESULT, json.dumps(result.to_dict(), indent=1))
    return result


def _learn(
    team: Sequence[Learner], seed: int, updates: range, total: int, progress: Progress | None
) -> None:
    """All randomness starts afresh, so that a checkpoint need not hold any."""
    for learner in team:
        learner.restart(int(streams.root_key(seed, learner.seats[0], updates.start)))
    for update in updates:
        if progress:
            progress("Training", update / total)
        for learner in team:
            learner.update(update / total)


def _clear(folder: Path) -> None:
    """Remove an earlier run's policies, result and logs, and nothing else that the folder holds."""
    policies = [path for path in folder.glob("*.npz") if _POLICY_NAME.fullmatch(path.stem)]
    for path in (folder / RESULT, *policies, *folder.glob(f"{LOGS}/events.out.tfevents.*")):
        path.unlink(missing_ok=True)


def _summary_writer() -> Any:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise InputError(
            "Logging needs TensorBoard; install it with: pip install tensorboard"
        ) from None
    return SummaryWriter


def _log(writer: Any, team: Sequence[Learner], steps: int) -> None:
    for learner in team:
        writer.add_scalar(f"gain/{learner.name}", learner.gain, steps)
        for name, value in learner.model.logger.name_to_value.items():
            writer.add_scalar(f"{name}/{learner.name}", value, steps)
    writer.flush()
