"""The exact outcome of an index mechanism for given types, when all bidders are truthful."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vim_env.base.arrays import Floats
from vim_env.base.errors import require_choice
from vim_env.base.records import Record
from vim_env.base.version import VERSION
from vim_env.mechanisms.index import weights
from vim_env.mechanisms.index.dynamic_pivot import DynamicPivot
from vim_env.mechanisms.index.virtual_index import VirtualIndex
from vim_env.mechanisms.interface import Round, without_history
from vim_env.model.bidder import Bidder
from vim_env.model.files.loading import ScenarioLike, as_scenario

_NOISE = 1e-14  # Of the largest discounted value. Less is rounding, and well within `error_bound`.
_BIDDERS_EXPLAINED = 3  # When nobody wins. More would make the sentence too long to read.


class _ExactVirtualIndex(VirtualIndex):
    _for_one_auction = True


class _ExactDynamicPivot(DynamicPivot):
    _for_one_auction = True


_SOLVABLE = {"virtual-index": _ExactVirtualIndex, "dynamic-pivot": _ExactDynamicPivot}


@dataclass(frozen=True)
class BidderSolution(Record):
    """One bidder's start index, and its discounted sums. The payment includes the entry fee."""

    index: float | None
    entry_fee: float
    expected_value: float
    expected_payment: float
    utility: float


@dataclass(frozen=True)
class Solution(Record):
    """What `solve` returns. `virtual_surplus` is W, and `first_price` leaves out the fee."""

    scenario: str
    mechanism: str
    theta: list[float]
    virtual_surplus: float
    first_winner: int | None
    first_price: float | None
    bidders: list[BidderSolution]
    error_bound: float
    why_nobody_wins: str | None = None
    version: str = VERSION


def solve(
    scenario: ScenarioLike, theta: ArrayLike | None = None, mechanism: str = "virtual-index"
) -> Solution:
    """Return exact indices, fees, values and payments, with all bidders truthful.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        theta: One type per bidder. `iid` bidders have none, and may be left out.
        mechanism: "virtual-index" or "dynamic-pivot".

    Returns:
        A `Solution`. A bidder's `index` is None if it is out. Where values move in every round,
        round 1 is left to chance, so `index`, `first_winner` and `first_price` are all None.
        With slots, the last two are of the first slot. `why_nobody_wins` is a sentence if nothing
        is ever sold. `error_bound` covers indices, surplus, prices, fees and utilities. It cannot
        cover the first winner, expected values and expected payments, which jump at ties.

    Raises:
        InputError: A type is missing or out of range, the mechanism is another, or it refuses
            the scenario.

    Example:
        >>> round(solve("static", theta=[0.9, 0.7]).bidders[0].expected_payment, 6)
        7.0
    """
    scenario = as_scenario(scenario)
    types = scenario.require_types(theta)[None]
    require_choice("The mechanism of solve", mechanism, _SOLVABLE)
    built = _SOLVABLE[mechanism](scenario)
    everyone = np.ones(types.size, bool)
    solver = built.solver
    terms = built.terms(types)

    s = weights.coefficients(scenario, terms, types)[0]
    shares, gaps = solver.over_wins(s, scenario.by_curve(Bidder.type_value, types)[0] - s)
    values = shares + gaps  # v = ξ + (A − s) × slope
    if isinstance(built, VirtualIndex):
        (fees,), (utilities,) = built.fees_and_rents(types, terms, everyone, thorough=True)
    else:
        fees = np.zeros(types.size)
        utilities = solver.contributions_and_rents(types, terms, everyone)[0][0]

    def money(amount: float) -> float:
        noise = _NOISE * scenario.largest_value * scenario.horizon
        return 0.0 if abs(amount) <= noise else float(amount)

    indices: list[float | None] = [None] * types.size
    winner = price = None
    if not scenario.every_round.any():
        start = np.zeros(types.shape, np.int64)
        first = built.settle(
            Round(types, terms, *without_history(1), everyone, types, start, start)
        )
        indices = [None if index == -np.inf else index for index in first.indices[0].tolist()]
        best = int(np.argmax(first.indices[0]))
        winner = best if first.indices[0, best] > 0 else None
        price = money(first.payments[0, best])

    sold = (solver.prospects(s) > 0).any()
    return Solution(
        scenario=scenario.name,
        mechanism=mechanism,
        theta=types[0].tolist(),
        virtual_surplus=money(shares.sum()),
        first_winner=winner,
        first_price=price,
        bidders=[
            BidderSolution(index, *map(money, (fee, value, value - utility, utility)))
            for index, fee, value, utility in zip(indices, fees, values, utilities, strict=True)
        ],
        error_bound=solver.error_bound_at(s, terms[0, :, weights.ALPHA]),
        why_nobody_wins=None if sold else _why_nobody_wins(built, types[0]),
    )


def _why_nobody_wins(built: DynamicPivot, types: Floats) -> str:
    """Name each bidder's reserve type: the lowest at which it would ever win, were it alone."""
    scenario = built.scenario
    shown = min(len(types), _BIDDERS_EXPLAINED)

    def would_win(at: Floats) -> np.ndarray:
        s = weights.coefficients(scenario, built.terms(at[None]), at[None])[0]
        s[shown:] = np.nan
        return built.solver.prospects(s) > 0

    low = types
    reserve = scenario.high
    for _ in range(40):
        middle = (low + reserve) / 2
        wins = would_win(middle)
        low = np.where(wins, low, middle)
        reserve = np.where(wins, middle, reserve)

    reasons = []
    for i, can_win in enumerate(would_win(scenario.high)[:shown]):
        if can_win:
            reason = f"has type {types[i]:.6g}, and needs one above {reserve[i]:.6g}"
        else:
            reason = "expects no value above its costs, whatever its type"
        reasons.append(f"{scenario.label(i)} {reason}")
    if shown < len(types):
        reasons.append(f"and likewise for {len(types) - shown:,} more")
    cause = "no bidder's index is above 0"
    if isinstance(built, VirtualIndex):
        cause = "the mechanism's reserve shuts out every bidder whose virtual value is too low"
    return f"Nobody wins, since {cause}: {'; '.join(reasons)}."
