"""One bidder's seat as a Gymnasium environment, alone or natively batched."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.utils import EzPickle
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from vim_env.auction.actions import require_actions
from vim_env.auction.batch import AuctionBatch
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.rendering import RENDER_MODES
from vim_env.environments.single import SingleAuction
from vim_env.environments.spaces import report_space, unit_box
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.loading import ScenarioLike


class BidderEnv(gymnasium.Env, EzPickle):
    """`rivals` maps bidders' numbers to policies; the rest tell the truth."""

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
        EzPickle.__init__(
            self, scenario, mechanism, bidder, rivals=rivals, render_mode=render_mode, **rules
        )
        self._batch = AuctionBatch(
            scenario, mechanism, 1, seats=[bidder], rivals=rivals,
            all_payments=render_mode is not None, **rules,
        )  # fmt: skip
        self._auction, self._bidder = SingleAuction(self._batch, render_mode), int(bidder)
        self.scenario, self.render_mode = self._batch.scenario, render_mode
        self.observation_space = unit_box(self._batch.observer.size)
        self.action_space = report_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        self._auction.reset(seed, options)
        super().reset(seed=seed)
        return self._batch.observe()[0, 0], {}

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        self._auction.require_running()
        bidder, batch = self._bidder, self._batch
        step = self._auction.step(require_actions(action, (2,), f"bidder_{bidder}")[None, None])
        info = {
            "won": batch.episodes.winner.item() == bidder,
            "payment": batch.episodes.paid.item(bidder),
        }
        flags = step.terminated.item(), step.truncated.item()
        return batch.observe()[0, 0], step.rewards.item(bidder), *flags, info

    def render(self) -> Any:
        return self._auction.render()

    def truthful_action(self) -> Floats32:
        return self._auction.truthful_action(self._bidder)

    def encode_report(self, theta: float, experience: int = 0) -> Floats32:
        return self._auction.encode_report(self._bidder, theta, experience)


class BidderVectorEnv(VectorEnv, EzPickle):
    """`autoreset_mode` is "NextStep" or "SameStep", or Gymnasium's constant for either."""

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
        EzPickle.__init__(
            self, num_envs, scenario, mechanism, bidder, autoreset_mode=autoreset_mode, **rules
        )
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        require_choice("autoreset_mode", mode, ("NextStep", "SameStep"))
        if render_mode is not None:
            raise InputError("The batched environment does not render; use gymnasium.make.")
        self._batch = AuctionBatch(scenario, mechanism, num_envs, seats=[bidder], **rules)
        self._bidder, self._ended = int(bidder), np.empty(0, np.int64)
        self.num_envs, self.scenario = num_envs, self._batch.scenario
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.single_observation_space = unit_box(self._batch.observer.size)
        self.single_action_space = report_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """`options={"theta": [...]}` fixes the types of every copy's first episode."""
        self._batch.reset(seed, options)
        super().reset(seed=seed)
        self._ended = np.empty(0, np.int64)
        return self._batch.observe()[:, 0], {}

    def step(self, actions: Any) -> tuple[Any, ...]:
        batch, owner = self._batch, f"bidder_{self._bidder}"
        step = batch.step(require_actions(actions, (self.num_envs, 2), owner)[:, None])
        rewards, infos = step.rewards[:, self._bidder].copy(), {}
        if self.autoreset_mode == AutoresetMode.NEXT_STEP:
            restarted = self._ended
            rewards[restarted], step.terminated[restarted], step.truncated[restarted] = 0, 0, 0
            batch.restart(restarted)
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
