"""The command line that repeats an audit."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import mechanism_name


def repeat_command(
    command: str, subject: str | None, mechanism: MechanismLike, flags: Mapping[str, Any]
) -> str:
    """`subject` is the scenario or folder. A flag that is None or False is left out.

    Where something has no name that could be typed, return the Python call.
    """
    name = mechanism_name(mechanism)
    words = ["vim-env", command, str(subject), "--mechanism", name]
    typeable = subject is not None and (isinstance(mechanism, str) or ":" in name)
    for flag, value in flags.items():
        if isinstance(value, Mapping):
            typeable &= all(isinstance(each, str | os.PathLike) for each in value.values())
            value = [f"{key}={each}" for key, each in value.items()]
        for each in value if isinstance(value, list) else [value]:
            if each is not None and each is not False:
                typeable &= isinstance(each, str | os.PathLike) or hasattr(each, "real")
                words += [f"--{flag}"] if each is True else [f"--{flag}", str(each)]
    if typeable:
        return shlex.join(words)
    budget = flags["budget"]
    seed = flags["seed"]
    return f"vim_agents.{command}(…, budget={budget!r}, seed={seed}), with the same arguments"
