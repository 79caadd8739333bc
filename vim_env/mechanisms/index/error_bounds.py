"""How rounding, approximate laws and the integration of rents carry through to money.

If each bidder's E[(Zⱼ − g)⁺] is off by at most eⱼ, then (1 − δ) W is off by at most Σ eⱼ. So in
each round a bidder's gain from a lie is off by at most

    (the errors in everyone's indices + the errors in its rivals' laws) / α,

and its entry fee by the errors in everyone's start laws, times 1 / α + the steepness of its rent.
The fee's error counts twice, since the truth and the lie each have one.

A small α is harmless if the errors shrink with the indices. A bidder's index is at most α times its
reach, so whoever it ties with or beats has a small index, and a small error.
"""

from collections.abc import Mapping

import numpy as np

from vim_env.bandit.bandit import Bandit
from vim_env.bandit.tabulation import Errors
from vim_env.mechanisms.index.reach import least_cost, lowest_winning_alpha, reach
from vim_env.mechanisms.index.type_value_line import BEND, Lines
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_ROUNDING = 1e-13  # of the largest value, per round: some hundreds of a float's last places
_USEFUL = 1e-3  # of a typical discounted value. A looser bound, as a tolerance, would hide flaws.
_EXACT_UP_TO = 100  # states in all


def is_small(scenario: Scenario) -> bool:
    """Whether the scenario has so few states that nothing in it is approximated."""
    return sum(bidder.chain.size for bidder in scenario.bidders) <= _EXACT_UP_TO


def uses_tables(scenario: Scenario) -> bool:
    """Whether laws that change their shape with s are tabulated, and not solved for each report."""
    return not (is_small(scenario) or scenario.curves_vary)


def is_useful(scenario: Scenario, bound: float) -> bool:
    return bound < _USEFUL * scenario.typical_value * scenario.horizon


def is_straight(lines: Lines) -> bool:
    """Whether A is linear in s, so that a rent needs only the two ends of its integral."""
    return bool(lines.nodes[:, BEND].max(initial=0.0) < 1e-9)


def rent_tolerance(scenario: Scenario, lines: Lines, thorough: bool = False) -> float:
    """Return how closely rents are integrated: `thorough` suits one auction, not millions."""
    share = 1e-11 if thorough or is_straight(lines) or is_small(scenario) else 2e-5
    return share * scenario.typical_value / (1 - scenario.discount)


def arithmetic_error(scenario: Scenario, lines: Lines) -> float:
    """Bound the error from rounding, and from taking A along a broken line."""
    horizon = scenario.horizon
    largest = max(
        bidder.largest_type_value * np.abs(bidder.slope).max() for bidder, _ in scenario.kinds
    )
    rounding = _ROUNDING * scenario.largest_value * horizon**2 * len(scenario.slots)
    line = 2 * lines.tolerance * float(largest) * horizon
    return rounding + line


def utility_error_bound(scenario: Scenario, bandit: Bandit, lines: Lines) -> float | None:
    """Bound the error in any bidder's gain, or return None if merged laws leave no useful bound."""
    merging = error_from_laws(scenario, bandit, lines)
    if not is_useful(scenario, merging):
        return None
    return arithmetic_error(scenario, lines) + rent_tolerance(scenario, lines) + merging


def error_from_laws(
    scenario: Scenario,
    bandit: Bandit,
    lines: Lines,
    tabulated: Mapping[int, Errors] | None = None,
    least_alpha: float = 1.0,
) -> float:
    """Bound what merged and tabulated laws add to any bidder's gain, for any reports.

    Empty `lines` stand for the dynamic pivot, whose α is 1 and which has no fee. `tabulated` has
    the errors of tabulated kinds, by their place in `scenario.kinds`. Those tables are tapered, and
    are not used below `least_alpha`.
    """
    has_fees = bool(len(lines.pieces))
    worst = 0.0
    for own_kind, (bidder, (number, *_)) in enumerate(scenario.kinds):
        per_round = 0.0
        for kind, (_, members) in enumerate(scenario.kinds):
            if tabulated and kind in tabulated:
                errors = over_alpha = tabulated[kind]
                if bidder.multiplicative:
                    over_alpha = errors._replace(start_law=errors.start_law / least_alpha)
            else:
                errors = over_alpha = _merging_errors(scenario, bandit, members[0])
                if has_fees and bidder.multiplicative and any(errors):
                    over_alpha = _over_alpha(bidder, scenario, bandit, members[0])
            per_round += len(members) * over_alpha.indices
            if rivals := len(members) - (kind == own_kind):
                per_round += rivals * over_alpha.law
            if has_fees:
                in_fee = over_alpha.start_law + errors.start_law * lines.steepness[number]
                per_round += 2 * len(members) * in_fee
        worst = max(worst, per_round)
    return float(worst * scenario.horizon)


def _merging_errors(scenario: Scenario, bandit: Bandit, arm: int) -> Errors:
    error = bandit.errors[arm]
    scale = scenario.bidders[arm].largest_type_value if bandit.scaled[arm] else 1.0
    return Errors(error.indices.max(), error.law.max(), error.law[0]).times(scale)


def _over_alpha(bidder: Bidder, scenario: Scenario, bandit: Bandit, arm: int) -> Errors:
    """Bound an arm's merging errors divided by the bidder's α, whenever they can affect it."""
    bounds = np.full(3, np.inf)
    if alpha := lowest_winning_alpha(bidder):
        bounds = np.array(_merging_errors(scenario, bandit, arm)) / alpha
    if bandit.scaled[arm] and least_cost(scenario.bidders[arm]) <= least_cost(bidder):
        error = bandit.errors[arm]
        relative = error.relative_index, error.relative_law, error.relative_start
        bounds = np.fmin(bounds, reach(bidder) * np.array(relative))
    return Errors(*bounds.tolist())
