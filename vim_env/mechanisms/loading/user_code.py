"""Tell a user's own code from libraries, and find the user's line in a traceback."""

import functools
import importlib.util
import sysconfig
import traceback
from contextlib import suppress
from pathlib import Path
from types import ModuleType

OUR_PACKAGES = ("vim_env", "vim_agents", "vim_cli")


@functools.cache
def is_library_file(file: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to this project."""
    if file.startswith("<"):
        return file.startswith("<frozen")
    if not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts):
        return True
    path = Path(file).resolve()
    is_installed = (each.name in _installed_in(each.parent) for each in (path, *path.parents))
    return any(map(path.is_relative_to, _library_folders())) or any(is_installed)


@functools.cache
def _library_folders() -> list[Path]:
    """Python's own, and ours, which in an editable install lie outside `site-packages`."""
    folders = [sysconfig.get_path("stdlib")]
    for spec in filter(None, map(importlib.util.find_spec, OUR_PACKAGES)):
        folders += spec.submodule_search_locations or []
    return [Path(each).resolve() for each in folders]


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """Return the names of what an installer has put in a folder, as `pip install --target` does."""
    names: set[str] = set()
    with suppress(OSError, ValueError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text("utf-8").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    return names - {"", "__pycache__"}


def is_library(module: ModuleType) -> bool:
    """The same for a module. A script or a notebook is the user's, wherever it lies."""
    names = getattr(module, "__dict__", {})
    name = str(names.get("__name__"))
    if name == "__main__":
        return False
    if name.partition(".")[0] in OUR_PACKAGES:
        return True
    if file := names.get("__file__") or next(iter(names.get("__path__", ())), None):
        return is_library_file(file)
    return names.get("__spec__") is not None  # It is built into the interpreter.


def describe_failure(error: BaseException) -> str:
    """Say what was raised, and at which line of the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not is_library_file(frame.filename)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
