"""Read, from the outside in, the wrappers that stand between a learner and the auction."""

import re
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from vim_env.policies import marks
from vim_env.policies.models.probes import is_neutral, is_neutral_for_all
from vim_env.policies.models.stages import ACTION_STAGES, NEUTRAL, OBSERVATION_STAGES, Stage

_LIBRARIES = ("gymnasium", "stable_baselines3", "supersuit", "vim_env", "vim_agents")
_OWN_ACTION_WRAPPERS = {"OffsetFromTruth", "DiscreteReports", "DiscreteBidder"}


@dataclass
class Wrapping:
    """The spaces are those below the innermost wrapper that can be seen."""

    observation_space: Any
    action_space: Any
    observation_stages: list[Stage] = field(default_factory=list)
    """From the auction outwards, the way that an observation travels."""
    action_stages: list[marks.ToReports] = field(default_factory=list)
    """From the learner inwards."""
    normalizers: list[Any] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    """The names of wrappers that change something, in a way that cannot be redone."""


def read_wrappers(env: Any) -> Wrapping:
    """Return what lies between a `VecEnv`'s user and the auction."""
    found = Wrapping(env.observation_space, env.action_space)
    while env is not None:
        found.observation_space = env.observation_space
        found.action_space = env.action_space
        env = _read_layer(env, found)
    return found


def _read_layer(layer: Any, found: Wrapping) -> Any:
    """Add this layer's work to `found`, and return the layer below it, if any can be seen."""
    name = _library_name(layer)
    parts = vars(layer)
    if name == "SB3VecEnvWrapper":
        return _read_supersuit(layer.venv, found)
    if name == "SubprocVecEnv":
        return _read_other_process(layer, found)
    if "envs" in parts:
        return layer.envs[0]
    link = "env" if isinstance(layer, gymnasium.Wrapper) else "venv"
    if link not in parts:
        return None
    inner = parts[link]  # A pickled VecNormalize has None here.
    if name in ("VecNormalize", "NormalizeObservation"):
        found.normalizers.append(layer)
    if name in OBSERVATION_STAGES:
        found.observation_stages.insert(0, OBSERVATION_STAGES[name](layer, inner))
    elif name in ACTION_STAGES:
        found.action_stages.append(ACTION_STAGES[name](layer))
    elif name in _OWN_ACTION_WRAPPERS:
        found.action_stages.append(marks.to_reports(layer.action_space))
    elif name not in NEUTRAL and not is_neutral(layer, link):
        found.unknown.append(type(layer).__name__)
    return inner


def _read_supersuit(vector: Any, found: Wrapping) -> None:
    """Copies in other processes cannot be seen, and are judged by their spaces."""
    while copies := getattr(vector, "vec_envs", None):
        vector = copies[0]
    env = getattr(vector, "par_env", None)
    if env is not None and _library_name(env) == "DiscreteParallel":
        found.action_stages.append(marks.to_reports(found.action_space))
        env = env.env
        found.action_space = env.action_space(env.possible_agents[0])
    if env is not None and env is not env.unwrapped and not is_neutral_for_all(env):
        found.unknown.append(f"a PettingZoo wrapper ({type(env).__name__})")


def _read_other_process(vector: Any, found: Wrapping) -> None:
    """Only the names of the wrappers can be had, and only while the processes live."""
    if not vector.closed:
        names = re.findall(r"<(\w+)(?=<)", vector.env_method("__str__", indices=0)[0])
        changing = set(names) - NEUTRAL - {"BidderEnv", "DiscreteBidder"}
        found.unknown += [f"{name} in a SubprocVecEnv" for name in sorted(changing)]


def _library_name(layer: Any) -> str | None:
    """A user's subclass, or a class of the same name, may do something else, and has none."""
    kind = type(layer)
    return kind.__name__ if kind.__module__.partition(".")[0] in _LIBRARIES else None
