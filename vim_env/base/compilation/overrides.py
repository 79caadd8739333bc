"""Load each override of numba's internals when it is needed, and give up on any that fails.

An override is a module of this package with a function `test`, which raises unless the override has
its effect. That takes a little compiling. So code that is only loaded from the cache does not ask
for the test: whoever saved that code had passed it, with the same versions of everything.
"""

import importlib
import logging
import os
import warnings
from typing import Any

import numba

from vim_env.base.errors import InputError, nearest_hint

NAMES = DISK_CACHE, LEAN_OPTIONS, LINKED_ONLY, COMPILE_EVENTS, RULE_CHECKS = (
    "disk_cache",
    "lean_options",
    "linked_only",
    "compile_events",
    "rule_checks",
)
SWITCH = "VIM_ENV_DISABLE_OVERRIDES"
"""An environment variable that holds some of the names, with commas between them, or `all`."""

_modules: dict[str, Any] = {}
_tested: set[str] = set()
_failed: set[str] = set()


class NumbaChangedWarning(RuntimeWarning):
    """This version of numba does not work as an override expects."""


def loaded(name: str) -> Any:
    """Return the override's module, which may be untested, or None if it is off."""
    if name not in _modules:
        _modules[name] = None
        if name not in disabled():
            try:
                _modules[name] = importlib.import_module(f"{__package__}.{name}")
            except Exception as error:
                give_up(name, error)
    return _modules[name]


def working(name: str) -> Any:
    """Return the override's module once it has passed its test, or None."""
    if (module := loaded(name)) and name not in _tested:
        _tested.add(name)
        try:
            module.test()
        except Exception as error:
            give_up(name, error)
    return _modules[name]


def give_up(name: str, cause: Exception) -> None:
    """Switch an override off. The user is told of the first, and the log has every cause."""
    logging.getLogger(__name__).info("The override %s failed.", name, exc_info=cause)
    _modules[name] = None
    is_first = not _failed
    _failed.add(name)
    if is_first:
        warnings.warn(
            f"numba {numba.__version__} does not work as vim-env expects, so vim-env does without "
            f"a shortcut ({name}). Nothing is wrong with your mechanism, and results are the same, "
            "but this run may be much slower. Upgrading vim-env, or going back to an earlier "
            "numba, should bring the speed back.",
            NumbaChangedWarning,
            stacklevel=2,
        )


def disabled() -> set[str]:
    names = {each.strip().lower() for each in os.environ.get(SWITCH, "").split(",")} - {""}
    for unknown in sorted(names - {"all", *NAMES}):
        raise InputError(
            f"{SWITCH} holds {unknown!r}; it takes all, or any of {', '.join(NAMES)}."
            + nearest_hint(unknown, NAMES)
        )
    return set(NAMES) if "all" in names else names


def require(holds: object, effect: str) -> None:
    """For the tests of overrides, which must also work where `assert` is switched off."""
    if not holds:
        raise RuntimeError(f"It does not have its effect: {effect}.")
