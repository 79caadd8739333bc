"""An audit's folder: `result.json`, `report.html`, `scenario.toml` and the winning policies."""

import dataclasses
import json
import os
import uuid
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from pydantic import TypeAdapter

from vim_agents.auditing.results import FORMAT, Audit
from vim_agents.formats import reading, require_known_format
from vim_agents.saved_policies.frozen import FrozenPolicy, load_policy
from vim_env.base.errors import InputError
from vim_env.base.files import require_free_folder, staged
from vim_env.model.files.loading import load_scenario
from vim_env.model.scenario import Scenario

RESULT = "result.json"
PAGE = "report.html"
SCENARIO = "scenario.toml"


def save_somewhere(result: Audit, scenario: Scenario, folder: Path, overwrite: bool) -> Path | None:
    """Save in the folder, or beside it if another run has taken it since this one began.

    Return the place. If neither can be written, warn, so that the verdict is still told.
    """
    beside = folder.resolve().with_name(f"{folder.resolve().name}-{uuid.uuid4().hex[:6]}")
    for place in folder, beside:
        try:
            require_free_folder(place, overwrite)
            save(result, scenario, place)
        except (InputError, OSError) as error:
            cause = "another run has taken it" if place.is_dir() and not overwrite else error
            warnings.warn(f"The audit could not be saved in {place}: {cause}.", stacklevel=3)
        else:
            if place != folder:
                warnings.warn(f"It was saved in {place} instead.", stacklevel=3)
            return place
    return None


def save(result: Audit, scenario: Scenario, folder: Path) -> None:
    """Write the folder whole. In one that exists, files that are not an audit's stay."""
    if not folder.exists():
        with staged(folder) as draft:
            _write(result, scenario, draft)
        return
    with staged(folder / RESULT) as last, TemporaryDirectory(dir=folder, prefix=".draft-") as name:
        draft = Path(name, "audit")
        _write(result, scenario, draft)
        stale = _files_of_earlier_audit(folder) - {file.name for file in draft.iterdir()}
        (draft / RESULT).replace(last)
        for file in draft.iterdir():
            file.replace(folder / file.name)
    for name in stale:
        (folder / name).unlink(missing_ok=True)


def load_audit(folder: str | os.PathLike[str]) -> Audit:
    """Read an audit that `audit` saved.

    Args:
        folder: What was given as `out`.

    Returns:
        The `Audit`. Each adversary's `policy` is its saved one, or None if it could not be saved.

    Raises:
        InputError: The folder holds no audit, a damaged one, or one from a later release.

    Example:
        print(vim_agents.load_audit("found").summary())
    """
    path = Path(folder, RESULT)
    with reading(path, "saved audit"):
        fields = json.loads(path.read_bytes())
        require_known_format(path, fields["format"], FORMAT)
        result = TypeAdapter(Audit).validate_python(fields)
        saved = set(fields["files"])
    for bidder in result.bidders:
        for at, each in enumerate(bidder.adversaries):
            if (name := _policy_file(bidder.bidder, each.kind)) in saved:
                policy = load_policy(Path(folder, name))
                bidder.adversaries[at] = dataclasses.replace(each, policy=policy)
    names = {seat: _profile_file(seat) for seat in result.against or []}
    profile = {
        seat: load_policy(Path(folder, name)) for seat, name in names.items() if name in saved
    }
    return dataclasses.replace(result, profile=profile)


def saved_scenario(folder: Path) -> Scenario:
    if not (folder / SCENARIO).is_file():
        raise InputError(
            f"{folder} has no {SCENARIO}, as its scenario was made in Python; pass that scenario."
        )
    return load_scenario(folder / SCENARIO, ignore_assumptions=True)


def _write(result: Audit, scenario: Scenario, folder: Path) -> None:
    from vim_agents.auditing.report.page import render_page  # It loads matplotlib.

    folder.mkdir()
    for bidder in result.bidders:
        for each in bidder.adversaries:
            if isinstance(each.policy, FrozenPolicy):
                each.policy.save(folder / _policy_file(bidder.bidder, each.kind))
    for seat, policy in (result.profile or {}).items():
        if isinstance(policy, FrozenPolicy):
            policy.save(folder / _profile_file(seat))
    if scenario.source is not None:
        (folder / SCENARIO).write_bytes(scenario.source.encode())
    (folder / PAGE).write_bytes(render_page(result).encode())
    fields = {**result.to_dict(), "files": sorted(file.name for file in folder.iterdir())}
    (folder / RESULT).write_bytes(json.dumps(fields, indent=1).encode())


def _files_of_earlier_audit(folder: Path) -> set[str]:
    try:
        listed = set(json.loads((folder / RESULT).read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError):
        return set()
    return listed & {file.name for file in folder.iterdir()}


def _policy_file(bidder: int, kind: str) -> str:
    return f"bidder_{bidder}.{quote(kind, safe='')}.npz"


def _profile_file(bidder: int) -> str:
    return f"against_{bidder}.npz"
