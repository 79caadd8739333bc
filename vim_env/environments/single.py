"""A batch of one auction, with what the PettingZoo and Gymnasium views both add to it."""

from typing import Any

import numpy as np

from vim_env.base.arrays import Floats, Floats32
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.batch import AuctionBatch
from vim_env.environments.compiled_step import CompiledStep
from vim_env.environments.rendering import RENDER_MODES, Recorder

_STEPS_BEFORE_COMPILING = 50  # So that a few steps never wait for the compiler.


class SingleAuction:
    def __init__(self, batch: AuctionBatch, render_mode: str | None) -> None:
        if render_mode is not None:
            require_choice("render_mode", render_mode, RENDER_MODES)
        self.batch = batch
        self._recorder = Recorder(batch.simulator, render_mode) if render_mode else None
        self._compiled: CompiledStep | None = None
        self._steps = 0
        self._over = False

    def reset(self, seed: int | None, options: dict[str, Any] | None) -> None:
        self.batch.reset(seed, options)
        self._over = False
        if self._recorder:
            self._recorder.clear()

    def require_running(self) -> None:
        if self._over:
            raise InputError("The episode has ended; call reset() to start another.")

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, bool, bool]:
        """Return the observations, (1, seats, size), the rewards, (1, k), and the two flags."""
        batch = self.batch
        episodes = self.batch.episodes
        if self._compiled and (played := self._compiled.play(episodes, actions)):
            seen, rewards, self._over = played
            if batch.max_cycles is None:
                return seen, rewards, self._over, False
            step = batch.conclude(episodes, rewards)
        else:
            reports = batch.submit(actions)
            recorder = self._recorder
            scores = recorder.scores(episodes, reports) if recorder else None
            step = batch.play(episodes, reports)
            seen = batch.observe()
            if recorder:
                recorder.record(episodes, scores)
            self._steps += 1
            if self._steps == _STEPS_BEFORE_COMPILING and not recorder and CompiledStep.fits(batch):
                self._compiled = CompiledStep(batch)
        terminated = step.terminated.item()
        truncated = step.truncated.item()
        self._over = terminated or truncated
        return seen, step.rewards, terminated, truncated

    def render(self) -> str | np.ndarray | None:
        return self._recorder.render(self.batch.episodes) if self._recorder else None
