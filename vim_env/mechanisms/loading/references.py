"""Read `file.py:factory(name=literal, …)` or `module:factory`, and load what it names."""

import ast
import functools
import importlib
import importlib.util
import inspect
import numbers
import re
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from vim_env.base.errors import InputError, MechanismError, nearest_hint
from vim_env.base.signatures import parameters_of
from vim_env.mechanisms.interface import MechanismFactory
from vim_env.mechanisms.loading.user_code import describe_failure, is_library
from vim_env.mechanisms.loading.workspace import Workspace

_FORM = re.compile(r"(.+?):\s*(\w+)\s*(\(.*)?", re.DOTALL)
_RUNNING: list[Path] = []


class Reference(NamedTuple):
    place: str  # a file or a module
    factory: str
    parameters: dict[str, Any]

    @property
    def is_file(self) -> bool:
        return self.place.endswith(".py")


def parse_reference(text: str, what: str = "mechanism") -> Reference:
    """Split a user's mechanism's name. Parameters are read as literals, and never evaluated."""
    form = _FORM.fullmatch(text.strip())
    try:
        call = ast.parse(f"f{form[3] or '()'}", mode="eval").body if form else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        call = None
    if not (form and isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise InputError(
            f"{what} is {text!r}; write your own as file.py:factory or module:factory, with "
            "any parameters after it, as in auction.py:ratchet(share=0.6)."
        )
    names = [keyword.arg for keyword in call.keywords]
    if call.args or None in names:
        raise InputError(f"{what} is {text!r}; give each parameter by name, as in share=0.6.")
    parameters = {}
    for keyword in call.keywords:
        if names.count(keyword.arg) > 1:
            raise InputError(f"{what} is {text!r}; it gives {keyword.arg} twice.")
        try:
            parameters[str(keyword.arg)] = ast.literal_eval(keyword.value)
        except (ValueError, TypeError):
            raise InputError(
                f"{what} is {text!r}, but {keyword.arg} must be a literal: a number, True, "
                "False, None, a text in quotes, or a list of those. Nothing is worked out."
            ) from None
    return Reference(form[1], form[2], parameters)


def written_parameters(parameters: Mapping[str, Any]) -> str | None:
    """Return "(share=0.6)", or None if `parse_reference` would not read the same values back."""
    try:
        if any(ast.literal_eval(repr(value)) != value for value in parameters.values()):
            return None
    except (ValueError, SyntaxError, TypeError):
        return None
    return f"({', '.join(f'{name}={value!r}' for name, value in parameters.items())})"


def load_factory(text: str, folder: Path | None = None) -> MechanismFactory:
    """Return the factory that `text` names, with its parameters set.

    A file is run afresh, and so is a module in the working folder that the caller has not imported.
    With `folder`, the file or module is looked for there, and always run afresh.
    """
    return load_named(text, "mechanism", callable, folder)


def load_named(
    text: str, what: str, fits: Callable[[Any], bool], folder: Path | None = None
) -> Any:
    """The same for any of a user's objects that `fits`. Messages call it `what`."""
    reference = parse_reference(text, what)
    place, name, parameters = reference
    try:
        if reference.is_file:
            module = _run_file(folder / Path(place).name if folder else Path(place), what)
        else:
            module = _import(place, folder, what)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise (MechanismError if what == "mechanism" else InputError)(
            f"{what.capitalize()} {text}: loading {place} raised {describe_failure(error)}"
        ) from error
    found: Any = getattr(module, name, None)
    if not fits(found):
        raise InputError(
            f"{what} is {text!r}, but {place} has no class or function named {name!r}."
            + nearest_hint(name, dir(module))
        )
    require_parameters(name, found, parameters)
    return functools.partial(found, **parameters) if parameters else found


def require_parameters(name: str, factory: MechanismFactory, given: Mapping[str, Any]) -> None:
    """Refuse a parameter that the factory lacks, a missing one, and a text for a number."""
    try:
        listed = parameters_of(factory)
    except (TypeError, ValueError):
        return
    known = {
        p.name: p.default for p in listed[1:] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    takes_any = any(p.kind is p.VAR_KEYWORD for p in listed)
    for key, value in given.items():
        if key not in known and not takes_any:
            has = f"It has {', '.join(known)}." if known else "It takes none after the scenario."
            raise InputError(f"{name} has no parameter {key!r}. {has}{nearest_hint(key, known)}")
        if isinstance(value, str) and isinstance(known.get(key), numbers.Real):
            raise InputError(
                f"{name}'s parameter {key} is the text {value!r}; write it without quotes, like "
                f"its default, {known[key]!r}."
            )
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in given:
            raise InputError(f"{name} needs its parameter {key}, as in {name}({key}=…).")


def _import(name: str, folder: Path | None, what: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a module's name nor a file that ends in .py.")
    top = name.partition(".")[0]
    local = PathFinder.find_spec(top, [str(folder or Path.cwd())])
    loaded = sys.modules.get(top)
    if loaded and (not local or is_library(loaded) or (not folder and _is_from(loaded, local))):
        local = None
    try:
        if local:
            with Workspace(folder or Path.cwd()).active():
                return importlib.import_module(name)
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"There is no module {name!r} to take a {what} from. Install it, or give a "
                "path, as in my_file.py:name."
            ) from None
        raise
    if folder and top != "vim_env" and module.__spec__ and module.__spec__.loader:
        loader = module.__spec__.loader
        module = importlib.util.module_from_spec(module.__spec__)
        loader.exec_module(module)
    return module


def _is_from(module: ModuleType, spec: Any) -> bool:
    """Whether a loaded module is the one found. A bare folder gives way to any module."""
    file = getattr(module, "__file__", None)
    return not spec.origin or (bool(file) and Path(str(file)).resolve() == Path(spec.origin))


def _run_file(path: Path, what: str) -> ModuleType:
    if not path.is_file():
        raise InputError(f"There is no file {path} to take a {what} from.")
    if path.resolve() in _RUNNING:
        raise InputError(
            f"{path} is run to load its {what}, and then asks for that {what} again. Put "
            'its own work under `if __name__ == "__main__":`.'
        )
    module = ModuleType(f"_mechanism_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    _RUNNING.append(path.resolve())
    try:
        Workspace(path.resolve().parent).run(module)
    finally:
        _RUNNING.pop()
    return module
