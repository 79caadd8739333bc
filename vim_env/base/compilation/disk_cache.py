"""Keep machine code on disk, in files that say what they hold.

numba's own cache has an index that points to numbered files, and it writes the index first, with no
lock. A failed write, or two processes that save at once, can then leave the wrong code in use for
good. Here there is no index. Each compiled function is one file, which is written whole or not at
all. It holds a checksum and its full key: the source, the arguments' types, the versions and the
processor. A file that fails either is a miss.
"""

import functools
import hashlib
import itertools
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from vim_env.base.compilation import overrides
from vim_env.base.files import write_whole
from vim_env.base.source_stamps import source_stamp

SUFFIX = ".nbc"
_CHECKSUM = 32  # bytes
_SETTINGS = ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")

# numba tells functions apart by a count, which every process starts afresh. Two saved functions
# could then share a symbol, and the second to be loaded would run the first one's code.
_FIRST_NUMBER = 2**61 + secrets.randbits(61)
FunctionIdentity._unique_ids = itertools.count(_FIRST_NUMBER)


def folder_for(function: Callable[..., Any]) -> Path:
    """Return where numba would keep a function: beside its file, or in the user's cache."""
    return Path(FunctionCache(function).cache_path)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def environment() -> str:
    """Return a digest of all that machine code depends on, but for its own source and types."""
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.version
    settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
    own = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    processor = cpu_target.target_context.codegen().magic_tuple()
    return digest(versions, settings, own, sorted(overrides.disabled()), processor)


def load(path: Path, key: str) -> Any:
    """Return numba's result from a file that is whole and holds this key, or else None."""
    with suppress(Exception), global_compiler_lock:
        content = path.read_bytes()
        checksum = content[:_CHECKSUM]
        rest = content[_CHECKSUM:]
        saved_key, _, code = rest.partition(b"\0")
        if hashlib.sha256(rest).digest() == checksum and saved_key == _whole_key(key):
            context = cpu_target.target_context
            context.refresh()
            return CompileResult._rebuild(context, *pickle.loads(code))
    return None


def save(path: Path, key: str, result: Any) -> None:
    """A full disk costs only the time to compile again. Code that holds addresses is not kept."""
    if overrides.working(overrides.DISK_CACHE):
        with suppress(Exception):
            if not result.library.has_dynamic_globals:
                rest = _whole_key(key) + b"\0" + serialize.dumps(result._reduce())
                write_whole(path, hashlib.sha256(rest).digest() + rest)


def _whole_key(key: str) -> bytes:
    return ascii((environment(), key)).encode()


class KernelCache(NullCache):
    """The files of one kernel, which its dispatcher asks before it compiles."""

    has_started = False  # Whether numba is set up, which makes a process's first load slow.

    def __init__(self, function: Callable[..., Any], folder: Path | None = None) -> None:
        if function.__closure__:
            raise ValueError("Its source does not say what it does.")
        file = Path(function.__code__.co_filename)
        self._folder = folder or folder_for(function)
        self._name = f"{file.stem}.{function.__name__}"
        self._source = f"{self._name}.{digest(source_stamp(file), function.__qualname__)}"
        self._prefix = f"{self._source}.{environment()}"

    def serve(self, dispatcher: Any) -> None:
        dispatcher._cache = self

    def is_empty(self) -> bool:
        return not any(self._folder.glob(f"{self._prefix}.*"))

    def holds(self, signature: tuple[Any, ...]) -> bool:
        return self._place(signature)[0].exists()

    def load_overload(self, signature: Any, _context: Any) -> Any:
        KernelCache.has_started = True
        result = load(*self._place(signature))
        # Two classes of named tuples may be written alike.
        return result if result and tuple(result.signature.args) == tuple(signature) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        save(*self._place(signature), result)
        for file in self._folder.glob(f"{self._name}.*{SUFFIX}"):
            if not file.name.startswith(self._source):  # It was made from an older source.
                with suppress(OSError):
                    file.unlink()

    def _place(self, signature: Any) -> tuple[Path, str]:
        kinds = ", ".join(map(str, signature))
        return self._folder / f"{self._prefix}.{digest(kinds)}{SUFFIX}", f"{self._source}({kinds})"


def holds(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bool:
    """Return whether a kernel would load at once for such arguments."""
    if KernelCache.has_started:
        with suppress(Exception):
            return KernelCache(function).holds(tuple(map(numba.typeof, arguments)))
    return False


def _doubled(number: int) -> int:
    return 2 * number


def test() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for is_saved in False, True:
            dispatcher: Any = numba.njit(_doubled)
            KernelCache(_doubled, Path(folder)).serve(dispatcher)
            overrides.require(dispatcher(21) == 42, "a kernel gives its answer")
            overrides.require(bool(dispatcher.stats.cache_hits) == is_saved, "a kernel is kept")
    (result,) = dispatcher.overloads.values()
    overrides.require(result.fndesc.uid >= _FIRST_NUMBER, "symbols differ between processes")
