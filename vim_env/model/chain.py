"""A bidder's experience: a Markov chain on (public state ρ, private state e)."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vim_env.base.arrays import Ints
from vim_env.base.errors import InputError
from vim_env.probability.transitions import transition_matrix


class Chain:
    """A Markov chain whose states are numbered by ρ first and e second. It starts at state 0.

    Args:
        transitions: A square matrix over the states, dense or scipy.sparse, whose rows sum to 1.
        private_counts: For each public state ρ, how many private states it has. Without it, there
            is one public state and all states are private.

    Raises:
        InputError: A row is no distribution, or the counts do not sum to the number of states.

    Example:
        >>> Chain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], private_counts=[1, 2]).public.tolist()
        [0, 1, 1]
    """

    def __init__(self, transitions: Any, private_counts: ArrayLike | None = None) -> None:
        checked = transition_matrix(transitions)
        self.transitions = checked if sparse.issparse(checked) else sparse.csr_array(checked)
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
