"""The strategy profile of `against`: a training folder, or a policy for each of some bidders."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vim_agents.formats import reading
from vim_agents.saved_policies.frozen import load_policy
from vim_env.base.errors import InputError
from vim_env.mechanisms.loading.references import load_named
from vim_env.mechanisms.loading.user_code import describe_failure
from vim_env.model.scenario import Scenario
from vim_env.policies.seating import ProfileLike, SeatedPolicy


def load_profile(against: ProfileLike, scenario: Scenario, information: str) -> dict[int, Any]:
    """Return the policies by bidder, if each fits its seat."""
    if isinstance(against, str | os.PathLike):
        against = _trained(Path(against), scenario)
    if not isinstance(against, Mapping):
        raise InputError(
            f"against is {against!r:.60}; give a training folder, or map bidders' numbers to "
            "policies, as in {1: policy}."
        )
    profile = {}
    for bidder, given in against.items():
        seat = scenario.require_bidder(bidder)
        is_file = isinstance(given, str | os.PathLike)
        profile[seat] = _named(given) if is_file else given
        try:
            SeatedPolicy(profile[seat], scenario, seat, information)
        except InputError as error:
            name = given if is_file else f"against[{seat}]"
            raise InputError(f"{name}: {error}") from None
    return profile


def _named(name: str | os.PathLike[str]) -> Any:
    """Return a saved policy, or a user's own from `file.py:policy` or `module:policy`."""
    if (
        isinstance(name, str)
        and ":" in name
        and not (name.endswith(".npz") or os.path.exists(name))
    ):
        found = load_named(name, "policy", lambda each: each is not None)
        try:
            return found() if isinstance(found, type) else found
        except Exception as error:
            raise InputError(
                f"Policy {name} is a class, and making one with no arguments raised "
                f"{describe_failure(error)}. Give its arguments defaults, or name an object of it."
            ) from error
    if os.fspath(name).endswith(".py"):
        raise InputError(f"{name} is a Python file; name a policy in it, as in {name}:policy.")
    return load_policy(name)


def _trained(folder: Path, scenario: Scenario) -> dict[int, Path]:
    if folder.is_file() or (".py:" in folder.name and not folder.exists()):
        raise InputError(
            f"{folder} is {'a file' if folder.is_file() else 'a policy'}, and not a training "
            f"folder. For one policy, say whose it is: --against 1={folder}, or against={{1: …}} "
            "in Python."
        )
    with reading(folder / "training.json", "finished training run"):
        run = json.loads((folder / "training.json").read_bytes())
        if len(run["bidders"]) != len(scenario.bidders):
            raise InputError(
                f"{folder} was trained on {run['scenario']}, with {len(run['bidders'])} bidders; "
                f"{scenario.name} has {len(scenario.bidders)}."
            )
        learners = [each["bidder"] for each in run["bidders"] if each["learned"]]
        shared = run["learners"] == "shared" and len(learners) > 1
    return {seat: folder / ("shared.npz" if shared else f"bidder_{seat}.npz") for seat in learners}
