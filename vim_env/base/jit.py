"""Compile hot loops with numba, cached on disk wherever a folder can be written."""

import functools
import gc
import hashlib
import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

IS_OFF: bool = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
"""Whether NUMBA_DISABLE_JIT is set, as for a debugger. Everything then runs as Python."""

_IMPORT = re.compile(r"^ *(?:from|import) (\w[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many objects and drops few, which the collector would search in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Compiling(event.Listener):
    """Log each function that numba compiles. Loading one from the cache raises no such event."""

    def __init__(self) -> None:
        self._pauses: list[ExitStack] = []
        self._started = self.seconds = 0.0

    def on_start(self, event: Any) -> None:
        if not self._pauses:
            self._started = time.process_time()
        self._pauses.append(ExitStack())
        self._pauses[-1].enter_context(collector_paused())
        logging.getLogger(__name__).debug("Compiling %s", event.data["dispatcher"])

    def on_end(self, event: Any) -> None:
        self._pauses.pop().close()
        if not self._pauses:
            self.seconds += time.process_time() - self._started


event.register("numba:compile", _compiling := _Compiling())


def working_seconds() -> float:
    """Return this process's processor time, without what it has spent on compiling."""
    return time.process_time() - _compiling.seconds


class _ForgivingCache(FunctionCache):
    """numba's cache, but a damaged file or a full disk costs only the time to compile."""

    started = False  # Whether numba is set up, which makes a process's first load slow.

    def holds(self, signature: tuple[Any, ...]) -> bool:
        with suppress(Exception):
            return any(key[0] == signature for key in cast(Any, self)._cache_file._load_index())
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        _ForgivingCache.started = True
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def loads_quickly(kernel: Any, arguments: tuple[Any, ...]) -> bool:
    """Return whether numba has started, and its cache has the kernel for such arguments."""
    cache = getattr(kernel, "_cache", None)
    if not (isinstance(cache, _ForgivingCache) and cache.started):
        return False
    return cache.holds(tuple(map(numba.typeof, arguments)))


@functools.cache
def _source_and_imports(file: Path) -> tuple[bytes, list[Path]]:
    """Return a digest of a file, and the files of its own project that it imports."""
    source, imported = file.read_bytes(), list[Path]()
    package = next(each for each in file.parents if not (each / "__init__.py").exists())
    for module, names in _IMPORT.findall(source.decode()):
        if not module.startswith(("vim_", file.parts[len(package.parts)])):
            continue
        root = Path(__file__).parents[2] if module.startswith("vim_env") else package
        base = os.path.join(root, *module.split("."))
        places = [f"{base}.py"]
        if os.path.isdir(base):
            places += [f"{base}/{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        imported += map(Path, filter(os.path.isfile, places))
    return hashlib.sha256(source).digest(), imported


@functools.cache
def source_stamp(file: Path) -> str:
    """Return a digest of a file and of all that it imports, at any remove.

    numba watches only the date of a kernel's own file. It would go on running old copies of the
    kernels, constants and types that come from others.
    """
    files = [file]
    for each in files:
        files += [new for new in dict.fromkeys(_source_and_imports(each)[1]) if new not in files]
    return hashlib.sha256(b"".join(_source_and_imports(each)[0] for each in files)).hexdigest()


def _compile(function: Function, **options: bool) -> Function:
    if IS_OFF:
        return _as_python(function)
    settings: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiled: Any = numba.njit(**settings)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable, or the source is not at hand.
        cache: Any = _ForgivingCache(function)
        cache._cache_file._source_stamp = source_stamp(Path(function.__code__.co_filename))
        compiled._cache = cache
    return cast(Function, compiled)


def _as_python(function: Function) -> Function:
    """Kernels count on integers that wrap, and on quiet infinities."""
    quiet: Any = np.errstate(all="ignore")(function)
    quiet.py_func = function
    return cast(Function, quiet)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that only uses the arrays that it is given.

    It counts no references, which would otherwise cost more than the work in the inner loops.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """Compile a `kernel` that is so short that a call would cost more than its body."""
    return _compile(function, _nrt=False, forceinline=True)
