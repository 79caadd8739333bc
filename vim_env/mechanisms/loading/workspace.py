"""Run a user's file with its own copies of the modules beside it.

Python keeps one module of each name for the life of a process. Two versions of an auction, each
with a `settings.py` beside it, would share whichever was imported first, and an edit would go
unnoticed. So each load has a workspace, which reads those modules afresh from their source, and
shows them in `sys.modules` only while the user's code is importing.
"""

import builtins
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from vim_env.mechanisms.loading.user_code import OUR_PACKAGES, is_library, is_library_file

_IMPORTING = threading.RLock()


class Workspace:
    """The modules in `folder`, and in any folder that their code adds to `sys.path`."""

    def __init__(self, folder: Path) -> None:
        self.modules: dict[str, ModuleType] = {}
        self._folders = [str(folder)]
        self._callers_path: list[str] | None = None  # Set while the workspace is active.
        self._names: set[str] = set()
        self._imported: dict[tuple[Any, ...], ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self._import}

    def run(self, module: ModuleType) -> None:
        """Run the module's file in it. Cached bytecode is not used: it can miss a quick edit."""
        file = str(module.__file__)
        vars(module)["__builtins__"] = self._builtins
        with self.active():
            exec(compile(Path(file).read_bytes(), file, "exec", dont_inherit=True), vars(module))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let imports find this workspace's modules, and hide the caller's of the same names."""
        with _IMPORTING:
            if self._callers_path is not None:
                yield
                return
            hidden = {name: sys.modules.pop(name) for name in self._namesakes()}
            callers_path = self._callers_path = sys.path.copy()
            sys.modules.update(self.modules)
            sys.path[:0] = self._folders
            for folder in self._folders:
                sys.path_importer_cache.pop(folder, None)
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self._folders = self._own_folders()
                sys.path[:] = callers_path
                self._callers_path = None
                for name in self._names & sys.modules.keys():
                    self.modules[name] = sys.modules.pop(name)
                sys.modules.update(hidden)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the modules that lie in the workspace, as a finder on `sys.meta_path`."""
        if name in OUR_PACKAGES:
            return None  # `is_library_file` looks these up, and so would come back here for ever.
        if path is not None and name.partition(".")[0] not in self._names:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None:
            return None
        place = next(iter(spec.submodule_search_locations or ()), str(spec.origin))
        folders = map(os.path.abspath, self._own_folders())
        if path is None and (
            is_library_file(place) or os.path.dirname(os.path.abspath(place)) not in folders
        ):
            return None
        self._names.add(name)
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, str(spec.origin), self)
        return spec

    def _own_folders(self) -> list[str]:
        added = [each for each in sys.path if each not in (self._callers_path or ())]
        return list(dict.fromkeys([*added, *self._folders]))

    def _namesakes(self) -> list[str]:
        """Return the loaded modules, libraries aside, whose names the workspace has too."""
        here = set(self.modules)
        for folder in self._folders:
            with suppress(OSError):
                here |= {entry.removesuffix(".py") for entry in os.listdir(folder)}
        tops = {n for n in here & sys.modules.keys() if not is_library(sys.modules[n])}
        tops.discard("__main__")
        return [name for name in list(sys.modules) if name.partition(".")[0] in tops]

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        """Serve the user's `import` statements, which may stand in a function and run later."""
        key = name, tuple(fromlist or ()), level, level and globals.get("__package__")
        if key not in self._imported:
            with self.active():
                self._imported[key] = builtins.__import__(name, globals, locals, fromlist, level)
        return self._imported[key]


class _Loader(SourceFileLoader):
    def __init__(self, name: str, file: str, workspace: Workspace) -> None:
        super().__init__(name, file)
        self._workspace = workspace

    def exec_module(self, module: ModuleType) -> None:
        self._workspace.run(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceFileLoader, (self.name, self.path)
