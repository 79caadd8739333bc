"""Which rounds tabulated laws cannot settle closely enough, so that they are solved exactly.

A price is divided by the winner's α, which may be near 0. But a bidder's index is at most α times
its reach, so the rivals that a winner with a small α has beaten have small indices too. The tables
are made finer in proportion there (see `tabulation.Taper`), down to a least α. A round is in doubt
if a bidder below that α is involved, or if a report lies beyond the tables.
"""

from typing import TypeAlias

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.base.subroutines import inline_subroutine
from vim_env.mechanisms.index.weights import ALPHA

DOUBTFUL = -3  # In place of a winner.

Limits: TypeAlias = tuple[float, float, float, float]
"""The two fields of the tables' `Taper`; the most by which an index is too low; and the widest gap
between two small indices whose order may be wrong."""


@inline_subroutine
def is_doubtful(limits: Limits | None, terms: Floats, indices: Floats, winner: int) -> bool:
    """Judge one round from everyone's terms and tabulated indices."""
    if limits is None:  # numba drops the rest, as it can tell this from an argument's type.
        return False
    full_index, least_alpha, shortfall, near_tie = limits
    for bidder in range(len(indices)):
        alpha = terms[bidder, ALPHA]
        index = indices[bidder]
        if np.isnan(index):
            return True
        if index <= -shortfall or not (alpha < least_alpha or (bidder == winner and alpha < 1)):
            continue
        rival = _best_rival(indices, bidder)
        if alpha < least_alpha and abs(index - max(rival, 0.0)) <= near_tie:
            return True
        is_priced = bidder == winner and rival > -shortfall
        if is_priced and alpha < max(rival / full_index, least_alpha):
            return True
    return False


@inline_subroutine
def _best_rival(indices: Floats, bidder: int) -> float:
    best = -np.inf
    for other in range(len(indices)):
        if other != bidder:
            best = max(best, indices[other])
    return best
