"""One bidder's seat as a Gymnasium environment, alone or natively batched."""

from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from vim_env.auction.actions import require_actions
from vim_env.base.arrays import Floats32, Ints
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.batch import RULE_OPTIONS, AuctionBatch
from vim_env.environments.members import Members
from vim_env.environments.rendering import RENDER_MODES
from vim_env.environments.seeding import Seeds
from vim_env.environments.single import SingleAuction
from vim_env.environments.spaces import observation_space, report_space
from vim_env.environments.view import BatchView
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.files.loading import ScenarioLike


class _InfoWithoutFuture(dict[str, Any]):
    """The last info of a fixed horizon, whose rewards have left no future to estimate.

    stable-baselines3 copies a truncation into the info as "TimeLimit.truncated", and on finding it
    there adds the value of the last observation to the reward. Here that entry stays False.
    """

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key, False if key == "TimeLimit.truncated" else value)


class BidderEnv(gymnasium.Env, BatchView):
    """One bidder's seat: `gymnasium.make("vim_env/Bidder-v0", ...)`.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name, or a factory that takes the scenario.
        bidder: Whose seat it is, from 0.
        rivals: Policies for other bidders, by number. The rest tell the truth.
        render_mode: None, "ansi", "human" or "rgb_array".
        **rules: `information`, `history`, `monitoring`, `horizon` and `max_cycles`, as for
            `parallel_env`.

    Raises:
        InputError: An argument is wrong, or a rival cannot be played as it was trained.

    Example:
        >>> env = gymnasium.make("vim_env/Bidder-v0", scenario="duel", bidder=1)
        >>> observation, _ = env.reset(seed=0)
        >>> env.step(env.unwrapped.truthful_action())[1]  # The first report pays nothing.
        0.0
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": list(RENDER_MODES), "render_fps": 2}  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioLike = "market",
        mechanism: MechanismLike = "virtual-index",
        bidder: int = 0,
        *,
        rivals: Mapping[int, Any] | None = None,
        render_mode: str | None = None,
        **rules: Any,
    ) -> None:
        BatchView.__init__(
            self, scenario, mechanism, bidder, rivals=rivals, render_mode=render_mode, **rules
        )
        self._batch = AuctionBatch(
            scenario, mechanism, 1, seats=[bidder], rivals=rivals,
            all_payments=render_mode is not None, **rules,
        )  # fmt: skip
        self._auction = SingleAuction(self._batch, render_mode)
        self._bidder = int(bidder)
        self.scenario = self._batch.scenario
        self.render_mode = render_mode
        self.observation_space = observation_space(self._batch.observation_size)
        self.action_space = report_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode. `options={"theta": [...]}` fixes the types, which are else drawn."""
        self._auction.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        return self._batch.observe()[0, 0], {}

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Play the bidder's report. The info holds `won`, `share` and `payment`."""
        self._auction.require_running()
        bidder = self._bidder
        batch = self._batch
        checked = require_actions(action, (2,), f"bidder_{bidder}")
        seen, rewards, terminated, truncated = self._auction.step(checked[None, None])
        info: dict[str, Any] = {
            "won": batch.episodes.shares.item(bidder) > 0,
            "share": batch.episodes.shares.item(bidder),
            "payment": batch.episodes.paid.item(bidder),
        }
        if not batch.truncation_has_future:  # A TimeLimit above may cut any step.
            info = _InfoWithoutFuture(info)
        return seen[0, 0], rewards.item(bidder), terminated, truncated, info

    def render(self) -> Any:
        return self._auction.render()

    def truthful_action(self) -> Floats32:
        """Return the action that reports the bidder's true θ and private state."""
        return self._batch.truthful_actions()[0, 0]

    def encode_report(self, theta: float | None = None, experience: int = 0) -> Floats32:
        """Return the action that makes this report now. Without `theta`, it is the true one."""
        return self._batch.encode_report(0, self._bidder, theta, experience)


class BidderVectorEnv(VectorEnv, BatchView):
    """Many auctions in one bidder's seat: `gymnasium.make_vec("vim_env/Bidder-v0", ...)`.

    Args:
        num_envs: How many auctions.
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name, or a factory that takes the scenario.
        bidder: Whose seat it is, from 0.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", or Gymnasium's constant for one.
        render_mode: Only None.
        **rules: `rivals`, `information`, `history`, `monitoring`, `horizon` and `max_cycles`, as
            for the single environment.

    Raises:
        InputError: An argument is wrong, or a rival cannot be played as it was trained.

    Example:
        >>> envs = gymnasium.make_vec("vim_env/Bidder-v0", num_envs=8, scenario="duel")
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.truthful_action())[1].shape
        (8,)
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "market",
        mechanism: MechanismLike = "virtual-index",
        bidder: int = 0,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **rules: Any,
    ) -> None:
        BatchView.__init__(
            self, num_envs, scenario, mechanism, bidder, autoreset_mode=autoreset_mode, **rules
        )
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        require_choice("autoreset_mode", mode, ("NextStep", "SameStep", "Disabled"))
        if render_mode is not None:
            self.render()
        for name in rules:
            require_choice("An argument of the environment", name, RULE_OPTIONS)
        self._batch = AuctionBatch(scenario, mechanism, num_envs, seats=[bidder], **rules)
        self._bidder = int(bidder)
        self._ended = np.empty(0, np.int64)
        self._members = Members(self, num_envs, self._batch)
        self.num_envs = num_envs
        self.scenario = self._batch.scenario
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.single_observation_space = observation_space(self._batch.observation_size)
        self.single_action_space = report_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._members = Members(self, self.num_envs, self._batch)

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start new episodes, in all environments or where `options["reset_mask"]` is True.

        With a list of seeds, each environment plays the episodes of a single one with its seed.
        `options["theta"]` fixes the types of the episodes that start now.
        """
        rows = self._masked(options.get("reset_mask") if isinstance(options, Mapping) else None)
        self._batch.reset(seed, options, rows)
        first = next(
            (each for each in np.atleast_1d(np.array(seed, object)) if each is not None), None
        )
        super().reset(seed=None if first is None else int(first))
        self._ended = self._ended[:0] if rows is None else np.setdiff1d(self._ended, rows)
        return self._batch.observe()[:, 0], {}

    def step(self, actions: Any) -> tuple[Any, ...]:
        """Play one report, (num_envs, 2), in each auction."""
        batch = self._batch
        owner = f"bidder_{self._bidder}"
        waiting = self._ended
        if len(waiting) and self.autoreset_mode == AutoresetMode.DISABLED:
            raise InputError(
                f"The episode of environment {waiting[0]} has ended, and autoreset is disabled; "
                "call reset(options={'reset_mask': terminated | truncated}) first."
            )
        step = batch.step(require_actions(actions, (self.num_envs, 2), owner)[:, None])
        rewards = step.rewards[:, self._bidder].copy()
        infos = {}
        if self.autoreset_mode != AutoresetMode.SAME_STEP:
            rewards[waiting] = 0
            step.terminated[waiting] = 0
            step.truncated[waiting] = 0
            batch.restart(waiting)
            self._ended = np.flatnonzero(step.terminated | step.truncated)
        elif (ended := step.terminated | step.truncated).any():
            final = np.full(self.num_envs, None, dtype=object)
            rows = np.flatnonzero(ended)
            final[rows] = np.fromiter(batch.observe(rows)[:, 0], dtype=object, count=len(rows))
            infos = {
                "final_obs": final,
                "_final_obs": ended,
                "final_info": {},
                "_final_info": ended,
            }
            batch.restart(rows)
        return batch.observe()[:, 0], rewards, step.terminated, step.truncated, infos

    def render(self) -> NoReturn:
        raise InputError("The batched environment does not render; use gymnasium.make.")

    def truthful_action(self) -> Floats32:
        """Return the true report in each auction, (num_envs, 2)."""
        return self._batch.truthful_actions()[:, 0]

    def encode_report(self, theta: float | None = None, experience: int = 0) -> Floats32:
        """Return the action that makes this report in each auction, (num_envs, 2)."""
        return np.array(self.call("encode_report", theta, experience))

    def call(self, name: str, *arguments: Any, **named: Any) -> tuple[Any, ...]:
        """Return each environment's attribute, or what it returns if it is a method."""
        envs = range(self.num_envs)
        name = f"single_{name}" if name in ("observation_space", "action_space") else name
        values = self._members.get(name, envs)
        if callable(values[0]):
            return tuple(self._members.call(name, envs, *arguments, **named))
        return tuple(values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute to one value, or to those of a list, one for each environment."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(
                f"There are {len(values)} values of {name}; give one, or one for each of "
                f"{self.num_envs} environments."
            )
        self._members.set(name, values, range(self.num_envs))

    def _masked(self, mask: Any) -> Ints | None:
        if mask is None:
            return None
        mask = np.asarray(mask)
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(
                f"reset_mask holds {mask.dtype} in shape {mask.shape}; it must hold True or False "
                f"for each of {self.num_envs} environments."
            )
        return np.flatnonzero(mask)
