"""The errors that users meet, and the checks of plain arguments that raise them."""

import difflib
import numbers
from collections.abc import Collection

POLICY_FAILED = "A policy failed: "
"""Opens the note on an error that a user's policy raised."""


class InputError(ValueError):
    """A scenario, argument or file is wrong. The message names the place, the value and the fix.

    The command prints the message, and exits with 2.

    Example:
        try:
            vim_env.load_scenario("shop.toml")
        except vim_env.InputError as error:
            print(error)
    """


class UnfitScenarioError(InputError):
    """A built-in mechanism, or one built on it, does not take this scenario."""


class MechanismError(RuntimeError):
    """A user's mechanism raised, or returned something that is not an auction's outcome.

    It is also raised for a mechanism that keeps state outside its memory, or whose answer for one
    auction depends on the others in its batch. The command prints the message, and exits with 3.

    Example:
        try:
            vim_env.check("static", "auction.py:ratchet")
        except vim_env.MechanismError as error:
            print(error)
    """


class UnsoundError(MechanismError):
    """A mechanism failed a test of its behaviour as a whole, so that no answer of it can stand."""


def nearest_hint(word: str, choices: Collection[str]) -> str:
    """Return " Did you mean 'x'?" for the closest choice, or nothing if none is close."""
    close = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} is {value!r}; it must be one of {', '.join(choices)}."
            + nearest_hint(str(value), choices)
        )


def require_integer(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number within the limits."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    wanted = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name} is {value!r}; it must be a whole number {wanted}.")
