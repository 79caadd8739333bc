"""The key `reports` lets a bidder report a θ that no type has."""

import numpy as np
import pytest

import vim_env
from tests.slips import fixed_values

PRIOR = '{ kind = "uniform", low = 1.0, high = 2.0 }'
WIDE = "reports = { low = 0.0, high = 4.0 }"


def rewards(scenario, mechanism, action):
    """Bidder 0 repeats this action, against a truthful rival. Return its reward in round 1."""
    env = vim_env.parallel_env(scenario, mechanism)
    env.reset(seed=0, options={"theta": [1.5, 1.8]})
    for _ in range(2):
        actions = {"bidder_0": np.float32([action, 0]), "bidder_1": env.truthful_action("bidder_1")}
        reward = env.step(actions)[1]["bidder_0"]
    return reward


def test_an_action_spans_the_reports():
    assert rewards(fixed_values(2, PRIOR, more=WIDE), "first-price", 0.5) == pytest.approx(1.5 - 3)


@pytest.mark.parametrize("mechanism", ["virtual-index", "myerson"])
def test_a_mechanism_that_rests_on_the_prior_takes_the_nearest_end(mechanism):
    wide, usual = (fixed_values(2, PRIOR, "discount = 0.9", more) for more in (WIDE, ""))
    assert rewards(wide, mechanism, 1.0) == pytest.approx(rewards(usual, mechanism, 1.0))
    assert rewards(wide, mechanism, -1.0) == pytest.approx(rewards(usual, mechanism, -1.0))


@pytest.mark.parametrize(
    "reports", ["{ high = 1.5 }", "{ low = 1.2 }", "{ low = -1.0 }", "{ high = inf }", "3.0"]
)
def test_a_bad_range_names_its_key(reports):
    with pytest.raises(vim_env.InputError, match=r"bidders\[0\]\.reports"):
        fixed_values(2, PRIOR, more=f"reports = {reports}")
