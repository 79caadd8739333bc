"""Results that let a run resume: one JSON file each, named by a digest of its inputs."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from vim_agents.formats import require_known_format
from vim_env.base.errors import InputError
from vim_env.base.files import require_free_folder, write_or_warn
from vim_env.mechanisms.identity import Identity

Value = TypeVar("Value")
Saved = dict[str, Any]


def digest_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class Store:
    """The folder `name` in `out`, which is a `kind` of run. It reads up to format `newest`."""

    def __init__(self, out: Path, name: str, kind: str, newest: int) -> None:
        self._folder = out / name
        self._newest = newest
        self.reused = 0
        require_free_folder(out, overwrite=True)
        if out.is_dir() and any(out.iterdir()) and not self._folder.is_dir():
            raise InputError(f"{out} already exists, and holds no {kind}; choose another folder.")
        require_free_folder(self._folder, overwrite=True)

    def holds(self, key: str) -> bool:
        return (self._folder / f"{key}.json").exists()

    def load(
        self,
        key: str,
        identity: Identity | None,
        read: Callable[[Saved], Value | None],
        is_violation: Callable[[Value], bool],
    ) -> Value | None:
        """Return None if the result is missing, damaged or another mechanism's, or if `read` does.

        Of a mechanism that cannot be wholly identified, only a violation is returned. What an
        earlier release left out of an identity is taken to be this mechanism's from now on.
        """
        path = self._folder / f"{key}.json"
        try:
            saved = json.loads(path.read_bytes())
            require_known_format(path, saved["format"], self._newest)
            value = read(saved)
            known = saved.get("identity") or {}
            if value is None or (identity and known and not identity.matches(known)):
                return None
            if identity and not (identity.is_complete or is_violation(value)):
                return None
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            return None
        if identity and "behaviour" not in known:
            self.save(key, saved | {"identity": identity.to_dict() | known})
        self.reused += 1
        return value

    def save(self, key: str, result: Saved) -> None:
        write_or_warn(self._folder / f"{key}.json", json.dumps(result, indent=1))
