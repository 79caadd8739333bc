"""Say when numba starts to compile, so that a slow first run is not taken for a hang."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from vim_cli.output import note

NOTICE = "Compiling with numba; this takes a few seconds, or up to half a minute on a first run."


class _Notice(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            self.said = True
            note(NOTICE)


@contextmanager
def compiling_announced() -> Iterator[None]:
    """Print `NOTICE` once, on standard error, if the block compiles anything.

    It listens to the log of `vim_env.base.jit`, so that a command with no kernels loads no numba.
    """
    log = logging.getLogger("vim_env.base.jit")
    notice = _Notice()
    level = log.level
    log.setLevel(logging.DEBUG)
    log.addHandler(notice)
    try:
        yield
    finally:
        log.removeHandler(notice)
        log.setLevel(level)
