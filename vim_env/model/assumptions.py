"""The assumptions under which the Virtual Index Mechanism is truthful and optimal.

Those on θ are checked on a grid of types, so a breach between two of its points can slip by.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from vim_env.base.arrays import Floats
from vim_env.model.bidder import Bidder
from vim_env.model.curves import LINEAR

_ROUNDING = 1e-9


def broken_assumptions(bidder: Bidder) -> Iterator[str]:
    """Yield, for each broken assumption, its name and the place where it breaks."""
    if bidder.spending_keys:  # The mechanisms that rest on the theorem refuse such a bidder anyway.
        return
    types = bidder.grid_with_jumps()
    if where := _first_rise(types, bidder.prior.inverse_hazard(types)):
        yield f"a monotone hazard rate: (1 - F)/f rises {where}"
    for public in range(len(bidder.curves) if bidder.curve != LINEAR else 0):
        place = f" in public state {public}" if bidder.curves_vary else ""
        yield from (broken + place for broken in _broken_by_curve(bidder, public))
    yield from _broken_by_states(bidder)


def _broken_by_curve(bidder: Bidder, public: int) -> Iterator[str]:
    types = bidder.type_grid
    type_value = bidder.type_value(types, public)
    marginal = bidder.marginal_type_value(types, public)
    if where := _first_rise(types, -type_value):
        yield f"a non-decreasing A: it falls {where}"
    if bidder.multiplicative:
        with np.errstate(all="ignore"):
            if where := _first_rise(types, marginal / type_value):
                yield f"a log-concave A in the multiplicative form: A'/A rises {where}"
    elif bidder.slope[bidder.curve_of_state == public].any() and (
        where := _first_rise(types, marginal)
    ):
        yield f"a concave A in the additive form: A' rises {where}"


def _broken_by_states(bidder: Bidder) -> Iterator[str]:
    chain = bidder.chain
    if bidder.multiplicative:
        tables = {"a non-negative B: it": bidder.b, "a non-negative C: it": -bidder.intercept}
    else:  # B may be negative here, since a constant can be moved to it from A.
        tables = {"a non-decreasing A: the weight of θ": bidder.slope}
    for subject, table in tables.items():
        state = np.argmin(table)
        if table[state] < -_ROUNDING * np.abs(table).max():
            place = f"public state {chain.public[state]}, private state {chain.experience[state]}"
            yield f"{subject} is {table[state]:g} in {place}"

    moves = chain.transitions
    # States with the same public moves give any function of ρ the same mean, which is quick to see.
    means = moves @ np.cos(chain.public + 0.5)
    if np.abs(means - means[chain.first_state[chain.public]]).max() < 1e-6 * _ROUNDING:
        return
    public_moves = sparse.csr_array(
        (moves.data, chain.public[moves.indices], moves.indptr), copy=True
    )
    public_moves.sum_duplicates()
    gaps = public_moves - public_moves[chain.first_state[chain.public]]
    if gaps.nnz and np.abs(gaps.data).max() > _ROUNDING:
        state = gaps.tocoo().row[np.argmax(np.abs(gaps.data))]
        yield (
            "separability: the moves of the public state depend on the private one in public "
            f"state {chain.public[state]}"
        )


def _first_rise(types: Floats, series: Floats) -> str | None:
    with np.errstate(invalid="ignore"):
        rises = np.diff(series) > _ROUNDING * np.abs(series[:-1])
    if not rises.any():
        return None
    at = np.argmax(rises)
    if f"{types[at]:.6g}" == f"{types[at + 1]:.6g}":
        return f"at θ = {types[at]:.6g}"
    return f"between θ = {types[at]:.6g} and {types[at + 1]:.6g}"
