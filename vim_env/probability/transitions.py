"""Checks of transition matrices, shared by scenarios and the bandit mathematics."""

import numbers
from typing import Any

import numpy as np
from scipy import sparse

from vim_env.base.errors import InputError

# What counts as rounding: how far an entry may lie below 0, and a row's sum from 1.
_ROUNDING = (1e-12, 1e-6)
_FLOAT32_ROUNDING = (1e-6, 2e-5)


def transition_matrix(matrix: Any, name: str = "transitions") -> Any:
    """Return a copy whose rows sum to 1 exactly: a CSR array if it was sparse, else a dense one.

    Rounding noise is cleared away, as in the last entry of [0.9, 0.1, 1 - 0.9 - 0.1].
    """
    is_sparse = sparse.issparse(matrix)
    copy: Any
    try:
        copy = (sparse.csr_array if is_sparse else np.array)(matrix, dtype=np.float64, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square table of numbers.") from None
    if copy.ndim != 2 or copy.shape[0] != copy.shape[1] or copy.shape[0] == 0:
        raise InputError(f"{name} has shape {copy.shape}; it must be square and not empty.")
    entries = copy.data if is_sparse else copy
    with np.errstate(all="ignore"):  # Told by the values, since they may have been converted.
        below, off = _FLOAT32_ROUNDING if (entries == entries.astype("f4")).all() else _ROUNDING
    if not entries.min(initial=0.0) >= -below:
        cells = sparse.coo_array(copy)
        bad = np.argmin(cells.data >= -below)
        raise InputError(
            f"{name}[{cells.row[bad]}][{cells.col[bad]}] is {cells.data[bad]:g}; "
            "a probability must be from 0 to 1."
        )
    entries[entries < 0] = 0
    sums = copy @ np.ones(copy.shape[0])
    row = np.argmax(np.abs(sums - 1))
    if abs(sums[row] - 1) > off:
        raise InputError(f"{name}[{row}] sums to {sums[row]:.9g}; each row must sum to 1.")
    if is_sparse:
        copy.sum_duplicates()
        copy.eliminate_zeros()
        copy.data /= np.repeat(sums, np.diff(copy.indptr))
    else:
        copy /= sums[:, None]
    return copy


def require_discount(discount: object) -> float:
    if not isinstance(discount, numbers.Real) or not 0 < float(discount) < 1:
        raise InputError(f"discount is {discount!r}; it must be above 0 and below 1.")
    return float(discount)
