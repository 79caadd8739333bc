"""`train`: PPO bidders that learn against truthful rivals, or against one another."""

import dataclasses
import hashlib
import inspect
import json
import linecache
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vim_agents.learning.frozen import freeze
from vim_agents.learning.sb3 import repeatable
from vim_agents.training import checkpoint
from vim_agents.training.evaluation import BidderFigures, evaluate
from vim_agents.training.learners import (
    LEARNERS,
    STEPS_PER_UPDATE,
    Learner,
    Plan,
    seat_learners,
    updates_per_checkpoint,
)
from vim_env.base.errors import InputError, require_choice, require_integer
from vim_env.base.files import require_free_folder, write_whole
from vim_env.base.records import Progress, Record
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import is_builtin, load_factory, make_mechanism, mechanism_name
from vim_env.model.loading import ScenarioLike, load_scenario
from vim_env.model.scenario import Scenario
from vim_env.probability import streams
from vim_env.probability.intervals import Estimate

CHECKPOINT, RESULT, LOGS = "checkpoint.npz", "training.json", "tensorboard"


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
    """Train for `steps` steps per bidder, and save policies and checkpoints in the folder `out`.

    `learners` is "one" (`bidder` alone, by default 0), "shared" (all bidders, with one policy) or
    "separate" (all, with one each). The same call again resumes from the latest checkpoint, and
    ends as the unbroken run would have.
    """
    scenario, folder = load_scenario(scenario), Path(out)
    require_choice("learners", learners, LEARNERS)
    if bidder is not None and learners != "one":
        raise InputError(f"With learners {learners!r} all bidders learn; leave out the bidder.")
    total = math.ceil(require_integer("steps", steps, 1) / STEPS_PER_UPDATE)
    plan = Plan(
        mechanism_name(mechanism), learners, scenario.require_bidder(bidder or 0),
        require_integer("seed", seed, 0), information, bool(monitoring),
    )  # fmt: skip
    resumes = (folder / CHECKPOINT).is_file() and not overwrite
    require_free_folder(folder, overwrite or resumes)
    writer_class = _summary_writer() if tensorboard else None
    settings: dict[str, Any] = {"scenario": _digest(scenario), **dataclasses.asdict(plan)}
    settings["version of the mechanism"] = _source_digest(mechanism)

    with repeatable(), ExitStack() as closing:
        team = seat_learners(scenario, mechanism, plan)
        start = done = checkpoint.restore(folder / CHECKPOINT, settings, team) if resumes else 0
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
            make_mechanism(mechanism, scenario), policies, plan.monitoring, plan.seed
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


def _digest(scenario: Scenario) -> str:
    """Tell scenarios apart by their numbers, and not by names or comments."""
    types = scenario.types_at(np.linspace(0, 1, 5)[:, None].repeat(len(scenario.bidders), axis=1))
    digest = hashlib.sha256(repr(scenario.discount).encode())
    for table in (types, scenario.type_value(types), *scenario.tables):
        digest.update(table.astype(np.float32).tobytes())
    return digest.hexdigest()[:12]


def _source_digest(mechanism: MechanismLike) -> str | None:
    """Notice an edit to a user's class or function between two starts, if it has a source."""
    if is_builtin(mechanism):
        return None
    factory = load_factory(mechanism) if isinstance(mechanism, str) else mechanism
    linecache.checkcache()
    try:
        return hashlib.sha256(inspect.getsource(factory).encode()).hexdigest()[:12]
    except (OSError, TypeError):
        return None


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
