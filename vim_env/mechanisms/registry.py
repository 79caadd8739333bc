"""Turn a name, a `module:factory`, a `file.py:factory` or a factory into a mechanism."""

import functools
import importlib
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from vim_env.base.errors import InputError, MechanismError, nearest_hint
from vim_env.mechanisms import baselines, flaws
from vim_env.mechanisms.dynamic_pivot import DynamicPivot
from vim_env.mechanisms.guard import Guarded, describe_failure
from vim_env.mechanisms.interface import Mechanism, MechanismFactory, MechanismLike
from vim_env.mechanisms.virtual_index import VirtualIndex
from vim_env.model.loading import ScenarioLike, load_scenario
from vim_env.model.scenario import Scenario

_PLAIN: dict[str, MechanismFactory] = {
    "virtual-index": VirtualIndex,
    "dynamic-pivot": DynamicPivot,
    "second-price": baselines.SecondPrice,
    "myerson": baselines.Myerson,
    "first-price": baselines.FirstPrice,
    "index-price": flaws.IndexPrice,
    "greedy": flaws.Greedy,
}
_SIZED: dict[str, type[flaws.SizedFlaw]] = {
    "scaled-fee": flaws.ScaledFee,
    "scaled-price": flaws.ScaledPrice,
    "experience-rebate": flaws.ExperienceRebate,
}
_LARGEST_FACTOR = 1e12
_RUNNING: list[Path] = []


def make_mechanism(mechanism: MechanismLike, scenario: ScenarioLike) -> Mechanism:
    """Build a mechanism for a scenario. A user's own is checked at every call."""
    scenario = load_scenario(scenario)
    if isinstance(mechanism, str) and is_builtin(mechanism):
        return builtin_factory(mechanism)(scenario)
    factory = load_factory(mechanism) if isinstance(mechanism, str) else mechanism
    if not callable(factory):
        raise InputError(
            f"mechanism is {mechanism!r}; give a name, or a factory that takes the scenario, "
            "such as a subclass of vim_env.Mechanism (the class, not an object of it)."
        )
    return Guarded(scenario, factory, mechanism_name(mechanism))


def is_builtin(mechanism: MechanismLike) -> bool:
    return isinstance(mechanism, str) and ":" not in mechanism


def mechanism_name(mechanism: MechanismLike) -> str:
    """Return a name for output: where possible, one that `--mechanism` would accept."""
    if isinstance(mechanism, str):
        return mechanism
    if isinstance(mechanism, functools.partial):
        return f"{getattr(mechanism.func, '__qualname__', 'partial')}(…)"
    name = getattr(mechanism, "__qualname__", type(mechanism).__name__)
    module = sys.modules.get(getattr(mechanism, "__module__", ""))
    if getattr(module, name, None) is not mechanism or not getattr(module, "__file__", None):
        return name
    path = Path(str(getattr(module, "__file__", None)))
    return f"{path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path}:{name}"


def bidders_to_try(scenario: Scenario, mechanism: MechanismLike, bidder: int | None) -> list[int]:
    """A built-in mechanism treats like bidders alike, ties aside. A user's may not."""
    if bidder is not None:
        return [scenario.require_bidder(bidder)]
    if is_builtin(mechanism):
        return [int(kind.members[0]) for kind in scenario.kinds]
    return list(range(len(scenario.bidders)))


def load_factory(reference: str) -> MechanismFactory:
    place, _, name = reference.rpartition(":")
    try:
        module = _run_file(Path(place)) if place.endswith(".py") else _import(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise MechanismError(
            f"Mechanism {reference}: loading {place} raised {describe_failure(error)}"
        ) from error
    if not callable(getattr(module, name, None)):
        raise InputError(
            f"mechanism is {reference!r}, but {place} has no class or function named {name!r}."
            + nearest_hint(name, dir(module))
        )
    return getattr(module, name)


def builtin_factory(text: str) -> MechanismFactory:
    name, has_factor, number = (part.strip() for part in text.lower().partition("="))
    if name in _PLAIN and not has_factor:
        return _PLAIN[name]
    if name in _SIZED:
        try:
            factor = float(number)
        except ValueError:
            factor = math.nan
        if not abs(factor) <= _LARGEST_FACTOR:
            raise InputError(f"mechanism is {text!r}; it needs a number, as in {name}=0.5.")
        return functools.partial(_SIZED[name], factor=factor)
    known = ", ".join([*_PLAIN, *(f"{sized}=F" for sized in _SIZED)])
    raise InputError(
        f"mechanism is {text!r}; it must be one of {known}, or your own as module:factory or "
        "file.py:factory." + nearest_hint(name, [*_PLAIN, *_SIZED])
    )


def _import(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a module's name nor a file that ends in .py.")
    try:
        with searching(Path.cwd()):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"There is no module {name!r} to take a mechanism from. Install it, or give a "
                "path, as in my_file.py:factory."
            ) from None
        raise


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"There is no file {path} to take a mechanism from.")
    if path.resolve() in _RUNNING:
        raise InputError(
            f"{path} is run to load its mechanism, and then asks for that mechanism again. Put "
            'its own work under `if __name__ == "__main__":`.'
        )
    module = ModuleType(f"_mechanism_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    _RUNNING.append(path.resolve())
    try:
        with searching(path.resolve().parent):
            exec(compile(path.read_bytes(), module.__file__, "exec"), module.__dict__)
    finally:
        _RUNNING.pop()
    return module


@contextmanager
def searching(folder: Path) -> Iterator[None]:
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
