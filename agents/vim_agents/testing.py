"""Regression tests for mechanisms, for pytest or any other runner."""

from typing import Any

from vim_agents.auditing.audit import audit
from vim_agents.auditing.participation import weakest_types
from vim_agents.auditing.results import Audit
from vim_agents.auditing.summary import losing_type
from vim_env.analysis import verdicts
from vim_env.mechanisms.interface import MechanismLike
from vim_env.model.loading import ScenarioLike, load_scenario

__all__ = ["assert_individually_rational", "assert_no_profitable_deviation"]


def assert_no_profitable_deviation(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    budget: str | int = "quick",
    seed: int = 0,
    **options: Any,
) -> Audit:
    """Fail unless an audit finds the mechanism incentive compatible.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name or a factory.
        budget: "quick", "standard", "thorough" or a number of steps, for each bidder.
        seed: The same seed repeats the result.
        **options: Those of `vim_agents.audit`. Here `fail_fast` is on by default.

    Returns:
        The audit, whose verdict is "no-violation-found".

    Raises:
        AssertionError: A lie pays, or the audit is inconclusive. The message has the grounds, and
            the command that repeats the audit.
        InputError, MechanismError: As in `vim_agents.audit`.

    Example:
        def test_no_lie_pays():
            assert_no_profitable_deviation("duel", "virtual-index")
    """
    __tracebackhide__ = True
    result = audit(scenario, mechanism, budget, seed, **{"fail_fast": True, **options})
    if result.verdict != verdicts.NO_VIOLATION_FOUND:
        raise AssertionError(f"{result.summary()}\nRepeat it with: {result.command}")
    return result


def assert_individually_rational(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    budget: str | int = "quick",
    seed: int = 0,
    *,
    bidder: int | None = None,
    tolerance: float | None = None,
    monitoring: bool = False,
) -> None:
    """Fail if some type is shown to lose by bidding truthfully, on average over its rivals.

    Nothing is trained, so this takes a small part of an audit's time.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name or a factory.
        budget: As in an audit; only its part for truthful play is spent.
        seed: The same seed repeats the result.
        bidder: Test this bidder alone. The default is as in an audit.
        tolerance: A loss up to this size is no failure. The default is as in an audit.
        monitoring: Whether the mechanism sees the true private states.

    Raises:
        AssertionError: The whole interval of some type's utility is below −tolerance.
        InputError, MechanismError: As in `vim_agents.audit`.

    Example:
        def test_every_type_takes_part():
            assert_individually_rational("duel", "virtual-index")
    """
    __tracebackhide__ = True
    market = load_scenario(scenario)
    losers = [
        losing_type(market.label(each.bidder), each.type, market.bidders[each.bidder].has_type)
        for each in weakest_types(market, mechanism, budget, seed, bidder, tolerance, monitoring)
        if each.loses
    ]
    if losers:
        raise AssertionError("\n".join(line[0].upper() + line[1:] for line in losers))
