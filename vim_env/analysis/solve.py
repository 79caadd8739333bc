"""The exact outcome of an index mechanism for given types, when all bidders are truthful.

A bidder wins the stretch of play behind each atom g of its surrogate with chance
P(earlier rivals' Z < g, later rivals' Z ≤ g). Summing over atoms gives its share of W, and from
their slopes its expected value.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vim_env.bandit.bandit import SurrogateLaw
from vim_env.base.arrays import Floats
from vim_env.base.errors import require_choice
from vim_env.base.records import Record
from vim_env.mechanisms import error_bounds
from vim_env.mechanisms.dynamic_pivot import ALPHA, DynamicPivot
from vim_env.mechanisms.interface import Round, without_history
from vim_env.mechanisms.virtual_index import VirtualIndex
from vim_env.model.loading import ScenarioLike, load_scenario

_SOLVABLE = {"virtual-index": VirtualIndex, "dynamic-pivot": DynamicPivot}


@dataclass(frozen=True)
class BidderSolution(Record):
    index: float | None
    entry_fee: float
    expected_value: float
    expected_payment: float
    utility: float


@dataclass(frozen=True)
class Solution(Record):
    scenario: str
    mechanism: str
    theta: list[float]
    virtual_surplus: float
    first_winner: int | None
    first_price: float
    bidders: list[BidderSolution]
    error_bound: float


def solve(scenario: ScenarioLike, theta: ArrayLike, mechanism: str = "virtual-index") -> Solution:
    """Return indices, fees, values and payments under `virtual-index` or `dynamic-pivot`.

    `error_bound` covers indices, surplus, prices, fees and utilities. It cannot cover the first
    winner, expected values and expected payments, which jump at ties.
    """
    scenario = load_scenario(scenario)
    types = scenario.require_types(theta)[None]
    require_choice("The mechanism of solve", mechanism, _SOLVABLE)
    built, per_round = _SOLVABLE[mechanism](scenario), 1 - scenario.discount
    everyone, start = np.ones(types.size, bool), np.zeros(types.shape, np.int64)
    terms = built.terms(types)
    first = built.settle(Round(types, terms, *without_history(1), everyone, types, start, start))

    s = built.coefficients(terms, types)[0]
    playing = np.flatnonzero(~np.isnan(s)).tolist()
    laws = {i: built.bandit.law(i, s[i], scenario.tables.start[i]) for i in playing}
    shares, slopes = _shares(laws, types.size)
    values = (shares + np.nan_to_num(scenario.type_value(types)[0] - s) * slopes) / per_round
    if isinstance(built, VirtualIndex):
        tolerance = error_bounds.rent_tolerance(scenario, built.lines, thorough=True)
        (fees,), (utilities,) = built.fees_and_rents(types, terms, everyone, tolerance)
    else:
        fees, utilities = (
            np.zeros(types.size),
            built.contributions_and_rents(types, terms, everyone, 0.0)[0][0],
        )

    winner = int(first.winner[0])
    return Solution(
        scenario=scenario.name,
        mechanism=mechanism,
        theta=types[0].tolist(),
        virtual_surplus=float(shares.sum() / per_round),
        first_winner=winner if winner >= 0 else None,
        first_price=float(first.payments.sum()),
        bidders=[
            BidderSolution(
                float(first.indices[0, i]) if i in laws else None,
                *map(float, (fees[i], values[i], values[i] - utilities[i], utilities[i])),
            )
            for i in range(types.size)
        ],
        error_bound=_error_bound(built, s, terms[0, :, ALPHA], first.indices[0]),
    )


def _shares(laws: dict[int, SurrogateLaw], count: int) -> tuple[Floats, Floats]:
    """Return (1 − δ) × each bidder's discounted sums of ξ and of `slope` over its wins."""
    shares, slopes = np.zeros(count), np.zeros(count)
    for bidder, law in laws.items():
        chance = law.masses * (law.values > 0)
        for rival, other in laws.items():
            if rival != bidder:
                chance *= other.chance_below(law.values, or_equal=rival > bidder)
        shares[bidder], slopes[bidder] = chance @ law.values, chance @ law.slopes
    return shares, slopes


def _error_bound(built: DynamicPivot, s: Floats, alpha: Floats, indices: Floats) -> float:
    scenario, bandit = built.scenario, built.bandit
    bound = error_bounds.unmerged_error(scenario, built.lines, thorough=True)
    scale = np.where(np.isnan(s), 0.0, np.where(bandit.scaled, s, 1.0))
    surplus_error = scale @ [error.law[0] for error in bandit.errors] / (1 - scenario.discount)
    if not surplus_error:
        return bound
    index_errors = scale * [error.indices for error in bandit.errors]
    lowest = np.array(
        [(s[i] * b.slope + b.intercept).min() for i, b in enumerate(scenario.bidders)]
    )
    # A bidder whose index is below another's lowest reward gets nothing, merged or not.
    may_win = indices + index_errors >= np.nanmax(lowest)
    factor = (1 / alpha + built.lines.steepness)[may_win].max(initial=1.0)
    return bound + float(max(surplus_error * factor, index_errors.max()))
