import numpy as np
import pytest
from scipy import sparse

import vim_env

NOISY = np.array([[0.9, 0.1, 1 - 0.9 - 0.1], [0, 1, 0], [0, 0, 1]])
SINGLE = np.float32([[0.900002, 0.1, 0], [0, 1, 0], [0, 0, 1]])


@pytest.mark.parametrize("matrix", [NOISY, sparse.csr_array(NOISY), SINGLE, SINGLE.tolist()])
def test_rounding_noise_in_a_row_is_taken_as_such(matrix):
    """From state 0 it is best never to stop, and (1 − δ) × that value is δp / (1 − δ + δp)."""
    indices = vim_env.gittins_indices(matrix, [0, 1, 5], 0.5)
    assert indices == pytest.approx([0.05 / 0.55, 1, 5], abs=1e-5)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([1.001, -0.001], "is -0.001"),
        (np.float32([0.5, 0.5002]), "sums to 1.000"),
        ([np.nan, 1], "nan"),
    ],
)
def test_more_than_rounding_is_refused(row, cause):
    with pytest.raises(vim_env.InputError, match=cause):
        vim_env.gittins_indices([row, [0, 1]], [0, 1], 0.5)
