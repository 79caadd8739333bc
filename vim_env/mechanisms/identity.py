"""Which mechanism is this? One answer, for all that is saved and used again.

An identity has two parts. The fingerprint covers the code and all that it refers to, data that was
read as its module loaded included. Files that it reads later, as it is built or played, are noted
as they are opened. Neither can ever be complete, so the identity also holds a digest of the
mechanism's behaviour in one scenario, which `vim_env.auction.behaviour` makes.
"""

import functools
import hashlib
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from vim_env.mechanisms.guard.answers import Caller
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.loading.fingerprint import Fingerprint
from vim_env.mechanisms.loading.user_code import is_library_file
from vim_env.mechanisms.registry import as_factory, is_builtin

_NOT_DATA = (".py", ".pyc", ".nbi", ".nbc")
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/")
_WATCH = threading.local()


@dataclass(frozen=True)
class Identity:
    code: str
    """It rests on bytecode, and so changes with Python's version too."""
    earlier_code: str
    """The coarser fingerprint that earlier releases stored."""
    data: dict[str, str] = field(default_factory=dict)
    """A digest of each file that the mechanism has read, by its path as it was opened."""
    is_complete: bool = True
    """Whether all of the mechanism could be looked into. If not, no pass of it is used again."""
    behaviour: str | None = None
    """None for a built-in mechanism, and until it has been asked."""

    @classmethod
    def of(cls, mechanism: MechanismLike) -> "Identity":
        """Call it before the mechanism has run, which may fill caches of its own.

        A name is loaded first, so it can raise as `make_mechanism` does.
        """
        fingerprint = Fingerprint(mechanism if is_builtin(mechanism) else as_factory(mechanism))
        return cls(
            fingerprint.digest if is_builtin(mechanism) else fingerprint.exact_digest,
            fingerprint.digest,
            is_complete=fingerprint.is_complete,
        )

    def with_behaviour(self, digest: str, is_identified: bool) -> "Identity":
        """The two identities share their `data`."""
        return replace(self, behaviour=digest, is_complete=self.is_complete and is_identified)

    def to_dict(self) -> dict[str, Any]:
        return {"code": self.code, "data": dict(self.data), "behaviour": self.behaviour}

    def matches(self, saved: Mapping[str, Any]) -> bool:
        """What an earlier release saved has no behaviour, and is judged by the rest."""
        behaves_alike = saved.get("behaviour", self.behaviour) == self.behaviour
        return saved["code"] == self.code and behaves_alike and not changed_files(saved["data"])

    @contextmanager
    def noting_data(self) -> Iterator[None]:
        """Add to `data` the files that a user's mechanism reads in this block and thread."""
        _install_hook()
        outer = getattr(_WATCH, "notes", None)
        _WATCH.notes = (self.data, set())
        try:
            yield
        finally:
            _WATCH.notes = outer


def changed_files(data: Mapping[str, str]) -> list[str]:
    return [path for path, digest in data.items() if _digest(path) != digest]


def _digest(path: str) -> str | None:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    except OSError:
        return None


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_note_open)  # Python's own report of each file that is opened (PEP 578).


def _note_open(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "sqlite3.connect") or not (notes := getattr(_WATCH, "notes", None)):
        return
    if not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    (data, written) = notes
    path = os.fsdecode(arguments[0])
    if path.endswith(_NOT_DATA) or path.startswith(_SYSTEM_FOLDERS) or not _mechanism_is_running():
        return
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):  # A log, or a cache.
        written.add(path)
        data.pop(path, None)
    elif path not in data and path not in written and os.path.isfile(path):
        _WATCH.notes = None
        try:
            if not is_library_file(os.path.abspath(path)) and (digest := _digest(path)):
                data[path] = digest
        finally:
            _WATCH.notes = notes


def _mechanism_is_running() -> bool:
    """Every call of a user's mechanism or factory passes through the guard."""
    frame = sys._getframe().f_back
    while frame and frame.f_code is not Caller.call.__code__:
        frame = frame.f_back
    return frame is not None
