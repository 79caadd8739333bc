import json
import subprocess
import sys

import pytest

import vim_env
from tests.helpers import DATA, SCENARIOS, variant


def near(estimate, expected):
    """The 99% interval, widened to about 4.5 standard errors."""
    return abs(estimate.mean - expected) <= 1.75 * (estimate.high - estimate.mean) + 5e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "revenue"),
    [
        ("static", 5 / 12 / 0.1),
        ("duel", 1.0762),
        ("handicap", 8.8094),
        (SCENARIOS / "moods.toml", 3.7249),
    ],
    ids=["static", "duel", "handicap", "moods"],
)
def test_virtual_index_earns_the_bound(scenario, revenue):
    result = vim_env.simulate(scenario, "virtual-index", 100_000)
    assert near(result.mechanisms[0].revenue, revenue)
    assert near(result.revenue_bound, revenue)


def test_second_price_on_constant_values_matches_the_order_statistics():
    (row,) = vim_env.simulate("static", ["second-price"]).mechanisms
    assert near(row.revenue, 1 / 3 / 0.1)
    assert near(row.welfare, 2 / 3 / 0.1)


@pytest.mark.slow
def test_monitoring_adds_nothing_and_dynamic_pivot_has_the_highest_welfare():
    names = ["virtual-index", "dynamic-pivot", "myerson", "second-price"]
    result = vim_env.simulate("duel", names)
    assert max(result.mechanisms, key=lambda row: row.welfare.mean).mechanism == "dynamic-pivot"
    assert vim_env.simulate("duel", names[:1], monitoring=True).mechanisms == result.mechanisms[:1]


def test_mechanisms_meet_the_same_random_numbers():
    second, first = vim_env.simulate("mixed", ["second-price", "first-price"], 500).mechanisms
    assert first.welfare.mean == pytest.approx(second.welfare.mean, rel=1e-12)
    assert first.revenue.mean == pytest.approx(first.welfare.mean, rel=1e-12)


@pytest.mark.parametrize("changes", [{"discount": 0.01}, {"discount": 0.999}, {"count": 100}])
def test_revenue_meets_the_bound_at_the_edges(changes):
    result = vim_env.simulate(variant("duel", depth=3, **changes), "virtual-index", 3000)
    revenue, bound = result.mechanisms[0].revenue, result.revenue_bound
    assert abs(revenue.mean - bound.mean) < 1.75 * (
        revenue.high - revenue.mean + bound.high - bound.mean
    )


def test_the_default_mechanisms_are_those_that_take_the_scenario():
    fixed, fresh, learner = (
        vim_env.load_scenario(x).bidders[0] for x in ("static", "fresh", "duel")
    )
    restless = vim_env.simulate(vim_env.Scenario(0.9, [learner, fresh]), episodes=10)
    assert restless.to_dict()["revenue_bound"] is None
    assert [row.mechanism for row in restless.mechanisms] == ["second-price"]
    second_price = vim_env.simulate(
        vim_env.Scenario(0.9, [fixed, fresh]), episodes=5000
    ).mechanisms[-1]
    assert near(second_price.revenue, (1 / 3 + 1 / 24 / 16**2) / 0.1)  # x − x²/2, at 16 midpoints.
    names = [row.mechanism for row in vim_env.simulate("fresh", episodes=10).mechanisms]
    assert names == ["virtual-index", "dynamic-pivot", "second-price"]


def halved(observations):
    return (observations[:, 8:10] + 1) * [0.5, 1] - 1


@pytest.mark.parametrize(
    ("against", "revenue", "welfare"),
    # The highest of θ₀/2 and θ₁ has a mean of 13/24, and its bidder's value one of 5/8.
    [({0: halved, 1: halved}, 10 / 3, 20 / 3), ({0: halved}, 130 / 24, 50 / 8)],
)
def test_bidders_may_follow_policies(against, revenue, welfare):
    result = vim_env.simulate("static", "first-price", against=against)
    (figures,) = result.mechanisms
    assert figures.revenue.mean == pytest.approx(revenue, rel=0.01)
    assert figures.welfare.mean == pytest.approx(welfare, rel=0.01)
    assert result.against == list(against)
    assert "follow" in result.note


@pytest.mark.slow
def test_a_saved_policy_is_simulated_without_torch():
    folder = DATA / "formats" / "training_v1"
    stored = json.loads((folder / "training.json").read_text())["revenue"]["mean"]
    source = (
        "import sys, vim_env\n"
        "result = vim_env.simulate('static', 'first-price', against=sys.argv[1])\n"
        "print(result.mechanisms[0].revenue.mean, 'torch' in sys.modules)"
    )
    revenue, has_torch = subprocess.check_output([sys.executable, "-c", source, folder]).split()
    assert (float(revenue), has_torch) == (pytest.approx(stored, rel=0.02), b"False")
