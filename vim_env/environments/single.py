"""A batch of one auction, with what the PettingZoo and Gymnasium views both add to it."""

from typing import Any

import numpy as np

from vim_env.auction.batch import AuctionBatch, Step
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError, require_choice
from vim_env.environments.rendering import RENDER_MODES, Recorder


class SingleAuction:
    def __init__(self, batch: AuctionBatch, render_mode: str | None) -> None:
        if render_mode is not None:
            require_choice("render_mode", render_mode, RENDER_MODES)
        self.batch = batch
        self._recorder = Recorder(batch.rules, render_mode) if render_mode else None
        self._over = False

    def reset(self, seed: int | None, options: dict[str, Any] | None) -> None:
        self.batch.reset(seed, options)
        self._over = False
        if self._recorder:
            self._recorder.clear()

    def require_running(self) -> None:
        if self._over:
            raise InputError("The episode has ended; call reset() to start another.")

    def step(self, actions: Floats32) -> Step:
        batch, recorder = self.batch, self._recorder
        reports = batch.submit(actions)
        scores = recorder.scores(batch.episodes, reports) if recorder else None
        step = batch.play(batch.episodes, reports)
        self._over = step.terminated.item() or step.truncated.item()
        if recorder:
            recorder.record(batch.episodes, scores)
        return step

    def render(self) -> str | np.ndarray | None:
        return self._recorder.render(self.batch.episodes) if self._recorder else None
