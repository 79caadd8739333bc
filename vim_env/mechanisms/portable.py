"""Send a mechanism to another process, exactly as the caller has it."""

import pickle
import sys
from dataclasses import dataclass
from typing import Any

import cloudpickle

from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.loading.fingerprint import Fingerprint
from vim_env.mechanisms.registry import NamedFactory, as_factory, is_builtin, mechanism_name
from vim_env.mechanisms.rules.runner import WARNED


@dataclass(frozen=True)
class _Pickled(NamedFactory):
    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.name, self.content, WARNED)

    def __deepcopy__(self, _: object) -> "_Pickled":
        return self


def portable(mechanism: MechanismLike) -> MechanismLike | None:
    """Return a stand-in for `mechanism` that any pickler can send, or None if there is none.

    The user's code travels by value, with its attributes, constants and helper modules as they are
    now. The other process reads none of the user's files, so it cannot find another version there.
    """
    if is_builtin(mechanism):
        return mechanism
    factory = as_factory(mechanism)
    fingerprint = Fingerprint(factory)
    if not fingerprint.self_contained:
        return None
    names = fingerprint.module_names - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names & sys.modules.keys()]
    registered = []
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            registered.append(module)
        return _Pickled(mechanism_name(mechanism), factory, cloudpickle.dumps(factory))
    except Exception:  # It holds a lock, an open file or the like.
        return None
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)


def _unpickle(name: str, content: bytes, warned: set[tuple[str, str]]) -> _Pickled:
    WARNED.update(warned)  # One warning of a slow rule is enough for all processes.
    return _Pickled(name, pickle.loads(content), content)
