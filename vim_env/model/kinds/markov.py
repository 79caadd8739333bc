"""A bidder whose chain and values are written out in full."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from vim_env.base.errors import InputError
from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.kinds import limits
from vim_env.model.kinds.spec import Matrix, Row, TypedBidderSpec
from vim_env.probability.transitions import transition_matrix


class MarkovSpec(TypedBidderSpec):
    model: Literal["markov"]
    form: Literal["multiplicative", "additive"] = "multiplicative"
    moves: Literal["on_win", "every_round"] = "on_win"
    public_transitions: Matrix = Field(default=[[1.0]])
    private_transitions: list[Matrix] = Field(fail_fast=True)
    b: Matrix
    c: Row | None = None
    theta_weight: Row | None = None

    def checked_size(self) -> limits.Size:
        publics = len(self.public_transitions)
        privates = max(map(len, self.private_transitions), default=0)
        if publics * privates > limits.MARKOV_STATES:
            raise InputError(
                f"private_transitions makes {publics * privates:,} states ({publics:,} public × "
                f"{privates:,} private); the limit is {limits.MARKOV_STATES:,}. Merge some."
            )
        transitions = sum(
            _possible([row]) * _possible(matrix)
            for row, matrix in zip(self.public_transitions, self.private_transitions, strict=False)
        )
        return limits.Size(publics * privates, transitions)

    def build(self) -> Bidder:
        public = transition_matrix(self.public_transitions, "public_transitions")
        tables: dict[str, list[Any]] = {
            "private_transitions": self.private_transitions,
            "b": self.b,
        }
        for name, table in tables.items():
            if len(table) != len(public):
                raise InputError(
                    f"{name} has {len(table)} entries; it needs {len(public)}, one per public "
                    "state."
                )
        private = [
            transition_matrix(matrix, f"private_transitions[{rho}]")
            for rho, matrix in enumerate(self.private_transitions)
        ]
        count = len(private[0])
        for name, table in tables.items():
            for rho, rows in enumerate(table):
                if len(rows) != count:
                    raise InputError(
                        f"{name}[{rho}] has {len(rows)} entries; it needs {count}, one per "
                        "private state."
                    )
        moves = np.einsum("pq,pef->peqf", public, np.array(private))
        chain = Chain(moves.reshape(len(public) * count, -1), [count] * len(public))
        return self._bidder(
            chain,
            self.b,
            form=self.form,
            c=self.c,
            theta_weight=self.theta_weight,
            moves=self.moves,
        )


def _possible(matrix: list[list[float]]) -> int:
    return sum(len(row) - row.count(0.0) for row in matrix)
