"""The finished parts of a comparison: one JSON file each in `parts/`, with `format` and `value`.

From format 2 on, a part also has `audit_format`: that of the audit of the release that saved it,
and the `identity` of its mechanism.
"""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from vim_agents.auditing import results
from vim_agents.formats import is_of, require_known_format
from vim_env.base.errors import InputError
from vim_env.base.files import require_free_folder, write_whole
from vim_env.mechanisms.identity import Identity

FORMAT = 2
PARTS = "parts"

Value = TypeVar("Value")


class Shelf:
    """Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self.reused = folder, 0
        if folder is not None:
            require_free_folder(folder, overwrite=True)
            if folder.is_dir() and any(folder.iterdir()) and not (folder / PARTS).is_dir():
                raise InputError(
                    f"{folder} already exists, and holds no comparison; choose another folder."
                )

    def get(
        self,
        inputs: list[Any],
        identity: Identity,
        kind: type[Value],
        work: Callable[[], Value],
        verdict: Callable[[Value], str] | None = None,
    ) -> Value:
        """Return the part that was saved for these inputs; else do the work, and save it.

        A part that has a `verdict` is used only if that still stands.
        """
        if self._folder is None:
            return work()
        digest = hashlib.sha256(json.dumps(inputs, default=repr).encode()).hexdigest()[:24]
        path, adapter = self._folder / PARTS / f"{digest}.json", TypeAdapter(kind)
        try:
            saved = json.loads(path.read_bytes())
            require_known_format(path, saved["format"], FORMAT)
            value = adapter.validate_python(saved["value"])
            stands = not verdict or results.is_reusable(
                saved.get("audit_format", 2), verdict(value)
            )
            if stands and is_of(identity, saved, path):
                self.reused += 1
                return value
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError):  # It is missing or damaged.
            pass
        with identity.noting_data():
            value = work()
        formats = {"format": FORMAT, "audit_format": results.FORMAT, "identity": identity.to_dict()}
        write_whole(path, json.dumps({**formats, "value": adapter.dump_python(value)}))
        return value
