"""A seeded environment keeps its types, draws and endings. Its amounts may move by rounding."""

import numpy as np
import pytest

from tests.helpers import DATA
from tests.seeded_runs import seeded_run

RELEASED = dict(np.load(DATA / "seeded_runs.npz"))  # Recorded with 7a698fc.


@pytest.mark.parametrize("case", RELEASED)
def test_a_seeded_environment_returns_the_released_numbers(case):
    assert seeded_run(*case.split()) == pytest.approx(RELEASED[case], abs=5e-6)
