"""A value that follows an autoregression of any order, driven by private Markov shocks.

The public state counts wins. The private state is the history of shock states, read as a number
whose first digit is the oldest shock. A is the value with all shocks zero, and B the rest.
"""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from vim_env.arrays import Floats
from vim_env.errors import InputError
from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.spec import BidderSpec
from vim_env.stochastic import transition_matrix


class AutoregressiveSpec(BidderSpec):
    model: Literal["autoregressive"]
    coefficients: list[float] = Field(min_length=1)
    shocks: list[float] = Field(min_length=1)
    shock_transitions: list[list[float]] | None = None
    depth: int = Field(ge=0)

    def build(self) -> Bidder:
        base, order = len(self.shocks), len(self.coefficients)
        shock_moves = self._shock_moves()
        weights = [1.0] * order
        lags = np.zeros((1, order))  # By history: the shocks' part of the latest values.
        b, blocks = [lags[:, 0]], []
        for _ in range(self.depth):
            blocks.append(shock_moves[np.arange(len(lags)) % base].ravel())
            weights.append(float(np.dot(self.coefficients, weights[: -order - 1 : -1])))
            latest = np.add.outer(lags @ self.coefficients, self.shocks).ravel()
            lags = np.column_stack([latest, np.repeat(lags[:, :-1], base, axis=0)])
            b.append(latest)

        # Numbered level by level, each state but the first is the child of (state − 1) // base.
        counts = [len(level) for level in b]
        children = np.arange(1, sum(counts))
        frozen = np.arange(sum(counts[:-1]), sum(counts))
        ends = np.concatenate([(children - 1) // base, frozen]), np.concatenate([children, frozen])
        moves = sparse.coo_array((np.concatenate([*blocks, np.ones(len(frozen))]), ends))
        return self._bidder(
            Chain(moves, counts),
            np.concatenate(b),
            form="additive",
            theta_weight=weights[order - 1 :],
        )

    def _shock_moves(self) -> Floats:
        base = len(self.shocks)
        if self.shock_transitions is None:
            return np.full((base, base), 1 / base)
        moves = transition_matrix(self.shock_transitions, "shock_transitions")
        if len(moves) != base:
            raise InputError(
                f"shock_transitions has {len(moves)} rows; it needs {base}, one per shock."
            )
        return moves
