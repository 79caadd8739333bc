"""Regression tests for mechanisms, for pytest or any other runner."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from vim_agents.auditing.audit import audit
from vim_agents.auditing.findings import losing_type, unclear_type
from vim_agents.auditing.participation import weakest_types
from vim_agents.auditing.report.folder import load_audit
from vim_agents.auditing.results import Audit
from vim_agents.equivalence.referee import Referee
from vim_agents.equivalence.search import find_difference
from vim_agents.equivalence.shortest import in_words
from vim_env.analysis import verdicts
from vim_env.analysis.tolerances import ToleranceLike, choose_tolerance
from vim_env.auction.examination import examine
from vim_env.auction.simulator import Simulator
from vim_env.base.errors import require_integer
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import make_mechanism, mechanism_name
from vim_env.model.files.loading import ScenarioLike, as_scenario
from vim_env.policies.playout import play_out
from vim_env.probability import streams

__all__ = ["assert_individually_rational", "assert_no_profitable_deviation", "assert_same_auction"]

_UTILITY_EPISODES = 10_000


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
    tolerance: ToleranceLike = None,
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
        AssertionError: The whole interval of some type's utility is below −tolerance, or luck
            leaves open a loss that is large beside the bidder's stake.
        InputError, MechanismError: As in `vim_agents.audit`.

    Example:
        def test_every_type_takes_part():
            assert_individually_rational("duel", "virtual-index")
    """
    __tracebackhide__ = True
    market = as_scenario(scenario)
    problems = []
    for each in weakest_types(market, mechanism, budget, seed, bidder, tolerance, monitoring):
        who = market.label(each.bidder), each.type, market.bidders[each.bidder].has_type
        if each.loses:
            problems.append(losing_type(*who))
        elif each.is_unclear:
            problems.append(unclear_type(*who))
    if problems:
        raise AssertionError("\n".join(line[0].upper() + line[1:] for line in problems))


def assert_same_auction(
    scenario: ScenarioLike,
    mechanism: MechanismLike,
    new_auction: Callable[[], Any],
    *,
    audit: Audit | str | os.PathLike[str] | None = None,
    budget: int = 60_000,
    seed: int = 0,
    tolerance: ToleranceLike = None,
    monitoring: bool = False,
) -> None:
    """Fail unless the auction that you ship answers as the mechanism that you audited.

    Both play truthful, extreme, tied, held and round bids, and bids that equal a price, in short
    and long episodes. They get the same draws. A pass is evidence, and not proof.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name or a factory, such as a short rule.
        new_auction: Called once an episode, with no arguments; a class will do. It returns a
            callable that is handed each round as a rule is, but with no memory, and answers as a
            rule does. Its `entry_fees` method gives the fees; without one they are 0.
        audit: An audit, or its folder, whose lies are played as well.
        budget: About how many rounds the real auction plays.
        seed: The same seed repeats the result.
        tolerance: By how much two payments may differ. The default is as in an audit. A share is
            of the smallest of the bidders' truthful utilities.
        monitoring: Whether both see the true private states.

    Raises:
        AssertionError: A winner, share, payment or fee differs, or the real auction raised. The
            message has the shortest sequence of bids that was found to show it.
        InputError, MechanismError: As in `vim_agents.audit`.

    Example:
        def test_the_rule_is_what_we_ship():
            assert_same_auction("static", ratchet, lambda: Exchange(share=0.8).sell)
    """
    __tracebackhide__ = True
    market = as_scenario(scenario)
    built = make_mechanism(mechanism, market)
    budget = require_integer("budget", budget, 1)
    seed = require_integer("seed", seed, 0)
    simulator = Simulator(market, built, monitoring, known=examine(built))
    allowed = choose_tolerance(tolerance, built)
    if allowed.share is not None:
        allowed = allowed.for_utility(_least_utility(simulator, seed))
    referee = Referee(simulator, new_auction, allowed.amount)
    lies = audit if isinstance(audit, Audit | None) else load_audit(audit)
    if found := find_difference(referee, lies, budget, seed):
        words = in_words(found, mechanism_name(mechanism), market)
        if not referee.repeats(found):
            words += "\nA new auction answers otherwise when it gets these bids again. So it keeps "
            words += "something from one episode to the next, or has randomness of its own."
        raise AssertionError(words)


def _least_utility(simulator: Simulator, seed: int) -> float:
    episodes = simulator.start(streams.first_keys(streams.root_key(seed), 0, _UTILITY_EPISODES))
    return float(np.abs(play_out(simulator, episodes).utility.mean(axis=0)).min())
