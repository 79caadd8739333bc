"""`rule`: a mechanism written as a plain function for one auction."""

import dis
import functools
import inspect
import keyword
import numbers
import warnings
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError, require_integer
from vim_env.base.signatures import parameters_of
from vim_env.mechanisms.interface import Mechanism, Opening, Round
from vim_env.mechanisms.loading.fingerprint import Fingerprint
from vim_env.mechanisms.loading.references import require_parameters
from vim_env.mechanisms.rules.one_auction import TAKEN, Layout
from vim_env.mechanisms.rules.runner import Runner
from vim_env.mechanisms.shares import Allocation
from vim_env.model.scenario import Scenario


def rule(
    function: Callable[..., Any] | None = None,
    /,
    *,
    per_bidder: str | Sequence[str] = (),
    memory: int = 0,
    entry_fees: Callable[..., Any] | None = None,
    compiled: bool = True,
) -> Any:
    """Make a mechanism's factory from a function that plays one round of one auction.

    The function takes `round`, and then any parameters. It returns the winner's number, or −1 for
    nobody, with either the winner's price or an array of everyone's payments. Or it returns two
    arrays: everyone's shares and payments. `round` has `bids`, `wins`, `number`, `slots`,
    `random.uniform()` and more; docs/mechanisms.md lists them. The function is compiled with numba
    when it is first used. If numba cannot, it runs as Python, with a warning. Either way it means
    what it means in Python.

    Args:
        function: The rule, when the decorator is used without arguments.
        per_bidder: A name, or several, for what it remembers of each bidder. With "spent",
            `round.spent` has a number for each bidder, which starts at 0 and may be changed.
        memory: How many other numbers it remembers, in `round.memory`. They start at 0 too.
        entry_fees: A function from the first reports, `opening.first_reports`, to one fee for all
            or an array of fees. It has the same memory and draws, and may take parameters too.
        compiled: False runs it as Python, as for a debugger. That is some 100 times slower.

    Returns:
        A factory, to give wherever a mechanism is asked for. Calling it with parameters alone, as
        in `ratchet(share=0.6)`, gives a factory with those values.

    Raises:
        InputError: An argument or a parameter is wrong. A fault in the function itself becomes a
            `MechanismError`, with its line, when the mechanism is used.

    Example:
        >>> @vim_env.rule(per_bidder="highest")
        ... def ratchet(round, share=0.8):
        ...     winner, price = vim_env.second_price(round.bids, share * round.highest)
        ...     for bidder, bid in enumerate(round.bids):
        ...         round.highest[bidder] = max(round.highest[bidder], bid)
        ...     return winner, price
    """
    names = per_bidder.replace(",", " ").split() if isinstance(per_bidder, str) else per_bidder
    if (
        not isinstance(names, list | tuple)
        or not all(map(_is_free, names))
        or len(set(names)) < len(names)
    ):
        raise InputError(
            f'per_bidder is {per_bidder!r}; give a name such as "spent", or a list of different '
            f"names. These are taken: {', '.join(TAKEN)}."
        )
    if isinstance(memory, str):
        raise InputError(
            f"memory is {memory!r}; it counts unnamed numbers. For a named number for each bidder, "
            f"use per_bidder={memory!r}."
        )
    layout = Layout(tuple(names), require_integer("memory", memory, 0))
    made = functools.partial(Rule, layout=layout, entry_fees=entry_fees, compiled=compiled)
    return made if function is None else made(function)


def _is_free(name: object) -> bool:
    valid = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
    return valid and name not in TAKEN and not str(name).startswith("_")


class Rule:
    """The factory that `rule` makes. It bears the function's name, and its parameters."""

    compiled = True

    def __init__(
        self,
        function: Callable[..., Any],
        layout: Layout,
        entry_fees: Callable[..., Any] | None,
        compiled: bool,
    ) -> None:
        if not compiled:  # Stored fingerprints cover this object's own attributes.
            self.compiled = False
        self.function = function
        self.layout = layout
        self.entry_fees = entry_fees
        for each in (function,) if entry_fees is None else (function, entry_fees):
            _parameters(each)
        self.__name__ = function.__name__
        self.__qualname__ = function.__qualname__
        self.__module__ = function.__module__
        self.__doc__ = function.__doc__

    @property
    def __signature__(self) -> inspect.Signature:
        defaults = _parameters(self.entry_fees) if self.entry_fees else {}
        for name, default in _parameters(self.function).items():
            if default is not inspect.Parameter.empty or name not in defaults:
                defaults[name] = default
        made = inspect.Parameter
        named = [made(name, made.KEYWORD_ONLY, default=each) for name, each in defaults.items()]
        return inspect.Signature([made("_scenario", made.POSITIONAL_ONLY), *named])

    def __repr__(self) -> str:
        return f"<rule {self.__name__}>"

    def __call__(self, scenario: Scenario | None = None, /, **given: Any) -> Any:
        require_parameters(self.__name__, self, given)
        if scenario is None:
            return functools.partial(self, **given)
        if not isinstance(scenario, Scenario):
            raise InputError(
                f"{self.__name__} was given {scenario!r:.60}. A rule takes a Scenario, or its "
                "parameters by name. To share code between rules, put it in a plain function."
            )
        defaults = {name: each.default for name, each in self.__signature__.parameters.items()}
        return _RuleMechanism(scenario, self, defaults | given)


class _RuleMechanism(Mechanism):
    def __init__(self, scenario: Scenario, rule: Rule, values: dict[str, Any]) -> None:
        super().__init__(scenario)

        def runner(function: Any) -> Runner:
            arguments = {name: _frozen(values[name]) for name in _parameters(function)}
            _warn_of_joined_lists(function, {x for x in arguments if arguments[x] is not values[x]})
            return Runner(function, arguments, rule.layout, scenario, rule.compiled)

        self._rounds = runner(rule.function)
        self._fees = runner(rule.entry_fees) if rule.entry_fees else None
        self.memory_size = rule.layout.size(len(scenario.bidders))
        parts = rule.function, rule.entry_fees, values
        draws = any("random" in Fingerprint(part).attributes for part in parts)
        self.memoryless = not (self.memory_size or draws)

    def entry_fees(self, opening: Opening) -> Floats:
        return self._fees.run(opening).payments if self._fees else super().entry_fees(opening)

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        results = self._rounds.run(round)
        return results.allocation(self.scenario), results.payments


def _parameters(function: Any) -> dict[str, Any]:
    """Return the defaults of a function's parameters, after the first."""
    if not isinstance(function, FunctionType):
        raise InputError(f"vim_env.rule was given {function!r}; it takes a plain function.")
    listed = parameters_of(function, follow_wrapped=False)
    if not listed or any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in listed):
        raise InputError(
            f"{function.__name__} must take the round, and then parameters with names of their "
            f"own, as in `def {function.__name__}(round, reserve=0.5)`."
        )
    return {each.name: each.default for each in listed[1:]}


def _warn_of_joined_lists(function: FunctionType, lists: set[str]) -> None:
    """On lists, `a + b` and `a * 3` join and repeat. These arrive as arrays, which add up."""
    operands: list[str] = []  # Names, or signs for a list, a whole number and anything else.
    for step in dis.get_instructions(function):
        last = set(operands[-2:])
        joins = step.argrepr in ("+", "+=") and last <= {*lists, "[]"}
        repeats = step.argrepr in ("*", "*=") and last <= {*lists, "1"} and "1" in last
        if step.opname == "BINARY_OP" and last & lists and (joins or repeats):
            warnings.warn(
                f"The rule {function.__name__} uses {step.argrepr} on {min(last & lists)}. A list "
                "among its parameters arrives as an array, so that works on each number. To join "
                "or repeat, use np.concatenate or np.tile.",
                RuntimeWarning,
                stacklevel=2,
            )
        if "LOAD_FAST" in step.opname:
            operands += step.argval if isinstance(step.argval, tuple) else [step.argval]
        elif step.opname.startswith("LOAD_") and type(step.argval) is int:
            operands.append("1")
        elif step.opname in ("BUILD_LIST", "LIST_EXTEND"):
            del operands[len(operands) - (2 if "EXTEND" in step.opname else step.argval) :]
            operands.append("[]")
        else:
            operands.append("?")


def _frozen(value: Any) -> Any:
    """Turn a list of numbers into an array, which numba can index and a rule cannot change."""
    if type(value) not in (list, tuple) or not all(isinstance(v, numbers.Real) for v in value):
        return value
    array = np.array(value)
    array.flags.writeable = False
    return array
