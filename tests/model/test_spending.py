"""The keys `budget`, `target` and `cost_of_money`, in files and from Python."""

import numpy as np
import pytest
from scipy import stats

import vim_env
from tests.advertisers import (
    DRIFTING,
    FIXED,
    FRESH,
    LEARNING,
    PRIOR,
    PRIVATE_BUDGET,
    PRIVATE_TARGET,
    market,
)
from vim_env import Bidder, Chain, InputError, Scenario


@pytest.mark.parametrize("model", [FIXED, LEARNING, DRIFTING])
@pytest.mark.parametrize("limit", [PRIVATE_BUDGET, PRIVATE_TARGET, "budget = 2"])
def test_without_a_prior_the_type_counts_as_one_in_the_value(model, limit):
    bidder = market([model, limit]).bidders[0]
    usual = market([model, PRIOR]).bidders[0]
    assert bidder.has_type == ("kind" in limit)
    assert bidder.values(bidder.prior.high) == pytest.approx(usual.values(1.0))


def test_python_and_a_file_make_the_same_bidder():
    written = market([FIXED, PRIVATE_TARGET, "budget = 3", "cost_of_money = 0.5"])
    made = Bidder(
        None, Chain([[1.0]]), [1], target=stats.uniform(1, 3), budget=3, cost_of_money=0.5
    )
    for scenario in written, Scenario(1, [made], rounds=4):
        theta = scenario.types_at(np.array([[0.5]]))
        assert scenario.limits.targets(theta) == pytest.approx(2.5)
        assert (scenario.limits.budgets(theta), scenario.limits.cost_of_money) == (3, 0.5)


def test_bidders_who_differ_only_in_their_limits_are_of_different_kinds():
    beta = 'budget = { kind = "beta", low = 0.5, high = 2.0, a = 2, b = 2 }'
    limits = ["budget = 1", "budget = 2", "target = 1", "cost_of_money = 0", PRIVATE_BUDGET, beta]
    assert len(market([FRESH], *([FRESH, each] for each in limits)).kinds) == 1 + len(limits)


def test_a_private_limit_may_be_declared_beyond_its_range():
    scenario = market([FRESH, PRIVATE_TARGET, "reports = { low = 0.5 }"])
    assert scenario.bidders[0].reports == (0.5, 4.0)


def test_the_theorems_assumptions_do_not_apply_to_a_private_limit():
    two_humps = 'budget = { kind = "histogram", edges = [1, 2, 3, 4], weights = [9, 1, 9] }'
    assert not market([FRESH, two_humps]).broken_assumptions


def test_the_keys_are_read_in_any_letter_case():
    scenario = market([FRESH, 'BUDGET = { Kind = "Uniform", High = 2 }', "Cost-Of-Money = 0"])
    assert scenario.limits.budgets(np.array([1.5])) == 1.5
    assert scenario.limits.cost_of_money == 0


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([FRESH, "budget = 0"], r"bidders\[0\].budget is 0; it must be above 0"),
        ([FRESH, "budget = -3"], "budget is -3"),
        ([FRESH, 'budget = "3"'], "budget is .*must be a number. Write it without quotes"),
        ([FRESH, "budget = true"], "budget is .*must be a number"),
        ([FRESH, "budget = [1, 2]"], "budget is .*must be a number"),
        ([FRESH, "target = -1"], "target is -1; it must be a finite number of at least 0"),
        ([FRESH, "target = nan"], "target is nan"),
        ([FRESH, "cost_of_money = 50"], "cost_of_money is 50; .* For 50%, write 0.5"),
        ([FRESH, "cost_of_money = -0.1"], "cost_of_money is -0.1"),
        ([FRESH, 'budget = { kind = "uniform", low = -1, high = 1 }'], "budget runs from low = -1"),
        ([FRESH, 'target = { kind = "uniform" }'], r"target.high is missing"),
        ([FRESH, 'target = { kind = "unifrom", high = 2 }'], r"target.kind .*'uniform'"),
        ([FRESH, "target = { high = 2 }"], r"target.kind is missing"),
        ([FRESH, PRIVATE_BUDGET, PRIVATE_TARGET], "budget and target are both distributions"),
        ([FIXED, PRIOR, PRIVATE_TARGET], "prior and target are both distributions"),
        ([FIXED, "budget = 1", "theta_power = 2"], "theta_power has no meaning without a prior"),
        ([FRESH, "budget = 1", "reports = { high = 2 }"], "reports has no meaning"),
        ([FRESH, "budjet = 1"], "Did you mean 'budget'"),
        ([FIXED], "prior is missing"),
    ],
)
def test_bad_keys_are_named(lines, message):
    with pytest.raises(InputError, match=message):
        market(lines)


@pytest.mark.parametrize("key", ["budget", "target", "cost_of_money"])
@pytest.mark.parametrize(
    ("top", "fix"),
    [
        ("", "needs a last round"),
        ("discount = 0.9", "needs a last round"),
        ("discount = 0.9\nrounds = 5", "discount must be 1"),
    ],
)
def test_a_limit_needs_a_last_round_and_no_discount(key, top, fix):
    with pytest.raises(InputError, match=f"bidder 0 has a {key}, .*{fix}"):
        market([FRESH, f"{key} = 1"], top=top)


@pytest.mark.parametrize(
    "mechanism", ["virtual-index", "dynamic-pivot", "myerson", "scaled-fee=0.5", "greedy"]
)
def test_mechanisms_that_rest_on_value_minus_payment_refuse_limits(mechanism):
    scenario = market([FIXED, PRIOR], [FIXED, PRIOR, "budget = 1"])
    with pytest.raises(InputError, match=r"bidder 1 has a budget.* maximise value minus payment"):
        vim_env.make_mechanism(mechanism, scenario)
