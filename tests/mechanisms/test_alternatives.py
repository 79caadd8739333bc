"""Baselines and planted flaws, on rounds small enough to work by hand."""

import numpy as np
import pytest
from scipy import stats

import vim_env
from tests.brute_force import restart_indices
from tests.helpers import one_round


@pytest.mark.parametrize(
    ("mechanism", "theta", "winner", "price"),
    [
        ("first-price", [0.9, 0.7], 0, 0.9),
        ("first-price", [0.0, 0.0], -1, 0.0),
        ("second-price", [0.6, 0.7], 1, 0.6),
        ("second-price", [0.7, 0.7], 0, 0.7),
        ("dynamic-pivot", [0.3, 0.4], 1, 0.3),
        ("myerson", [0.9, 0.7], 0, 0.7),
        ("myerson", [0.2, 0.8], 1, 0.5),
        ("myerson", [0.4, 0.2], -1, 0.0),
        ("virtual-index", [0.9, 0.7], 0, 0.4 * 0.9 / 0.8),
        ("scaled-price=2", [0.9, 0.7], 0, 2 * 0.4 * 0.9 / 0.8),
    ],
)
def test_constant_values(mechanism, theta, winner, price):
    found, payments = one_round(vim_env.load_scenario("static"), mechanism, theta, theta, [[0, 0]])
    assert found[0] == winner
    assert payments[0] == pytest.approx([price * (i == winner) for i in range(2)])


def test_myerson_charges_the_value_at_the_lowest_winning_type():
    """With a Beta(2, 1) prior the virtual type value θ − (1 − θ²) / 2θ is 0 at θ = 1 / √3."""
    bidder = vim_env.Bidder(stats.beta(2, 1), vim_env.Chain([[1.0]]), 0.5)
    _, payments = one_round(vim_env.Scenario(0.9, [bidder]), "myerson", 0.1, 0.9, [[0]])
    assert payments[0, 0] == pytest.approx(0.5 / 3**0.5, abs=1e-9)


def test_index_price_charges_the_best_rivals_index():
    duel = vim_env.load_scenario("duel")
    rival = duel.bidders[1]
    index = restart_indices(rival.chain.transitions.toarray(), (2 * 0.7 - 1) * rival.b, 0.9)[0]
    _, payments = one_round(duel, "index-price", [0.9, 0.7], [0.9, 0.7], [[0, 0]])
    assert payments[0] == pytest.approx([index / (0.8 / 0.9), 0])


def test_greedy_passes_over_a_bidder_with_more_to_learn():
    duel = vim_env.load_scenario("duel")
    frozen = np.flatnonzero(np.isclose(duel.bidders[1].b, 0.5 * 0.6))[-1]  # 0.3 for ever.
    winners = [
        one_round(duel, m, 1.0, 1.0, [[0, frozen]])[0][0] for m in ("virtual-index", "greedy")
    ]
    assert winners == [0, 1]


def test_the_rebate_refunds_what_a_report_of_e_falls_short_by():
    duel, states = vim_env.load_scenario("duel"), [[2, 0], [3, 0]]  # One click; 0 or 1 purchase.
    plain, rebated = (
        one_round(duel, name, [1.0, 0.6], [1.0, 0.6], states)[1]
        for name in ("virtual-index", "experience-rebate=0.5")
    )
    assert (plain - rebated).ravel() == pytest.approx([0.5 * 2 / 3 * (2 / 3 - 1 / 3), 0, 0, 0])
