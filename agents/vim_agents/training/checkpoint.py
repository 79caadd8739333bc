"""A training run's checkpoint. Format 1 is an `.npz` archive, read without pickle.

`about` is a JSON text with `format`, `settings` (see `identity.py`) and `updates`. The arrays are
named `learner/parameter` for weights, and `learner/parameter/moment` for the optimiser's state.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from vim_agents.formats import read_archive, reading, write_archive
from vim_agents.training.identity import require_same_run
from vim_agents.training.learners import Learner

FORMAT = 1
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")


def save(path: Path, settings: dict[str, Any], updates: int, learners: Sequence[Learner]) -> None:
    arrays: dict[str, np.ndarray] = {}
    for learner in learners:
        policy = learner.model.policy
        for name, parameter in policy.named_parameters():
            arrays[f"{learner.name}/{name}"] = parameter.detach().numpy()
            for moment, value in policy.optimizer.state.get(parameter, {}).items():
                arrays[f"{learner.name}/{name}/{moment}"] = value.numpy()
    write_archive(path, {"format": FORMAT, "settings": settings, "updates": updates}, arrays)


def restore(path: Path, settings: dict[str, Any], learners: Sequence[Learner]) -> int:
    """Load the learners' state, and return the number of updates behind it."""
    with reading(path, "checkpoint"):
        about, arrays = read_archive(path, FORMAT)
        require_same_run(path.parent, about["settings"], settings)
        for learner in learners:
            policy = learner.model.policy
            names = {name: f"{learner.name}/{name}" for name, _ in policy.named_parameters()}
            policy.load_state_dict({name: torch.tensor(arrays[key]) for name, key in names.items()})
            for name, parameter in policy.named_parameters():
                if f"{names[name]}/step" in arrays:
                    policy.optimizer.state[parameter] = {
                        moment: torch.tensor(arrays[f"{names[name]}/{moment}"])
                        for moment in _MOMENTS
                    }
            if about["updates"]:
                learner.refresh()
        return int(about["updates"])
