"""One audit of a sweep, packed with all that a worker needs, as it may not share our files."""

import dataclasses
import hashlib
import json
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from modulefinder import ModuleFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from vim_agents.auditing.audit import audit
from vim_agents.learning.sb3 import ONE_AT_A_TIME
from vim_env.base.errors import InputError, MechanismError
from vim_env.mechanisms.guard import describe_failure
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import (
    builtin_factory,
    is_builtin,
    load_factory,
    mechanism_name,
    searching,
)
from vim_env.model.loading import parse_scenario


@dataclass(frozen=True)
class PackedMechanism:
    name: str
    files: dict[str, bytes]
    """The user's Python files that it is made of, by path from their folder."""
    installed_source: bytes = b""
    """Of a module that workers must have installed. It only serves to notice a change."""


@dataclass(frozen=True)
class Cell:
    scenario: str
    scenario_text: str
    mechanism: PackedMechanism
    seed: int
    options: dict[str, Any]  # for `audit`

    @property
    def digest(self) -> str:
        """Changes with any input. An upgrade of vim-env leaves saved cells in use."""
        text = json.dumps(dataclasses.asdict(self), sort_keys=True, default=bytes.hex)
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def pack_mechanism(mechanism: MechanismLike) -> PackedMechanism:
    """Collect a user's file or local module, with those beside it that it imports."""
    name = mechanism_name(mechanism)
    if is_builtin(mechanism):
        builtin_factory(name)
        return PackedMechanism(name, {})
    if ":" not in name:
        raise InputError(
            f"Mechanism {name} cannot be sent to workers; define it at the top level of a file."
        )
    try:
        module = sys.modules.get(load_factory(name).__module__)
    except (MechanismError, AttributeError):  # If it is broken, its cells will say so.
        module = None
    place = name.rpartition(":")[0]
    folder = Path(place).resolve().parent if place.endswith(".py") else Path.cwd()
    finder = ModuleFinder([str(folder)], excludes=["vim_env", "vim_agents"])
    try:
        if place.endswith(".py"):
            finder.run_script(str(Path(place).resolve()))
        else:
            finder.import_hook(place)
    except (ImportError, SyntaxError, AttributeError):
        pass
    paths = {Path(file) for each in finder.modules.values() if (file := vars(each)["__file__"])}
    paths |= {Path(place).resolve()} if place.endswith(".py") else set()
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(paths)}
    installed = None if files else getattr(module, "__file__", None)
    return PackedMechanism(name, files, Path(installed).read_bytes() if installed else b"")


def run_cell(cell: Cell) -> dict[str, Any]:
    """Return {"audit": …} or {"error": …}."""
    name = cell.mechanism.name
    with ONE_AT_A_TIME, tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        for relative, content in cell.mechanism.files.items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            (folder / relative).write_bytes(content)
        place, _, factory = name.rpartition(":")
        unpacked = f"{folder / Path(place).name}:{factory}" if place.endswith(".py") else name
        try:
            with searching(folder), _own_modules(cell.mechanism.files):
                scenario = parse_scenario(
                    cell.scenario_text, cell.scenario, ignore_assumptions=True
                )
                result = audit(scenario, unpacked, seed=cell.seed, **cell.options)
        except Exception as error:
            known = isinstance(error, InputError | MechanismError)
            return {
                "error": (str(error) if known else describe_failure(error)).replace(unpacked, name)
            }
    command = result.command.replace(unpacked, name)
    return {"audit": dataclasses.replace(result, mechanism=name, command=command).to_dict()}


@contextmanager
def _own_modules(files: Iterable[str]) -> Iterator[None]:
    """Import these files afresh: the caller, or another cell, may have others by their names."""
    packages = {Path(file).parts[0].removesuffix(".py") for file in files}

    def take_out() -> dict[str, ModuleType]:
        names = [name for name in sys.modules.copy() if name.partition(".")[0] in packages]
        return {name: sys.modules.pop(name) for name in names}

    earlier = take_out()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(earlier)
