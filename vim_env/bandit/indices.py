"""Gittins indices of one arm."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from vim_env.bandit import acyclic, cyclic
from vim_env.bandit.atoms import Graph
from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.probability.transitions import require_discount, transition_matrix

LARGEST_CYCLIC_CHAIN = 10_000  # States. Two dense matrices of this size take 1.6 GB.


def gittins_indices(transitions: Any, rewards: ArrayLike, discount: float) -> Floats:
    """Return each state's Gittins index, per round: a constant reward c has index c.

    The result is exact to rounding, except on a chain of over 2,000 states with no cycles, where
    nearby values are merged on the way.

    Args:
        transitions: A square matrix, dense or scipy.sparse, whose rows sum to 1. A chain with
            cycles may have up to 10,000 states.
        rewards: The reward of a pull, one number per state.
        discount: Above 0 and below 1.

    Returns:
        One index per state.

    Raises:
        InputError: An argument is not as above.

    Example:
        >>> gittins_indices([[0, 1], [0, 1]], rewards=[0, 2], discount=0.5).tolist()
        [1.0, 2.0]
    """
    discount = require_discount(discount)
    matrix = transition_matrix(transitions)
    size = matrix.shape[0]
    try:
        reward = np.array(rewards, dtype=np.float64)
    except (TypeError, ValueError):
        reward = np.empty(0)
    if reward.shape != (size,) or not np.isfinite(reward).all():
        raise InputError(f"rewards must be {size} finite numbers, one per state.")

    # Without cycles, no more than a triangle of the matrix can be filled.
    if sparse.issparse(matrix) or np.count_nonzero(matrix) <= size * (size + 1) // 2:
        graph = as_graph(sparse.csr_array(matrix))
        order = acyclic.backward_order(graph)
        if len(order) == size:
            no_laws = np.zeros(size, np.bool_)
            return acyclic.law_table(graph, order, reward, reward, discount, no_laws).indices
    require_dense_size(size, LARGEST_CYCLIC_CHAIN)
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    return cyclic.dense_indices(np.ascontiguousarray(dense), reward, discount)


def as_graph(matrix: sparse.csr_array) -> Graph:
    return Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def require_dense_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"A chain with cycles has {size:,} states; the limit is {limit:,}, as the work grows "
            "with the cube of that number."
        )
