"""Hear from numba when it compiles, to log that and to time it. A load from a cache is silent."""

import logging
import time
from contextlib import ExitStack
from typing import Any

import numba
from numba.core import event

from vim_env.base.collector import collector_paused
from vim_env.base.compilation.overrides import require


class _Listener(event.Listener):
    def __init__(self) -> None:
        self._pauses: list[ExitStack] = []
        self._started = self.seconds = 0.0
        self.count = 0

    def on_start(self, event: Any) -> None:
        if not self._pauses:
            self._started = time.process_time()
        self._pauses.append(ExitStack())
        self._pauses[-1].enter_context(collector_paused())
        self.count += 1
        logging.getLogger("vim_env.base.jit").debug("Compiling %s", event.data.get("dispatcher"))

    def on_end(self, event: Any) -> None:
        self._pauses.pop().close()
        if not self._pauses:
            self.seconds += time.process_time() - self._started


LISTENER = _Listener()
event.register("numba:compile", LISTENER)


def test() -> None:
    before = LISTENER.count
    numba.njit(lambda: 0)()
    require(LISTENER.count > before, "compiling is announced")
