"""Position auctions, and shares from rules and classes."""

import itertools

import numpy as np
import pytest

import vim_env
from tests.helpers import assert_mean, one_round, start, variant
from vim_agents.testing import assert_same_auction
from vim_env.policies.playout import play_out

SLOTS = [1.0, 0.6, 0.6, 0.1]
BIDS = np.random.default_rng(0).integers(-1, 6, (200, 5)) / 5


def sold(mechanism, bids, scenario="positions"):
    scenario = vim_env.load_scenario(scenario)
    allocation, payments = one_round(scenario, mechanism, bids, bids, [[0] * len(bids)])
    return allocation[0].tolist(), payments[0].tolist()


@pytest.mark.parametrize("reserve", [0.0, 0.4])
def test_gsp_follows_its_definition(reserve):
    for bids, shares, payments in zip(BIDS, *vim_env.gsp(BIDS, SLOTS, reserve), strict=True):
        ranked = sorted((i for i in range(5) if 0 < bids[i] >= reserve), key=lambda i: -bids[i])
        expected, prices = np.zeros((2, 5)), [*bids[ranked][1:], reserve]
        for bidder, slot, price in zip(ranked, SLOTS, prices, strict=False):
            expected[:, bidder] = slot, slot * price
        assert np.array([shares, payments]) == pytest.approx(expected)


def test_vcg_charges_what_the_others_lose():
    ways = np.array([*itertools.permutations([*SLOTS, 0.0])])
    for bids, shares, payments in zip(BIDS, *vim_env.vcg(BIDS, SLOTS), strict=True):
        for bidder in range(5):
            others = np.where(np.arange(5) == bidder, 0, bids.clip(0))
            assert payments[bidder] == pytest.approx((ways @ others).max() - shares @ others)


def test_the_published_example():
    """Edelman, Ostrovsky and Schwarz's, with 200 clicks as the unit."""
    scenario = variant("positions", slots=[1.0, 0.995], prior='{ kind = "uniform", high = 10 }')
    assert sold("vcg", [10, 4, 2], scenario)[1] == pytest.approx([2.01, 1.99, 0])
    (found,) = vim_env.check(scenario, "gsp", [10, 4, 2]).bidders
    assert found.gain == pytest.approx(1.96)
    assert "just under 4 in place of 10. That makes it drop from slot 1 to slot 2" in found.lie


@pytest.mark.parametrize(
    ("name", "revenue"),
    [
        ("vcg", 1 / 2),
        ("gsp", 5 / 8),
        ("virtual-index", 5 / 8),
        ("myerson", 5 / 8),
        ("first-price", 1),
    ],
)
def test_revenue_with_true_bids(name, revenue):
    assert_mean(play_out(*start("positions", name, 100_000)).payment.sum(axis=1), revenue)


@pytest.mark.parametrize("name", ["gsp", "vcg"])
def test_with_one_slot_they_are_second_price(name):
    assert sold(name, [0.3, 0.8], "static") == (1, [0.0, 0.3])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("compiled", [True, False])
def test_a_rule_returns_shares(compiled):
    @vim_env.rule(compiled=compiled)
    def floored(round):
        return vim_env.gsp(round.bids, round.slots, 0.3 * round.rounds)

    assert sold(floored, [0.2, 0.9, 0.5]) == ([0.0, 1.0, 0.5], [0.0, 0.5, 0.15])


def test_a_winner_gets_the_first_slot_and_a_rule_may_mix_both_answers():
    @vim_env.rule(compiled=False)
    def either(round):
        return (1, 0.25) if round.theta[0] > 0.5 else ([0.3, 0.3, 0], [0.1, 0.1, 0])

    theta = np.array([[0.9, 0.5, 0.5], [0.1, 0.5, 0.5]] * 8)
    totals = play_out(*start(variant("positions", slots=[0.8, 0.1]), either, 16, theta))
    assert totals.utility[:2] == pytest.approx(np.array([[0, 0.15, 0], [-0.07, 0.05, 0]]))


def test_a_rules_own_memory_may_be_called_slots_or_rounds():
    @vim_env.rule(per_bidder=["slots", "rounds"], compiled=False)
    def counting(round):
        round.rounds[0] += 1
        return 0, round.rounds[0] + round.slots.sum()

    totals = play_out(*start(variant("positions", rounds=3), counting, 2))
    assert totals.payment[:, 0].tolist() == [6, 6]


def fixed_shares(shares):
    class Fixed(vim_env.Mechanism):
        def allocate(self, round):
            return np.tile(shares, (len(round.bids), 1)), 0 * round.bids

    return Fixed


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ([1.001, 0, 0], "the largest is 1.001"),
        ([0.8, 0.8, 0], "the 2 largest sum to 1.6.*the limit is 1.5"),
        ([0.6, 0.6, 0.3001], "the 3 largest sum to 1.5001"),
        ([0.5, -0.01, 0], "at least 0"),
        ([0.5, np.nan, 0], "at least 0"),
    ],
)
def test_shares_that_do_not_fit_are_refused(shares, cause):
    with pytest.raises(vim_env.MechanismError, match=cause):
        vim_env.simulate("positions", fixed_shares(shares), 10)


def test_the_rounding_of_float32_is_allowed_for():
    just_over = np.nextafter(np.float32([1, 0.5, 0]), np.float32([2, 1, -1]))
    assert sold(fixed_shares(just_over), [1, 1, 1])[0] == pytest.approx([1, 0.5, 0], abs=1e-7)


def test_a_shipped_auction_is_held_to_the_same_shares():
    def shipped(slots):
        return lambda: lambda round: (vim_env.gsp(round.bids, slots)[0], paid(round))

    def paid(round):
        return vim_env.gsp(round.bids, round.slots)[1]

    assert_same_auction("positions", "gsp", shipped([1, 0.5]), budget=400)
    with pytest.raises(AssertionError, match=r"The auction:   shares \[.*0\.4"):
        assert_same_auction("positions", "gsp", shipped([1, 0.4]), budget=400)
