import json

import pytest

from tests.helpers import DATA
from tests.seeded_runs import fingerprint

RELEASED = json.loads((DATA / "seeded_runs.json").read_text())  # Recorded with 3645467.


@pytest.mark.parametrize("case", RELEASED)
def test_a_seeded_environment_returns_the_released_numbers(case):
    assert fingerprint(*case.split()) == RELEASED[case]
