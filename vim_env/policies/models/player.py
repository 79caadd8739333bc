"""A model as a policy with state: its frame stacks and LSTM state are one row for each episode."""

import inspect
from typing import Any, NoReturn

import numpy as np

from vim_env.auction.observations import (
    INFORMATION,
    PHASE,
    THETA,
    TRUE_THETA,
    TRUTHFUL_ACTION,
    WON,
    size_in,
)
from vim_env.base.arrays import Bools, Floats32
from vim_env.base.errors import InputError
from vim_env.model.scenario import Scenario
from vim_env.policies import marks
from vim_env.policies.deviations import Traits, traits_of
from vim_env.policies.history import HISTORY_SIZE
from vim_env.policies.models.wrappers import Wrapping, read_wrappers

_WEIGHTS_PER_STEP = 8000  # About as many multiplications take as long as one auction's round.
_AS_A_FUNCTION = (
    "Give a function from a batch of observations to reports, which calls the model and does the "
    "wrappers' work; or an object with start and act, if it needs memory."
)
_WITH_ITS_ENV = (
    "Load it with the environment that it was trained in, as in PPO.load(path, env=env), with the "
    "same wrappers and VecNormalize.load for their statistics. Or give a function from a batch of "
    "observations to reports."
)


def is_model(policy: object) -> bool:
    return hasattr(policy, "predict") and hasattr(policy, "observation_space")


class ModelPlayer:
    """Plays a model's most likely action, or refuses a model that it might play wrongly.

    The wrappers are read from `model.env`. A model that was loaded without one is judged by the
    marks on its spaces, and by the last observations that it saw, which its file keeps.
    """

    def __init__(self, model: Any, scenario: Scenario, bidder: int) -> None:
        self._model = model
        self._name = f"The model for bidder_{bidder}"
        self._require_playable()
        env = getattr(model, "env", None)
        found = read_wrappers(env) if hasattr(env, "num_envs") else None
        self._wrapping = found = found or Wrapping(model.observation_space, model.action_space)
        if found.unknown:
            self._refuse(
                f"was trained behind {' and '.join(found.unknown)}, which may change what it sees "
                "or does in a way that cannot be repeated here",
                _AS_A_FUNCTION,
            )
        self.information, self.reads_history = self._read_observation_space(scenario)
        self._require_its_statistics()
        self._action_stages = [*found.action_stages, *self._read_action_space()]

        network = getattr(model, "policy", None)
        layers, _, width = getattr(network, "lstm_hidden_state_shape", (0, 1, 0))
        self._lstm_shape = (2, layers, width)  # The hidden state, then the cell state.
        sizes = [stage.memory_size for stage in found.observation_stages]
        self._memory_ends = np.cumsum([*sizes, 2 * layers * width])
        self.traits = _traits(model, network)

    def start(self, count: int) -> Floats32:
        return np.zeros((count, self._memory_ends[-1]), np.float32)

    def act(self, observations: Floats32, state: Floats32) -> tuple[Any, Floats32]:
        """The state is changed in place."""
        opening = observations[:, PHASE] > 0
        truthful = observations[:, TRUTHFUL_ACTION].copy()
        *memories, lstm = np.split(state, self._memory_ends[:-1], axis=1)
        for stage, memory in zip(self._wrapping.observation_stages, memories, strict=True):
            observations = stage.apply(observations, memory, opening)
        actions = self._predict(observations, lstm, opening)
        for translate in self._action_stages:
            actions = translate(actions, truthful)
        return actions, state

    def _predict(self, seen: np.ndarray, lstm: Floats32, opening: Bools) -> Any:
        if not lstm.size:
            actions, kept = self._model.predict(seen, deterministic=True)[:2]
            if kept is not None:
                self._refuse("keeps a state of an unknown form", _AS_A_FUNCTION)
            return actions
        lstm[opening] = 0
        before = np.ascontiguousarray(lstm.reshape(-1, *self._lstm_shape).transpose(1, 2, 0, 3))
        actions, after = self._model.predict(seen, tuple(before), deterministic=True)
        lstm[:] = np.transpose(after, (2, 0, 1, 3)).reshape(lstm.shape)
        return actions

    def _require_playable(self) -> None:
        if hasattr(self._model, "obs_to_tensor"):
            self._refuse(
                "is only a model's network, which knows nothing of its wrappers",
                "Give the model itself, and not model.policy.",
            )
        if "action_masks" in inspect.signature(self._model.predict).parameters:
            self._refuse("needs action masks, which the auction does not give", _AS_A_FUNCTION)

    def _read_observation_space(self, scenario: Scenario) -> tuple[str, bool]:
        """Return the information that the model reads, and whether the history follows it."""
        found = self._wrapping
        space = found.observation_space
        sizes: dict[tuple[int], tuple[str, bool]] = {}
        for kind in reversed(INFORMATION):
            size = size_in(scenario, kind)
            sizes |= {(size,): (kind, False), (size + HISTORY_SIZE,): (kind, True)}
        if space.shape not in sizes:
            self._refuse(
                f"takes observations of shape {space.shape}, but those of {scenario.name} have "
                f"{' or '.join(str(size) for (size,) in sorted(sizes))} numbers",
                f"Was it trained on another scenario, or behind a wrapper? {_WITH_ITS_ENV}",
            )
        ours = marks.mark_of(space)[0] == marks.OBSERVATION
        if not ours and not self._predates_marks():
            self._refuse(f"takes observations in {space}, which a wrapper made", _WITH_ITS_ENV)
        last = getattr(self._model, "_last_obs", None)
        if not found.observation_stages and last is not None and not _are_untouched(last):
            self._refuse(
                "was trained on observations that a wrapper such as VecNormalize had changed",
                _WITH_ITS_ENV,
            )
        return sizes[space.shape]

    def _require_its_statistics(self) -> None:
        """Catch a model that was loaded with an environment, but without what it normalised by."""
        model = self._model
        normalizers = self._wrapping.normalizers
        if getattr(model, "_last_obs", None) is not None or not getattr(model, "num_timesteps", 0):
            return
        # Off-policy models fill `_last_original_obs` with or without VecNormalize.
        on_policy = not hasattr(model, "replay_buffer")
        if on_policy and getattr(model, "_last_original_obs", None) is not None and not normalizers:
            self._refuse("was trained under VecNormalize, which it now lacks", _WITH_ITS_ENV)
        for wrapper in normalizers:
            moments = vars(wrapper).get("obs_rms")
            one_reset = vars(wrapper).get("num_envs", 1)
            if moments is not None and moments.count < one_reset + 1 < model.num_timesteps:
                self._refuse(
                    f"is trained, but its {type(wrapper).__name__} has no statistics", _WITH_ITS_ENV
                )

    def _read_action_space(self) -> list[marks.ToReports]:
        """Return what is left to do to an action below the wrappers that can be seen."""
        space = self._wrapping.action_space
        kind = marks.mark_of(space)[0]
        if kind in (marks.OFFSET, marks.GRID):
            return [marks.to_reports(space)]
        if kind == marks.REPORT:
            return []
        if self._predates_marks():
            reach = float(np.max(getattr(space, "high", 0)))
            if marks.is_box(space, 1, (2,)):
                return []
            if reach >= marks.FULL_OFFSET and marks.is_box(space, reach, (2,)):
                return [marks.Offsets(marks.FULL_OFFSET / reach)]
        self._refuse(f"acts in {space}, and nothing says what report an action is", _WITH_ITS_ENV)

    def _predates_marks(self) -> bool:
        """The first release marked no space; its `OffsetFromTruth` is known by a wide box."""
        seen = self._wrapping.observation_space
        done = self._wrapping.action_space
        unmarked = marks.mark_of(seen)[0] is None and marks.mark_of(done)[0] is None
        return unmarked and marks.is_box(seen, 1, seen.shape)

    def _refuse(self, cause: str, fix: str) -> NoReturn:
        raise InputError(f"{self._name} {cause}. {fix}")


def _are_untouched(observations: Any) -> bool:
    """The auction's own observations lie within ±1, have a flag and a share, and show θ twice."""
    seen = np.asarray(observations)
    flags = np.isin(seen[:, PHASE], (0, 1)).all() and seen[:, WON].min() >= 0
    return bool(flags and abs(seen).max() <= 1 and (seen[:, THETA] == seen[:, TRUE_THETA]).all())


def _traits(model: Any, network: Any) -> Traits:
    if hasattr(model, "traits") or not hasattr(network, "named_parameters"):
        return traits_of(model)
    unused = ("critic", "target", "value")  # These parts serve training alone.
    weights = sum(
        weight.numel()
        for name, weight in network.named_parameters()
        if not any(word in name for word in unused)
    )
    return Traits(deterministic=True, steps=3 + weights / _WEIGHTS_PER_STEP)
