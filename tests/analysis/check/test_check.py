import numpy as np
import pytest
from scipy import stats

import vim_env
from tests.helpers import EXPECTED, variant
from vim_env.analysis.check import effort
from vim_env.model.curves import power_curve

TYPES = {
    "static": [0.9, 0.7],
    "duel": [0.83, 0.77],
    "trio": [0.83, 1.1, 1.55],
    "mixed": [0.8, 1.8, 1.2],
    "autoregressive": [0.8, 0.9],
}


@pytest.mark.slow
@pytest.mark.parametrize("case", EXPECTED["check"], ids=lambda case: case["mechanism"])
def test_reference_cases(case):
    result = vim_env.check("mixed", case["mechanism"], case["theta"], bidder=case["bidder"])
    (found,) = result.bidders
    assert found.gain == pytest.approx(case["gain"], rel=0.02, abs=1e-9)
    assert found.truthful_utility == pytest.approx(case["truthful_utility"], abs=1e-6)
    assert (result.verdict == "violation") == (found.lie is not None) == (case["gain"] > 0)


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["virtual-index", "dynamic-pivot"])
@pytest.mark.parametrize("scenario", TYPES)
def test_truthful_mechanisms_are_truthful_and_rational_ex_post(scenario, mechanism):
    result = vim_env.check(scenario, mechanism, TYPES[scenario])
    solution = vim_env.solve(scenario, TYPES[scenario], mechanism)
    assert result.verdict == "no-violation-found"
    for row in result.bidders:
        assert max(row.gain, row.gain_from_any_state, -row.lowest_utility) < 1e-8
        assert row.truthful_utility == pytest.approx(solution.bidders[row.bidder].utility, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mechanism",
    [
        "second-price",
        "myerson",
        "first-price",
        "scaled-fee=0.9",
        "scaled-price=0.7",
        "index-price",
        "greedy",
        "experience-rebate=0.5",
    ],
)
def test_every_other_mechanism_is_caught(mechanism):
    assert any(
        vim_env.check("trio", mechanism, TYPES["trio"], bidder=each).verdict == "violation"
        for each in range(3)
    )


def test_the_results_have_the_fields_that_the_reference_page_lists():
    result = vim_env.check("static", "first-price", bidder=0)
    printed = result.to_dict()
    assert " ".join(printed) == (
        "scenario mechanism theta verdict tolerance grid_points bidders version widest_gap"
    )
    (row,) = printed["bidders"]
    assert " ".join(row) == (
        "bidder gain gain_error truthful_utility truthful_utility_error gain_from_any_state "
        "lowest_utility lie coalition members revenue_lost worst_type weakest_type by_type "
        "tolerance widest_gap"
    )
    assert list(row["worst_type"]) == ["theta", "gain", "low", "high", "error"]
    assert list(row["weakest_type"]) == ["theta", "utility", "low", "high", "error"]
    assert result.bidders[0].by_type[0]._fields == ("theta", "gain", "truthful_utility")
    (ring,) = vim_env.check("static", "second-price", [0.9, 0.7], coalition=[0, 1]).bidders
    assert list(ring.to_dict()["members"][0]) == ["bidder", "gain", "truthful_utility"]


def test_first_price_gains_the_gap_to_the_rival():
    (row,) = vim_env.check("static", "first-price", [0.9, 0.5], bidder=0).bidders
    assert row.gain == row.gain_from_any_state == pytest.approx((0.9 - 0.5) / 0.1)
    assert "In every round it bids just over 0.5 in place of 0.9. That lowers what" in row.lie


def test_the_average_over_types_matches_the_closed_form():
    """Under first-price the gain is E[(θ − θ′)⁺] / (1 − δ) = 1/6 / 0.1."""
    (row,) = vim_env.check("static", "first-price").bidders
    assert 0 < row.gain_error < 0.1
    assert row.gain == pytest.approx(10 / 6, abs=4 * row.gain_error)


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", ["index-price", "first-price", "myerson"])
def test_refining_the_grid_finds_what_every_point_finds(monkeypatch, mechanism):
    full = vim_env.check("trio", mechanism, TYPES["trio"], bidder=0).bidders[0]
    monkeypatch.setattr(effort, "_GIVEN_TYPES", effort._GIVEN_TYPES[1:])
    refined = vim_env.check("trio", mechanism, TYPES["trio"], bidder=0).bidders[0]
    assert refined.gain == pytest.approx(full.gain, abs=1e-9)


def test_monitoring_closes_a_flaw_that_needs_lies_about_e():
    arguments = variant("duel", depth=2), "experience-rebate=1", [1.0, 0.2]
    free, watched = (vim_env.check(*arguments, bidder=0, monitoring=on) for on in (False, True))
    assert (free.verdict, watched.verdict) == ("violation", "no-violation-found")
    assert "e = 0 in place of 1" in free.bidders[0].lie


def test_a_convex_additive_value_breaks_the_theorem():
    bidder = vim_env.Bidder(
        stats.uniform(0, 1), vim_env.Chain([[1.0]]), 0.2, form="additive", curve=power_curve(2)
    )
    with pytest.raises(vim_env.InputError, match="concave A"):
        vim_env.Scenario(0.9, [bidder])
    scenario = vim_env.Scenario(0.9, [bidder], ignore_assumptions=True)
    assert vim_env.check(scenario, theta=[0.3]).bidders[0].gain == pytest.approx(0.75, rel=0.02)
    # It wins where 3θ² − 2θ + 0.2 > 0, so its rent stands still between the two roots.
    low, high = np.sort(np.roots([3, -2, 0.2]))
    rent = (low**2 + 0.8**2 - high**2) / 0.1
    assert vim_env.solve(scenario, [0.8]).bidders[0].utility == pytest.approx(rent, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "theta"),
    [
        ("mixed", {"discount": 0.999}, TYPES["mixed"]),
        ("trio", {"discount": 0.01}, TYPES["trio"]),
        ("duel", {"count": 1, "depth": 3}, [1.0]),
        ("duel", {"depth": 2}, [0.8, 0.8]),
        ("duel", {"depth": 0}, [0.0, 0.3]),
        ("static", {"count": 100}, np.linspace(1, 0, 100)),
    ],
)
def test_no_gain_at_the_edges(name, changes, theta):
    assert (
        vim_env.check(variant(name, **changes), theta=theta, bidder=0).verdict
        == "no-violation-found"
    )


@pytest.mark.parametrize("scenario", ["market", "keywords"])
def test_large_scenarios_are_sent_to_the_audit(scenario):
    with pytest.raises(
        vim_env.InputError, match=r"joint states, .* check takes up to .*vim-env audit"
    ):
        vim_env.check(scenario)
