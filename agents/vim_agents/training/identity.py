"""What makes two calls of `train` the same run, so that the second may resume the first.

A checkpoint's `settings` hold the `Plan`, a digest of the scenario and, for a user's mechanism, a
digest of the factory's own source. Later checkpoints add the mechanism's `fingerprint`, which also
covers its parameters, constants and helpers. That reads bytecode, so the `python` is noted with it.
"""

import dataclasses
import hashlib
import inspect
import linecache
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from vim_agents.training.learners import Plan
from vim_env.base.errors import InputError
from vim_env.mechanisms.fingerprint import fingerprint
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.references import load_factory
from vim_env.mechanisms.registry import is_builtin
from vim_env.model.scenario import Scenario

_SOURCE, _FINGERPRINT, _PYTHON = "version of the mechanism", "fingerprint", "python"

# Stored digests cover these tables, in this order.
_TABLES = (
    "start", "public_start", "first_state", "public", "experience", "reportable", "slope",
    "intercept", "move_start", "successor", "probability",
)  # fmt: skip


def settings_of(scenario: Scenario, mechanism: MechanismLike, plan: Plan) -> dict[str, Any]:
    """Call it before the mechanism has run, which may fill caches of its own."""
    settings = {"scenario": scenario_digest(scenario), **dataclasses.asdict(plan), _SOURCE: None}
    if not is_builtin(mechanism):
        factory = load_factory(mechanism) if isinstance(mechanism, str) else mechanism
        settings[_SOURCE], settings[_FINGERPRINT] = _source_digest(factory), fingerprint(factory)
        settings[_PYTHON] = sys.implementation.cache_tag
    return settings


def require_same_run(folder: Path, saved: dict[str, Any], settings: dict[str, Any]) -> None:
    """Refuse other settings, and warn where the checkpoint says too little to be sure."""
    fix = "Choose another folder, or start afresh with --overwrite."
    has_fingerprints = _FINGERPRINT in settings and saved.get(_PYTHON) == settings[_PYTHON]
    skipped = {_FINGERPRINT, _PYTHON}
    if has_fingerprints:
        skipped |= {"mechanism", _SOURCE}
    elif _is_short_name(saved.get("mechanism"), settings["mechanism"]):
        skipped |= {"mechanism"}
    for name, value in settings.items():
        if name not in skipped and saved.get(name) != value:
            raise InputError(
                f"{folder} holds a run with another {name}: {saved.get(name)!r}, not {value!r}. "
                + fix
            )
    if has_fingerprints and saved[_FINGERPRINT] != settings[_FINGERPRINT]:
        then, now = saved["mechanism"], settings["mechanism"]
        cause = f"mechanism: {then!r}, not {now!r}"
        if then == now:
            cause = f"version of the mechanism: the code, parameters or constants of {now} differ"
        raise InputError(f"{folder} holds a run with another {cause}. {fix}")
    if _FINGERPRINT in settings and not has_fingerprints:
        warnings.warn(
            f"The run in {folder} was saved by another version of vim-env or Python, so a change "
            "to the mechanism's parameters, constants or helpers since then cannot be noticed.",
            stacklevel=2,
        )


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
    digest = hashlib.sha256(repr(scenario.discount).encode())
    for table in tables:
        digest.update(table.astype(np.float32).tobytes())
    return digest.hexdigest()[:12]


def _is_short_name(saved: object, name: str) -> bool:
    """Checkpoints without a fingerprint call any `partial` of F by the name "F(…)"."""
    short = re.fullmatch(r"(.+)\(…\)", str(saved))
    return bool(short and re.search(rf"(^|:){re.escape(short[1])}(\(|$)", name))


def _source_digest(factory: Any) -> str | None:
    linecache.checkcache()
    try:
        return hashlib.sha256(inspect.getsource(factory).encode()).hexdigest()[:12]
    except (OSError, TypeError):
        return None
