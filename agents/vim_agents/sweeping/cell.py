"""One audit of a sweep, packed with all that a worker needs, as it may not share our files."""

import dataclasses
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from vim_agents.auditing.audit import audit
from vim_agents.execution.pool import ONE_AT_A_TIME
from vim_agents.execution.store import digest_of
from vim_env.auction.behaviour import with_behaviour
from vim_env.base.errors import InputError, MechanismError
from vim_env.base.records import Progress
from vim_env.mechanisms.identity import Identity
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.loading.fingerprint import Fingerprint
from vim_env.mechanisms.loading.references import Reference, load_factory, parse_reference
from vim_env.mechanisms.loading.user_code import describe_failure
from vim_env.mechanisms.registry import NamedFactory, builtin_factory, is_builtin, mechanism_name
from vim_env.model.files.loading import parse_scenario
from vim_env.model.scenario import Scenario


@dataclass(frozen=True)
class PackedMechanism:
    name: str
    files: dict[str, bytes]
    """The user's Python files that it is made of, by path from their folder."""
    installed_source: bytes = b""
    """Of modules that workers must have themselves. It only serves to notice a change."""
    identity: Identity | None = None
    """None for a built-in mechanism, or one that cannot be loaded."""


@dataclass(frozen=True)
class Cell:
    scenario: str
    scenario_text: str
    mechanism: PackedMechanism
    seed: int
    options: dict[str, Any]  # for `audit`

    @property
    def digest(self) -> str:
        """Names its file. An upgrade of vim-env leaves that as it is."""
        inputs = dataclasses.asdict(self)
        del inputs["mechanism"]["identity"]
        return digest_of(json.dumps(inputs, sort_keys=True, default=bytes.hex))


def pack_mechanism(mechanism: MechanismLike) -> PackedMechanism:
    """Collect a user's file or local module, with those beside it that it imports.

    Workers build the mechanism from those files. One that differs from them is refused.
    """
    name = mechanism_name(mechanism)
    if is_builtin(mechanism):
        builtin_factory(name)
        return PackedMechanism(name, {})
    if ":" not in name.partition("(")[0] and ".py:" not in name:
        raise InputError(
            f"Mechanism {name} cannot be sent to workers; define it at the top level of a file, "
            "and give it only literals as parameters."
        )
    reference = parse_reference(name)
    folder = Path(reference.place).resolve().parent if reference.is_file else Path.cwd()
    paths = _imported_files(reference, folder)
    try:
        factory = load_factory(name, None if reference.is_file else folder)
    except MechanismError:  # If it is broken, its cells will say so.
        return PackedMechanism(name, _contents(paths, folder))
    fingerprint = Fingerprint(factory)
    identity = Identity.of(factory)
    is_its_file = isinstance(mechanism, str) and reference.is_file
    if not is_its_file and Identity.of(mechanism).earlier_code != fingerprint.digest:
        raise InputError(
            f"Mechanism {name} is not as its file defines it: an attribute, a constant or the file "
            "has changed since it was loaded, and a sweep's workers would audit the file's "
            "version. Make the change in the file, or pass it as a parameter, as in "
            "functools.partial(factory, share=0.6). To audit the file as it is, give it by name, "
            "as file.py:factory."
        )
    if not paths:
        module = sys.modules.get(getattr(factory, "func", factory).__module__)
        file = getattr(module, "__file__", None)
        return PackedMechanism(name, {}, Path(file).read_bytes() if file else b"", identity)
    used = {Path(file).resolve() for file in fingerprint.files if Path(file).is_file()}
    beside = {path for path in used if path.is_relative_to(folder)}
    elsewhere = b"".join(path.read_bytes() for path in sorted(used - beside))
    return PackedMechanism(name, _contents(paths | beside, folder), elsewhere, identity)


def _imported_files(reference: Reference, folder: Path) -> set[Path]:
    finder = ModuleFinder([str(folder)], excludes=["vim_env", "vim_agents"])
    script = Path(reference.place).resolve()
    with suppress(ImportError, SyntaxError, AttributeError, OSError):
        if reference.is_file:
            finder.run_script(str(script))
        else:
            finder.import_hook(reference.place)
    paths = {Path(file) for each in finder.modules.values() if (file := vars(each)["__file__"])}
    return paths | {script} if reference.is_file else paths


def _contents(paths: set[Path], folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(paths)}


@contextmanager
def _unpacked(cell: Cell) -> Iterator[tuple[Scenario, MechanismLike]]:
    """Load the cell's scenario, and its mechanism afresh from the files that were packed."""
    name = cell.mechanism.name
    with ONE_AT_A_TIME, tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        for relative, content in cell.mechanism.files.items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            (folder / relative).write_bytes(content)
        scenario = parse_scenario(cell.scenario_text, cell.scenario, ignore_assumptions=True)
        yield scenario, name if is_builtin(name) else NamedFactory(name, load_factory(name, folder))


def identity_now(cell: Cell) -> Identity | None:
    """Return the identity of the cell's mechanism, with its behaviour as of now."""
    if (identity := cell.mechanism.identity) is None:
        return None
    try:
        with _unpacked(cell) as (scenario, mechanism):
            return with_behaviour(identity, mechanism, scenario, cell.options["monitoring"])
    except (InputError, MechanismError):  # Running the cell will say what is wrong.
        return identity.with_behaviour("it cannot be loaded", is_identified=False)


def run_cell(cell: Cell, _: Progress) -> dict[str, Any]:
    """Return {"audit": …} or {"error": …}."""
    try:
        identity = identity_now(cell)
        with _unpacked(cell) as (scenario, mechanism), (identity or Identity.of("")).noting_data():
            # The sweep already fills the cores with cells, so each audit keeps to one.
            result = audit(scenario, mechanism, seed=cell.seed, workers=0, **cell.options)
        return {"audit": result.to_dict() | ({"identity": identity.to_dict()} if identity else {})}
    except (InputError, MechanismError) as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": describe_failure(error)}
