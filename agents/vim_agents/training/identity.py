"""What makes two calls of `train` the same run, so that the second may resume the first.

A checkpoint's `settings` hold the plan, a digest of the scenario and, for a user's mechanism, its
`identity` and the `python` whose bytecode that rests on. Those of earlier releases have a coarser
`fingerprint`, or only a digest of the factory's own source, which is all that two Pythons share.
"""

import dataclasses
import hashlib
import inspect
import linecache
import re
import sys
import warnings
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from vim_agents.training.plan import TrainingPlan
from vim_env.base.errors import InputError
from vim_env.base.version import VERSION
from vim_env.mechanisms.identity import Identity, changed_files
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.loading.references import load_factory
from vim_env.mechanisms.registry import is_builtin
from vim_env.model.scenario import Scenario

_SOURCE = "version of the mechanism"  # Compared only with an old checkpoint or another Python's.
_FINGERPRINT = "fingerprint"  # It matters only to old checkpoints, which have no identity.
_IDENTITY = "identity"
_PYTHON = "python"

# Stored digests cover these tables, in this order.
_TABLES = (
    "start", "public_start", "first_state", "public", "experience", "reportable", "slope",
    "intercept", "move_start", "successor", "probability",
)  # fmt: skip


def settings_of(
    scenario: Scenario, mechanism: MechanismLike, identity: Identity, plan: TrainingPlan
) -> dict[str, Any]:
    """The identity's data files are shared, so a later checkpoint has those read since."""
    settings = {"scenario": scenario_digest(scenario), **dataclasses.asdict(plan), _SOURCE: None}
    if not is_builtin(mechanism):
        factory = load_factory(mechanism) if isinstance(mechanism, str) else mechanism
        settings[_SOURCE] = _source_digest(factory)
        settings[_FINGERPRINT] = identity.earlier_code
        settings[_IDENTITY] = identity.to_dict() | {"data": identity.data, "version": VERSION}
        settings[_PYTHON] = sys.implementation.cache_tag
    return settings


def require_same_run(folder: Path, saved: dict[str, Any], settings: dict[str, Any]) -> None:
    """Refuse other settings, and warn where the checkpoint says too little to be sure."""

    def refuse(cause: str) -> NoReturn:
        raise InputError(
            f"{folder} holds a run with another {cause}. Choose another folder, or start afresh "
            "with --overwrite."
        )

    has_fingerprints = _FINGERPRINT in settings and saved.get(_PYTHON) == settings[_PYTHON]
    skipped = {_FINGERPRINT, _IDENTITY, _PYTHON}
    if has_fingerprints:
        skipped |= {"mechanism", _SOURCE}
    elif _is_short_name(saved.get("mechanism"), settings["mechanism"]):
        skipped |= {"mechanism"}
    for name, value in settings.items():
        if name not in skipped and saved.get(name) != value:
            refuse(f"{name}: {saved.get(name)!r}, not {value!r}")
    if _IDENTITY not in settings:
        return
    # An old checkpoint has no identity, and is judged by its fingerprint alone.
    then = saved.get(_IDENTITY, settings[_IDENTITY])
    now = settings[_IDENTITY]
    if not has_fingerprints:
        warnings.warn(
            f"The run in {folder} was saved by another version of vim-env or Python, so a change "
            "to the mechanism's parameters, constants or helpers since then cannot be noticed.",
            stacklevel=2,
        )
    elif (saved[_FINGERPRINT], then["code"]) != (settings[_FINGERPRINT], now["code"]):
        name = settings["mechanism"]
        if saved["mechanism"] != name:
            refuse(f"mechanism: {saved['mechanism']!r}, not {name!r}")
        refuse(f"version of the mechanism: the code, parameters or constants of {name} differ")
    # A file that has only moved, with its project, has been read from its new place by now.
    for path in changed_files(then["data"]):
        if then["data"][path] not in now["data"].values():
            refuse(f"version of the mechanism: {path}, which it reads, has changed")
        del then["data"][path]
    now["data"] |= then["data"]
    # Another release may ask other questions, or round otherwise.
    is_comparable = has_fingerprints and then.get("version") == VERSION
    if is_comparable and then["behaviour"] != now["behaviour"]:
        refuse(f"version of the mechanism: {settings['mechanism']} no longer behaves as it did")


def scenario_digest(scenario: Scenario) -> str:
    """Tell scenarios apart by their numbers, and not by names or comments."""
    types = scenario.types_at(np.linspace(0, 1, 5)[:, None].repeat(len(scenario.bidders), axis=1))
    tables = [types, scenario.type_value(types, np.zeros(types.shape, np.int64))]
    tables += [getattr(scenario.tables, name) for name in _TABLES]
    # These are added only where they apply, which leaves other scenarios' stored digests valid.
    if scenario.every_round.any():
        tables.append(scenario.every_round)
    if scenario.curves_vary:
        tables += [bidder.values(types[:, members[0]]) for bidder, members in scenario.kinds]
    tables += map(np.array, scenario.newer_terms)
    if scenario.has_limits:
        tables.append(np.array([bidder.spending for bidder in scenario.bidders]))
    digest = hashlib.sha256(repr(scenario.discount).encode())
    for table in tables:
        digest.update(table.astype(np.float32).tobytes())
    return digest.hexdigest()[:12]


def _is_short_name(saved: object, name: str) -> bool:
    """Only old checkpoints, with no fingerprint, call any `partial` of F by the name "F(…)"."""
    short = re.fullmatch(r"(.+)\(…\)", str(saved))
    return bool(short and re.search(rf"(^|:){re.escape(short[1])}(\(|$)", name))


def _source_digest(factory: Any) -> str | None:
    linecache.checkcache()
    try:
        return hashlib.sha256(inspect.getsource(factory).encode()).hexdigest()[:12]
    except (OSError, TypeError):
        return None
