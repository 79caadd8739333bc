"""How the index mechanisms weigh a value v as ξ = α v + β, and turn a loss in ξ into a price.

A bidder's `terms` are α and then a hazard term m for each of its curves, such that

    ξ = s × slope + intercept,    with s = α A(θ̂) − m.

An α that is NaN puts the bidder out. The formulas for s and the price take numbers or arrays.
"""

from typing import Any

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.subroutines import inline_subroutine
from vim_env.mechanisms.interface import Round
from vim_env.mechanisms.ranking import winners_mask
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

ALPHA = 0
HAZARD_TERM = 1


@inline_subroutine
def coefficient(alpha: Any, type_value: Any, hazard_term: Any) -> Any:
    """Return s."""
    return alpha * type_value - hazard_term


@inline_subroutine
def price(delay: Any, alpha: Any, hazard_term: Any, slope: Any, intercept: Any) -> Any:
    """Return (delay − β) / α."""
    beta = (1 - alpha) * intercept - hazard_term * slope
    return (delay - beta) / alpha


def coefficients(scenario: Scenario, terms: Floats, theta: Floats) -> Floats:
    """Return s for each curve, (n, k, curves). It is NaN for whoever is out."""
    type_value = scenario.by_curve(Bidder.type_value, theta)
    return coefficient(terms[:, :, ALPHA, None], type_value, terms[:, :, HAZARD_TERM:])


def by_state(bidder: Bidder, s: Floats) -> Floats:
    """Return ξ in each of a bidder's states, (…, states), from its s, (…, curves)."""
    return s[..., bidder.curve_of_state] * bidder.slope + bidder.intercept


def current(scenario: Scenario, round: Round) -> Floats:
    """Return ξ at this round's reports, (n, k). It is −∞ for whoever is out."""
    alpha, hazard_term, slope, intercept = _at_reports(scenario, round)
    s = coefficient(alpha, scenario.type_value(round.theta, round.public), hazard_term)
    return np.where(np.isnan(s), -np.inf, s * slope + intercept)


def payments(scenario: Scenario, round: Round, winner: Ints, delay: Floats) -> Floats:
    """Return the payments, (n, k), when each winner costs its rivals `delay`, (n, 1), in ξ."""
    won = winners_mask(winner, len(scenario.bidders))
    return np.where(won, prices(scenario, round, delay), 0.0)


def prices(scenario: Scenario, round: Round, delay: Floats) -> Floats:
    """Return what each bidder would pay for a whole item, (n, k), if it cost its rivals that."""
    return np.asarray(price(delay, *_at_reports(scenario, round)))


def _at_reports(scenario: Scenario, round: Round) -> tuple[Floats, Floats, Floats, Floats]:
    """Return α, m, slope and intercept in the reported states."""
    states = scenario.states(round.experience, round.public)
    hazard_term = round.terms[:, :, -1]
    if scenario.curves_vary:
        columns = HAZARD_TERM + scenario.curve_of_state[states, None]
        hazard_term = np.take_along_axis(round.terms, columns, axis=2)[:, :, 0]
    tables = scenario.tables
    return round.terms[:, :, ALPHA], hazard_term, tables.slope[states], tables.intercept[states]
