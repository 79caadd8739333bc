"""Make sure that Ctrl-C stops the command.

Python raises KeyboardInterrupt in whatever code is running. If that is a `__del__`, a weak
reference's callback (every import runs one) or a callback from C (numba's compiler makes many),
the exception is dropped and the program goes on. Elsewhere a library may catch it, or turn it into
another error. So the key press is remembered, and raised again until it gets through.

This module is imported before all else, and so uses only the standard library.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Any

_REPEAT_SECONDS = 0.05
_IMPORT_SECONDS = 5.0  # How long an import may take to finish: one cut short can crash C code.
_FRAGILE_MODULES = ("llvmlite", "numba.core.serialize", "numba.core.codegen")


class CtrlC:
    """A block that Ctrl-C ends for certain. The exception stops here, and `pressed` tells of it.

    Example:
        with CtrlC() as ctrl_c:
            work()
        if ctrl_c.pressed:
            print("Interrupted.")
    """

    def __init__(self) -> None:
        self.pressed = False
        self._watching = self._repeating = False
        self._patient_until = 0.0
        self._sending = threading.Lock()

    def __enter__(self) -> "CtrlC":
        # A job that was started with Ctrl-C ignored, as in the background, stays so.
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if usual and threading.current_thread() is threading.main_thread():
            self._watching = True
            self._unraisable, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
            signal.signal(signal.SIGINT, self._on_signal)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        watched = self._watching
        self._watching = False
        if watched:
            with self._sending:
                if self.pressed:
                    time.sleep(_REPEAT_SECONDS)  # The last repeat may still be on its way.
                signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = self._unraisable
        self.pressed |= isinstance(error, KeyboardInterrupt)
        return self.pressed

    def _on_signal(self, _: int, frame: FrameType | None) -> None:
        pressed_again = self.pressed and not self._repeating
        self._repeating = False
        if not self.pressed:
            self.pressed = True
            self._patient_until = time.monotonic() + _IMPORT_SECONDS
            _thread.start_new_thread(self._repeat, ())  # `threading` takes locks, unsafe here.
        if not self._watching or _is_leaving(frame):
            return
        waiting = _is_importing(frame) and time.monotonic() < self._patient_until
        if not pressed_again and (waiting or _is_cleaning_up()):
            return
        if _would_crash(frame):
            sys.setprofile(self._on_call)
        else:
            raise KeyboardInterrupt

    def _on_call(self, frame: FrameType, event: str, _: object) -> None:
        """Watch each call, and raise at the first one where it is safe."""
        if event in ("call", "c_call") and not _would_crash(frame):
            sys.setprofile(None)
            if self._watching and not _is_leaving(frame):
                raise KeyboardInterrupt

    def _repeat(self) -> None:
        send: Callable[[], None] = _thread.interrupt_main
        if hasattr(signal, "pthread_kill"):  # A real signal also ends a blocking call.
            send = partial(signal.pthread_kill, threading.main_thread().ident or 0, signal.SIGINT)
        while True:
            time.sleep(_REPEAT_SECONDS)
            with self._sending:
                if not self._watching:
                    return
                self._repeating = True
                send()

    def _on_unraisable(self, unraisable: Any) -> None:
        if not self.pressed:  # Afterwards, these are about objects that were left half made.
            self._unraisable(unraisable)


def _is_leaving(frame: FrameType | None) -> bool:
    return frame is not None and frame.f_code is CtrlC.__exit__.__code__


def _would_crash(frame: FrameType | None) -> bool:
    """Is this code that LLVM or a compiled kernel calls, with no check for an exception?

    A kernel unpickles the type of its result, and may build a named tuple, whose code has no file.
    """
    if frame and frame.f_code.co_filename == "<string>" and frame.f_code.co_name != "<module>":
        return True
    while frame and not frame.f_globals.get("__name__", "").startswith(_FRAGILE_MODULES):
        frame = frame.f_back
    return frame is not None


def _is_importing(frame: FrameType | None) -> bool:
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _is_cleaning_up() -> bool:
    """Is an earlier KeyboardInterrupt on its way out, through `finally` blocks and the like?"""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
