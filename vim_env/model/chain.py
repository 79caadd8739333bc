"""A bidder's experience: a Markov chain on (public state ρ, private state e) that moves on wins."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vim_env.base.arrays import Ints
from vim_env.base.errors import InputError
from vim_env.probability.transitions import transition_matrix


class Chain:
    """States are numbered by ρ first and e second, and the chain starts at state 0.

    `transitions` is a square matrix over those states, dense or sparse. `private_counts[ρ]` is
    the number of private states in public state ρ; without it, all states are private.
    """

    def __init__(self, transitions: Any, private_counts: ArrayLike | None = None) -> None:
        self.transitions = sparse.csr_array(transition_matrix(transitions))
        self.size: int = self.transitions.shape[0]
        counts = np.asarray([self.size] if private_counts is None else private_counts)
        whole = counts.ndim == 1 and counts.dtype.kind in "iu"
        if not whole or counts.sum() != self.size or counts.min() < 1:
            raise InputError(
                f"private_counts is {private_counts!r}; it must list positive whole numbers that "
                f"sum to the chain's {self.size} states."
            )
        self.private_counts: Ints = counts.astype(np.int64)

    @cached_property
    def first_state(self) -> Ints:
        """The number of the state (ρ, e = 0), by ρ."""
        return np.cumsum(self.private_counts) - self.private_counts

    @cached_property
    def public(self) -> Ints:
        """ρ, by state."""
        return np.repeat(np.arange(len(self.private_counts)), self.private_counts)

    @cached_property
    def experience(self) -> Ints:
        """e, by state."""
        return np.arange(self.size) - self.first_state[self.public]
