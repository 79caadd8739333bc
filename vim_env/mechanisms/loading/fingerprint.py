"""A digest of all that a mechanism's factory is made of, as it stands in this process.

The walk starts at the factory and follows what the user's code refers to: base classes and class
attributes, bytecode, defaults, closures, the globals that it names and the modules that it imports.
Libraries count by name alone, so an upgrade changes nothing. Nor do comments, paths or code that
the mechanism does not use.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from vim_env.base.compilation.api import is_jitted
from vim_env.base.compilation.dispatchers import stated_types
from vim_env.mechanisms.interface import Mechanism
from vim_env.mechanisms.loading.user_code import is_library, is_library_file
from vim_env.model.scenario import Scenario

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))


class Fingerprint:
    """One walk from `root`, and what it met on the way.

    With `skips_our_objects`, an object of one of vim_env's classes counts by its class alone.
    """

    def __init__(self, root: object, skips_our_objects: bool = False) -> None:
        self.is_complete = True
        """Whether it could look into every object. A change in any other would go unnoticed."""
        self._skips_our_objects = skips_our_objects
        self.module_names: set[str] = set()
        """Of the user's modules."""
        self.files: set[str] = set()
        """Of the user's code."""
        self.attributes: set[str] = set()
        """Every `x.name` that the user's code reads."""
        self.assigned: set[str] = set()
        """Every `x.name` that it sets."""
        self.self_contained = True
        """Whether a pickle by value would hold it all, with nothing to import from the user."""
        self._seen: dict[int, tuple[object, str]] = {}
        self._own_packages: set[str] = set()
        start = root.func if isinstance(root, functools.partial) else root
        self._adopt(getattr(start, "__module__", None))
        self._details: list[Any] = []
        self._texts: set[str] = set()
        self._reads_environment = False
        self.digest = self._digest(root)
        """As in stored results, so it must stay as it is."""
        named = sorted(self._texts & os.environ.keys()) if self._reads_environment else []
        variables = [(name, os.environ[name]) for name in named]
        self.exact_digest = self._digest([self.digest, *self._details, variables])
        """It also covers the reach of each `try`, types stated to numba, and the environment."""

    def _digest(self, value: Any) -> str:
        if type(value) is str:
            self._texts.add(value)
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).hexdigest()[:24]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"  # Holding the value keeps its id from reuse.
            text = " ".join([self._digest(part) for part in self._parts(value)])
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()[:24]
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        """Return the values that make up this one."""
        if type(value) in (tuple, list):
            return [type(value).__name__, *value]
        if type(value) is dict:  # A rule notes its module, whose name depends on the loading.
            return ["dict", *(item for item in value.items() if item[0] != "__module__")]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(map(self._digest, value))]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
        if isinstance(value, Path):
            return ["path", str(value.resolve())]
        if isinstance(value, logging.Logger):  # It is named after however its file was loaded.
            return ["logger"]
        if isinstance(value, Scenario):  # Its caches fill as it is used.
            return value.identity
        if isinstance(value, CodeType):
            self._details += [value.co_exceptiontable, value.co_freevars]
            self._reads_environment |= not {"environ", "getenv"}.isdisjoint(value.co_names)
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return [value.co_code, value.co_consts, value.co_names, shape]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            own = self._is_own(value.__name__, value)
            return _members(vars(value)) if own else [value.__name__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, staticmethod | classmethod):
            return [type(value), value.__func__]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, functools.partial):
            return [value.func, value.args, sorted(value.keywords.items())]
        return self._object(value)

    def _function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        scope = function.__globals__
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                cells.append(cell.cell_contents)
        module = str(scope.get("__name__"))
        if is_library_file(code.co_filename) and not self._is_own(module):
            return [code.co_qualname, cells]  # A decorator holds the user's function in a cell.
        self.module_names.add(module)
        self.files.add(code.co_filename)
        used: dict[str, Any] = {}
        for steps in map(list, map(dis.get_instructions, _nested(code))):
            arguments = [step for step in steps if step.opname != "EXTENDED_ARG"]
            for at, step in enumerate(arguments):
                name = step.argval
                if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                    self.attributes.add(name)
                elif step.opname == "STORE_ATTR":
                    self.assigned.add(name)
                elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in scope:
                    used[name] = scope[name]
                elif step.opname == "LOAD_GLOBAL" and name in ("globals", "eval"):
                    used |= scope
                    self.self_contained = False
                elif step.opname == "IMPORT_NAME":
                    level = arguments[at - 2].argval
                    names = arguments[at - 1].argval
                    used[f"import {name} {names}"] = self._imported(function, name, names, level)
        self.self_contained &= "import_module" not in self.attributes
        return [code, function.__defaults__, function.__kwdefaults__, cells, _members(used)]

    def _imported(self, function: Any, name: str, names: Any, level: int) -> ModuleType | None:
        """Return the user's module that an `import` inside a function would bring."""
        top = name.partition(".")[0]
        with suppress(Exception):
            beside = Path(function.__code__.co_filename).with_name(f"{top}.py").exists()
            spec = None if level or beside else importlib.util.find_spec(top)
            if top in sys.stdlib_module_names or (spec and is_library_file(spec.origin or "")):
                return None
        self.self_contained = False
        with suppress(Exception):  # If it fails, so will the mechanism, with a better message.
            return function.__builtins__["__import__"](name, function.__globals__, {}, names, level)
        return None

    def _class(self, cls: type) -> list[Any]:
        if issubclass(cls, Mechanism):
            self._adopt(cls.__module__)
        if not self._is_own(cls.__module__):
            return [cls.__qualname__]
        return [cls.__bases__, _members(vars(cls))]

    def _object(self, value: Any) -> list[Any]:
        """Describe any other object as pickle would, or else by its type."""
        if self._skips_our_objects and type(value).__module__.startswith("vim_env."):
            return [type(value)]
        if is_jitted(value):
            self._details.append(stated_types(value))
            return [value.py_func]
        if hasattr(type(value), "__torch_function__"):
            with suppress(Exception):  # A tensor's pickle holds its address.
                return [value.detach().cpu().numpy()]
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            self.is_complete = False
            return [type(value)]
        if isinstance(reduced, str):  # It is pickled by name, as a cached function is.
            if not self._is_own(str(getattr(value, "__module__", None) or "builtins")):
                return [reduced]
            self.self_contained = False
            return [reduced, getattr(value, "__wrapped__", None)]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _adopt(self, module: str | None) -> None:
        """Count a package that defines a mechanism as the user's, even if it is installed."""
        package = str(module).partition(".")[0]
        if package != "vim_env" and package not in sys.stdlib_module_names:
            self._own_packages.add(package)

    def _is_own(self, name: str, module: ModuleType | None = None) -> bool:
        module = module or sys.modules.get(name)
        own = not module or not is_library(module) or name.partition(".")[0] in self._own_packages
        if own:
            self.module_names.add(name)
            self.files |= {file} if (file := getattr(module, "__file__", None)) else set()
        return own


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _members(namespace: Mapping[str, Any]) -> list[Any]:
    """Return names and values in order of name, less the bookkeeping that Python adds."""
    return [
        (name, value)
        for name, value in sorted(namespace.items())
        if (isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")))
        and not name.startswith("__annotate")  # From Python 3.14 on, it holds line numbers.
    ]
