import numpy as np
import pytest
from scipy import stats

import vim_env
from tests.model.scenario_texts import scenario_text
from vim_env import Bidder, Chain, Curve, InputError, Scenario, load_scenario
from vim_env.model.files.loading import BUILTIN_SCENARIOS, parse_scenario

CONSTANT = {"private_transitions": [[[1.0]]], "b": [[0.2]]}


@pytest.mark.parametrize("name", BUILTIN_SCENARIOS)
def test_built_in_scenarios_meet_the_assumptions(name):
    assert load_scenario(name).broken_assumptions == ()


@pytest.mark.parametrize(
    ("keys", "broken"),
    [
        ({"prior": '{ kind = "beta", a = 0.5, b = 1, high = 1 }'}, "monotone hazard rate.*θ = 0 "),
        ({"form": "additive", "theta_power": 2}, "concave A in the additive form.*between θ"),
        ({"b": [[-0.1]]}, "non-negative B: it is -0.1 in public state 0, private state 0"),
        ({"c": [-0.3]}, "non-negative C: it is -0.3"),
        ({"form": "additive", "theta_weight": [-1]}, "non-decreasing A"),
    ],
)
def test_a_broken_assumption_is_named_and_can_be_ignored(keys, broken):
    text = scenario_text("markov", **{**CONSTANT, **keys})
    with pytest.raises(InputError, match=f"shop.toml: bidder 0 .*{broken}.*--ignore-assumptions"):
        parse_scenario(text, "shop.toml")
    assert len(parse_scenario(text, "shop.toml", ignore_assumptions=True).broken_assumptions) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"theta_power": 3},
        {"form": "additive", "theta_power": 0.3},
        {"prior": '{ kind = "beta", a = 1, b = 0.5, high = 1 }'},
        {"prior": '{ kind = "beta", a = 40, b = 900, high = 1 }'},
        {"prior": '{ kind = "exponential", rate = 200, high = 5 }'},
        {"prior": '{ kind = "normal", mean = 5, std = 0.5, high = 1000 }'},
    ],
)
def test_edge_cases_within_the_assumptions_pass(keys):
    text = scenario_text("markov", **CONSTANT, **keys)
    assert parse_scenario(text, "shop.toml").broken_assumptions == ()


@pytest.mark.parametrize(
    ("keys", "broken"),
    [
        ({"coefficients": [-0.5]}, "non-decreasing A"),
        ({"theta_power": 1.5}, "concave A"),
    ],
)
def test_autoregressive_bidders_are_checked_as_additive(keys, broken):
    keys = {"coefficients": [0.5], "shocks": [0.0, 0.5], "depth": 1, **keys}
    with pytest.raises(InputError, match=broken):
        parse_scenario(scenario_text("autoregressive", **keys), "shop.toml")


def test_shocks_of_either_sign_leave_the_truth_best():
    text = scenario_text("autoregressive", coefficients=[0.5], shocks=[-0.5, 0.5], depth=2, count=2)
    scenario = parse_scenario(text, "shop.toml")
    assert scenario.bidders[0].b.min() < 0
    result = vim_env.check(scenario, theta=[0.8, 0.6])
    assert result.verdict == "no-violation-found"
    assert result.bidders[0].truthful_utility > 0


@pytest.mark.parametrize(
    ("curve", "broken"),
    [
        (Curve(lambda t: np.exp(t**2), lambda t: 2 * t * np.exp(t**2)), "log-concave A"),
        (Curve(lambda t: t * (1.5 - t), lambda t: 1.5 - 2 * t), "falls between θ = 0.75 "),
    ],
)
def test_a_users_curve_is_checked(curve, broken):
    with pytest.raises(InputError, match=broken):
        Scenario(0.9, [Bidder(stats.uniform(0, 1), Chain([[1.0]]), [1.0], curve=curve)])


def test_public_moves_may_not_depend_on_the_private_state():
    chain = Chain([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], private_counts=[2, 1])
    with pytest.raises(InputError, match=r"separability.*public state 0"):
        Scenario(0.9, [Bidder(stats.uniform(0, 1), chain, [1, 2, 3])])
