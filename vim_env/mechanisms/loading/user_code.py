"""Tell a user's own code from libraries, and find the user's line in a traceback."""

import functools
import sysconfig
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

_OUR_PACKAGES = ("vim_env", "vim_agents", "vim_cli")
_LIBRARY_FOLDERS = (Path(__file__).resolve().parents[1], Path(sysconfig.get_path("stdlib")))


@functools.cache
def is_library_file(file: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to vim_env."""
    path = Path(file)
    return (
        file.startswith("<frozen")
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or any(path.resolve().is_relative_to(folder.resolve()) for folder in _LIBRARY_FOLDERS)
    )


def is_library(module: ModuleType) -> bool:
    """The same for a module. A script or a notebook is the user's, wherever it lies."""
    names = getattr(module, "__dict__", {})
    name = str(names.get("__name__"))
    if name == "__main__":
        return False
    if name.partition(".")[0] in _OUR_PACKAGES:
        return True
    if file := names.get("__file__") or next(iter(names.get("__path__", ())), None):
        return is_library_file(file)
    return names.get("__spec__") is not None  # It is built into the interpreter.


def stated_types(compiled: Any) -> str:
    """Return the signatures that the user gave to a function of numba's, if any."""
    return "" if compiled._can_compile else str(compiled.signatures)


def describe_failure(error: BaseException) -> str:
    """Say what was raised, and at which line of the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not is_library_file(frame.filename)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
