"""`check` on rings, by type, on wide priors and on values that move in every round."""

import json

import pytest
from scipy import stats

import vim_env
from tests.helpers import ROOT, variant
from vim_env.analysis.check.run import check_within

MOODS = ROOT / "scripts" / "benchmarks" / "scenarios" / "moods.toml"


def within(scenario, mechanism, seats=(0,), steps=15e6):
    built = vim_env.make_mechanism(mechanism, scenario)
    return check_within(built, seats, monitoring=False, tolerance=1e-6, seed=0, steps=steps)


@pytest.mark.parametrize(
    ("bidders", "mechanism", "gain", "revenue_lost"),
    [
        (2, "second-price", 10 / 3, 10 / 3),
        (2, "virtual-index", 5, 25 / 6),
        (3, "second-price", 5 / 6, 5 / 6),
    ],
)
def test_rings_match_their_closed_forms(bidders, mechanism, gain, revenue_lost):
    found = within(variant("static", count=bidders), mechanism, (0, 1))
    assert (found.gain, found.revenue_lost) == pytest.approx((gain, revenue_lost), rel=0.03)
    assert [each.gain for each in found.members] == pytest.approx([gain / 2] * 2, rel=0.05)
    assert (found.bidder, found.coalition, found.worst_type, found.by_type) == (
        0,
        [0, 1],
        None,
        None,
    )


def test_the_command_tells_a_rings_scheme(command):
    words = "check", "static", "--mechanism", "second-price", "--theta", "0.9,0.7", "--coalition"
    status, out, _ = command(*words, "1,0")
    said = " ".join(out.split())
    assert status == 1
    assert "bidder 1 bids 0 in place of 0.7. That lowers what the ring pays." in said
    assert "bidder 0 gains 7, bidder 1 gains 0. The seller loses 7 of revenue" in said
    assert "makes no claim about coalitions" in said
    status, _, error = command(*words, "0,2")
    assert status == 2
    assert "coalition is 2" in error


def test_under_first_price_each_type_gains_five_times_its_square():
    (found,) = vim_env.check("static", "first-price", bidder=0).bidders
    assert (found.worst_type.theta, found.worst_type.gain) == pytest.approx((1, 5), rel=0.01)
    assert len(found.by_type) == 21
    for theta, gain, utility in found.by_type:
        assert (gain, utility) == pytest.approx((5 * theta**2, 0), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [2, 1.1])
def test_the_weakest_type_is_found_just_above_the_jump(command, factor):
    """The lowest type that takes part has a fee of 2.5 and no rent. At 1.1 only θ < 0.55 loses."""
    _, out, error = command("check", "static", "--mechanism", f"scaled-fee={factor}", "--json")
    weakest = json.loads(out)["bidders"][0]["weakest_type"]
    assert 0.5 < weakest["theta"] < 0.51
    assert weakest["utility"] == pytest.approx(2.5 * (1 - factor), rel=0.05)
    assert "would stay away" in error


def test_a_utility_of_zero_raises_no_warning(command):
    status, _, error = command("check", "static")
    assert (status, "Warning" in error) == (0, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", ["static", "trio", "mixed", "autoregressive", "handicap", MOODS]
)
def test_virtual_index_is_truthful_and_individually_rational(scenario):
    found = within(scenario, "virtual-index", steps=8e6 if scenario != "autoregressive" else 15e6)
    assert max(found.gain, found.worst_type.gain, -found.weakest_type.utility) < 1e-8
    assert found.by_type[-1].truthful_utility > 0


@pytest.mark.parametrize("scenario", ["handicap", MOODS])
def test_a_halved_fee_is_caught_where_values_move_in_every_round(scenario):
    assert vim_env.check(scenario, "scaled-fee=0.5", [0.45, 0.3], bidder=0).verdict == "violation"


def test_reports_go_where_a_wide_prior_and_the_rivals_bid_are():
    bidder = vim_env.Bidder(stats.truncexpon(1000 / 3, scale=3), vim_env.Chain([[1.0]]), 1.0)
    scenario = vim_env.Scenario(0.9, [bidder, bidder], ignore_assumptions=True)
    (found,) = vim_env.check(scenario, "first-price", [5, 2], bidder=0).bidders
    assert found.gain == pytest.approx((5 - 2) / 0.1)

    class Coupon(vim_env.Mechanism):
        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            return winner, payments - (abs(round.bids - 3.1) < 0.1)

    assert vim_env.check(scenario, Coupon, [5, 2], bidder=0).bidders[0].gain == pytest.approx(10)


def test_the_error_of_a_rings_gain_covers_the_closed_form():
    """Two bidders at second price keep the lower value, 1/3 a round, over a horizon of 10."""
    for seed in range(6):
        (ring,) = vim_env.check("static", "second-price", coalition=[0, 1], seed=seed).bidders
        assert abs(ring.gain - 10 / 3) < 5 * ring.gain_error
