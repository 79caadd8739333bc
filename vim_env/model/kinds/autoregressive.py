"""A value that follows an autoregression of any order, driven by private Markov shocks.

The public state counts wins. The private state is the history of shock states, read as a number
whose first digit is the oldest shock. A is the value with all shocks zero, and B the rest.
With a continuous `shock`, the private state is instead the place of B on a grid.
"""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.kinds import limits
from vim_env.model.kinds.shock_grid import shock_chain
from vim_env.model.kinds.spec import Matrix, PriorSpec, Row, TypedBidderSpec, Whole, distribution
from vim_env.probability.transitions import transition_matrix


class AutoregressiveSpec(TypedBidderSpec):
    model: Literal["autoregressive"]
    coefficients: Row = Field(min_length=1, max_length=limits.COEFFICIENTS)
    shocks: Row = Field(default=[], min_length=1, max_length=limits.SHOCKS)
    shock_transitions: Matrix | None = None
    shock: PriorSpec | None = Field(default=None, discriminator="kind")
    points: Whole = Field(default=32, ge=2, le=limits.POINTS)
    depth: Whole = Field(ge=0)

    def checked_size(self) -> limits.Size:
        self._require_one_kind_of_shock()
        return limits.require_depth(self.depth, self._size_at)

    def _require_one_kind_of_shock(self) -> None:
        if not (self.shock or self.shocks):
            raise InputError(
                "shocks is missing; add a list, as in shocks = [0.0, 0.4], or a distribution, as "
                'in shock = { kind = "uniform", high = 0.4 }.'
            )
        given = "shocks"
        others = {"points"}
        if self.shock:
            given = "shock"
            others = {"shocks", "shock_transitions"}
        for key in sorted(others & self.model_fields_set):
            raise InputError(f"{key} has no meaning beside {given}; remove one of them.")
        if self.shock and len(self.coefficients) > 1:
            raise InputError(
                f"coefficients has {len(self.coefficients)} entries, but a continuous shock takes "
                "one. For more, list the shocks, as in shocks = [0.0, 0.4]."
            )

    def _size_at(self, depth: int) -> limits.Size:
        if self.shock:
            moves = self.points * (2 + self.points * (depth - 1)) if depth else 1
            return limits.Size(1 + depth * self.points, moves)
        base = len(self.shocks)
        states = depth + 1 if base == 1 else (base ** (depth + 1) - 1) // (base - 1)
        return limits.Size(states, states - 1 + base**depth)

    @np.errstate(over="ignore", invalid="ignore")
    def build(self) -> Bidder:
        return self._on_a_grid(self.shock) if self.shock else self._on_a_tree()

    def _on_a_grid(self, spec: PriorSpec) -> Bidder:
        shock = distribution("shock", spec, signed=True)
        (coefficient,) = self.coefficients
        weights = coefficient ** np.arange(self.depth + 1.0)
        if not np.abs(weights).max() < 10.0**limits.VALUE_DIGITS:
            raise self._overflow()
        levels, moves = shock_chain(shock, coefficient, self.depth, self.points)
        chain = Chain(moves, [len(level) for level in levels])
        return self._bidder(chain, np.concatenate(levels), form="additive", theta_weight=weights)

    def _overflow(self) -> InputError:
        return InputError(
            f"coefficients make the value overflow within {self.depth} wins; lower them or the "
            "depth."
        )

    def _on_a_tree(self) -> Bidder:
        base = len(self.shocks)
        order = len(self.coefficients)
        shock_moves = self._shock_moves()
        weights = [1.0] * order
        reached = self.coefficients[: self.depth + 1]  # Older lags never hold a shock.
        lags = np.zeros((1, len(reached)))  # By history: the shocks' part of the latest values.
        b = [lags[:, 0]]
        blocks = []
        for _ in range(self.depth):
            blocks.append(shock_moves[np.arange(len(lags)) % base].ravel())
            weights.append(float(np.dot(self.coefficients, weights[: -order - 1 : -1])))
            latest = np.add.outer(lags @ reached, self.shocks).ravel()
            lags = np.column_stack([latest, np.repeat(lags[:, :-1], base, axis=0)])
            b.append(latest)
        if not (np.isfinite(weights).all() and np.isfinite(b[-1]).all()):
            raise self._overflow()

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
