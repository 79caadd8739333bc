"""A training run's checkpoint: an `.npz` archive, read without pickle.

`about` is a JSON text with `format` and `settings` (see `identity.py`).

In format 2 it also has `steps`, the `curve` so far, and for each of the `learners` its `seats`,
`opens`, `leader` and `ways`. The arrays are those of each way of learning, named `learner/way/…`.

In format 1 it has `updates`, each of 8,192 steps. A learner had one network for the first report
and the rounds, which read plain observations. Its layers are named `learner/parameter`.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from vim_agents.formats import Arrays, filed_under, read_archive, reading, under, write_archive
from vim_agents.training.identity import require_same_run
from vim_agents.training.learners import ONE_STEP, Learner, Team
from vim_agents.training.plan import BLOCK
from vim_agents.training.results import CurvePoint

FORMAT = 2

_LAYERS_IN_FORMAT_1 = "mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net"


@dataclass
class Standing:
    """How far a run has come."""

    steps: int = 0
    curve: list[CurvePoint] = field(default_factory=list)


def save(path: Path, settings: dict[str, Any], standing: Standing, team: Team) -> None:
    learners = []
    arrays = Arrays()
    for learner in team.learners:
        learners.append(
            {
                "seats": learner.seats,
                "opens": learner.opens,
                "leader": learner.leader,
                "ways": list(learner.arrays),
            }
        )
        for way, own in learner.arrays.items():
            arrays |= filed_under(f"{learner.name}/{way}", own)
    about = {
        "format": FORMAT,
        "settings": settings,
        "steps": standing.steps,
        "curve": [point.to_dict() for point in standing.curve],
        "learners": learners,
    }
    write_archive(path, about, arrays)


def restore(path: Path, settings: dict[str, Any], team: Team) -> Standing:
    """Seat the checkpoint's learners in the team."""
    with reading(path, "checkpoint"):
        about, arrays = read_archive(path, FORMAT)
        require_same_run(path.parent, about["settings"], settings)
        if about["format"] == 1:
            learners = [team.newcomer(seats) for seats in team.groups]
            for learner in learners if about["updates"] else []:
                _take_over(learner, under(learner.name, arrays), team)
            team.seat(learners)
            return Standing(int(about["updates"]) * BLOCK)
        team.seat([_learner(each, arrays) for each in about["learners"]])
        curve = TypeAdapter(list[CurvePoint]).validate_python(about["curve"])
        return Standing(int(about["steps"]), curve)


def _learner(about: dict[str, Any], arrays: Arrays) -> Learner:
    learner = Learner(about["seats"], about["opens"], about["leader"], {})
    learner.arrays = {way: under(f"{learner.name}/{way}", arrays) for way in about["ways"]}
    return learner


def _take_over(learner: Learner, old: Arrays, team: Team) -> None:
    """Start both networks of the one-step learner from the one network of format 1."""
    names = [f"{layer}.{part}" for layer in _LAYERS_IN_FORMAT_1 for part in ("weight", "bias")]
    rounds = {name: old[name] for name in names}
    opening = {name: old[name].copy() for name in names}
    for part in "weight", "bias":  # A first report has no e. Its second action is now a switch.
        opening[f"action_net.{part}"][1] = 0
    learner.leader = ONE_STEP
    learner.arrays[ONE_STEP] = (
        team.plain_views()
        | filed_under("opening/model", opening)
        | filed_under("rounds/model", rounds)
    )
