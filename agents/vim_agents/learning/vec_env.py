"""The batched auction as a stable-baselines3 `VecEnv`, and wrappers that help learners."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecNormalize,
)
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vim_agents.learning.array_env import ArrayVecEnv
from vim_env.auction.actions import require_actions
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.batch import RULE_OPTIONS, AuctionBatch
from vim_env.environments.spaces import observation_space, report_space
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.files.loading import ScenarioLike
from vim_env.policies.marks import grid_space, offset_space, require_report_space, to_reports
from vim_env.policies.models.wrappers import read_wrappers


class AuctionVecEnv(ArrayVecEnv):
    """One environment for each seat of each auction, auction by auction."""

    def __init__(self, batch: AuctionBatch, seed: int | None) -> None:
        self.batch = batch
        self.scenario = batch.scenario
        self._seats = len(batch.seats)
        self._owner = " and ".join(f"bidder_{seat}" for seat in batch.seats)
        seen = observation_space(batch.observation_size)
        super().__init__(batch.size * self._seats, seen, report_space(), batch)
        self._seeds[0] = seed
        self.last_rewards = np.zeros(self.num_envs, np.float32)

    @property
    def max_cycles(self) -> int | None:
        return self.batch.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int | None) -> None:
        self.batch.limit_steps(steps)

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """Keep options for the next reset: one dict for all, or a list with one for each."""
        if isinstance(options, list | tuple) and len(options) != self.num_envs:
            raise InputError(
                f"There are {len(options)} sets of options; give one dict, or one for each of "
                f"{self.num_envs} environments."
            )
        super().set_options(options)

    def reset(self) -> Floats32:
        seed = self._seeds[0]
        options = self._options[:: self._seats]
        self._reset_options()  # First, so that a bad option does not spoil every later reset.
        self.batch.reset(seed, options if any(options) else None)
        self._reset_seeds()
        return self._flat(self.batch.observe())

    def truthful_action(self) -> Floats32:
        """Return the true report in each environment, (num_envs, 2)."""
        return self.batch.truthful_actions().reshape(-1, 2)

    def encode_report(self, theta: float | None = None, experience: int = 0) -> Floats32:
        """Return the action that makes this report in each environment, (num_envs, 2)."""
        return np.array(self.env_method("encode_report", theta, experience))

    def _step(self, actions: np.ndarray) -> VecEnvStepReturn:
        batch = self.batch
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        checked = require_actions(actions, (self.num_envs, 2), self._owner)
        rewards, terminated, truncated = batch.step(checked.reshape(batch.size, -1, 2))
        ended = terminated | truncated
        rows = ended.nonzero()[0]
        dones = ended.repeat(self._seats)
        last = self._flat(batch.observe(rows))
        cut = (truncated[rows] & batch.truncation_has_future).repeat(self._seats).tolist()
        for at, env in enumerate(dones.nonzero()[0].tolist()):
            infos[env] = {"terminal_observation": last[at], "TimeLimit.truncated": cut[at]}
        batch.restart(rows)
        self.last_rewards = self.seat_rewards(rewards)
        return self._flat(batch.observe()), self.last_rewards.copy(), dones, infos

    def seat_rewards(self, rewards: np.ndarray) -> Floats32:
        return rewards.take(self.batch.seats, axis=1).astype(np.float32).ravel()

    def _flat(self, observations: Floats32) -> Floats32:
        return observations.reshape(-1, self.batch.observation_size)


def make_vec_env(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    bidder: int = 0,
    num_envs: int = 1024,
    seed: int | None = 0,
    **rules: Any,
) -> VecEnv:
    """Return many auctions in one bidder's seat, for stable-baselines3. Train with gamma = 1.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name, or a factory that takes the scenario.
        bidder: Whose seat it is, from 0.
        num_envs: How many auctions.
        seed: Of the first reset; None for fresh entropy.
        **rules: `rivals`, `information`, `history`, `monitoring`, `horizon` and `max_cycles`, as
            for the Gymnasium environment.

    Returns:
        A natively batched `VecEnv`, which also has `truthful_action` and `encode_report`.

    Raises:
        InputError: An argument is wrong, or a rival cannot be played as it was trained.

    Example:
        >>> make_vec_env("duel", num_envs=8).reset().shape
        (8, 12)
    """
    for name in rules:
        require_choice("An argument of make_vec_env", name, ("num_envs", *RULE_OPTIONS))
    return AuctionVecEnv(AuctionBatch(scenario, mechanism, num_envs, seats=[bidder], **rules), seed)


class _Wrapper(VecEnvWrapper):
    """Unlike its base, it survives `copy.deepcopy`."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "class_attributes"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, class_attributes=dict.fromkeys(dir(type(self))))


class _AroundTruth(_Wrapper):
    """Turns actions into reports with the help of the truthful ones.

    It asks the auction for those, since wrappers between the two may change the observations.
    """

    def __init__(self, venv: VecEnv, action_space: spaces.Space) -> None:
        require_report_space(venv.action_space, type(self).__name__)
        super().__init__(venv, action_space=action_space)
        self._translate = to_reports(action_space)
        self._base = _layers(venv)[-1]
        if not isinstance(self._base, AuctionVecEnv | DummyVecEnv | SubprocVecEnv):
            below = read_wrappers(venv)
            if below.observation_stages or below.unknown:
                raise InputError(
                    f"Over this environment, {type(self).__name__} must read the truthful action "
                    "from the observation; put it below the wrappers that change observations."
                )

    def reset(self) -> Any:
        return self._remember(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._translate(actions, self._truthful))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return self._remember(observations), rewards, dones, infos

    def _remember(self, observations: Any) -> Any:
        if isinstance(self._base, AuctionVecEnv):
            self._truthful = self._base.truthful_action()
        elif isinstance(self._base, DummyVecEnv | SubprocVecEnv):
            self._truthful = np.array(self._base.env_method("truthful_action"))
        else:
            self._truthful = observations[:, TRUTHFUL_ACTION].copy()
        return observations


class OffsetFromTruth(_AroundTruth):
    """Makes the action an offset, so that an untrained policy is about truthful.

    Args:
        venv: A `VecEnv` of auctions whose actions are reports, under any other wrappers.
        scale: The report is the truthful action + `scale` × the action. Above 0, at most 1.

    Raises:
        InputError: `scale` is out of range, or a wrapper below has changed the actions.

    Example:
        >>> OffsetFromTruth(make_vec_env("duel", num_envs=8)).action_space
        Box(-4.0, 4.0, (2,), float32)
    """

    def __init__(self, venv: VecEnv, scale: float = 0.5) -> None:
        if not 0 < scale <= 1:
            raise InputError(f"scale is {scale!r}; it must be above 0, and at most 1.")
        super().__init__(venv, offset_space(scale))
        self.scale = scale


class DiscreteReports(_AroundTruth):
    """Makes the action a choice from a grid of reports, as `vim_env.discrete_reports` does.

    Args:
        venv: A `VecEnv` of auctions whose actions are reports, under any other wrappers.
        theta_points: How many reports of θ there are besides the true one.
        experience_points: The same for the private state. Action 0 is the truth.

    Raises:
        InputError: A count is wrong, or a wrapper below has changed the actions.

    Example:
        >>> DiscreteReports(make_vec_env("duel", num_envs=8)).action_space
        Discrete(36)
    """

    def __init__(self, venv: VecEnv, theta_points: int = 11, experience_points: int = 2) -> None:
        super().__init__(venv, grid_space(theta_points, experience_points))


class GainOverTwin(_Wrapper):
    """Subtracts the reward of a twin episode in which everyone tells the truth.

    The twin has the same types, experience and ending (common random numbers), so the difference
    is much less noisy than the reward. A `VecNormalize` below scales the difference.

    Args:
        venv: An environment from `make_vec_env`, under any other wrappers.

    Raises:
        InputError: `venv` is another environment; or, at a step, some other wrapper below has
            changed the rewards, so that the twin's cannot be set against them.

    Example:
        >>> env = GainOverTwin(make_vec_env("duel", num_envs=2))
        >>> _ = env.reset()
        >>> env.step(env.truthful_action())[1]
        array([0., 0.], dtype=float32)
    """

    def __init__(self, venv: VecEnv) -> None:
        *wrappers, base = _layers(venv)
        if not isinstance(base, AuctionVecEnv):
            raise InputError("GainOverTwin wraps an environment from vim_agents.make_vec_env.")
        if any(isinstance(wrapper, GainOverTwin) for wrapper in wrappers):
            raise InputError("The environment is wrapped in GainOverTwin already.")
        super().__init__(venv)
        self._auctions = base
        self._normalizers = [each for each in wrappers[::-1] if isinstance(each, VecNormalize)]

    def reset(self) -> Any:
        observations = self.venv.reset()
        self._twins = self._auctions.batch.episodes.copy()
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        auctions = self._auctions
        batch = self._auctions.batch
        twins = self._twins
        step = batch.play(twins, batch.simulator.truth(twins))
        restarted = np.flatnonzero(step.terminated | step.truncated)
        twins.put(restarted, batch.episodes.take(restarted))
        if not np.array_equal(rewards, self._scaled(auctions.last_rewards)):
            raise InputError(
                "A wrapper below GainOverTwin changes the rewards, but not the twin's; put it "
                "above, as in YourWrapper(GainOverTwin(env))."
            )
        gains = auctions.last_rewards - auctions.seat_rewards(step.rewards)
        return observations, self._scaled(gains), dones, infos

    def _scaled(self, rewards: np.ndarray) -> np.ndarray:
        for normalizer in self._normalizers:
            rewards = normalizer.normalize_reward(rewards)
        return rewards


def _layers(venv: VecEnv) -> list[VecEnv]:
    """Return the wrappers from the outside in, and last the `VecEnv` that they wrap."""
    below = vars(venv).get("venv")
    return [venv, *_layers(below)] if isinstance(below, VecEnv) else [venv]
