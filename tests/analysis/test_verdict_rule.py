"""`check` and the audit decide by one rule."""

import numpy as np
import pytest

import vim_env
from vim_env.analysis.check.extremes import highest_type
from vim_env.analysis.verdicts import Gain, judge


class TopSurcharge(vim_env.Mechanism):
    def allocate(self, round):
        winner, payments = vim_env.second_price(round.bids)
        return winner, payments + 0.5 * (round.bids > 0.99999)


@pytest.mark.parametrize(
    ("mean", "of_a_type", "is_given", "verdict"),
    [
        ((2, 3), 0, True, "violation"),
        ((0, 0), 2, False, "violation"),
        ((0, 0), 2, True, "no-violation-found"),
        ((0.5, 1.5), 0, True, "inconclusive"),
    ],
)
def test_the_rule_at_a_tolerance_of_1(mean, of_a_type, is_given, verdict):
    assert judge([Gain(*mean)], [Gain(of_a_type, of_a_type)], 1.0, is_given) == verdict


def test_one_type_that_gains_is_a_violation_unless_the_mean_has_an_allowance():
    result = vim_env.check("static", TopSurcharge, bidder=0)
    found = result.bidders[0]
    assert (result.verdict, found.gain) == ("violation", 0)
    assert found.worst_type.gain == pytest.approx(5, rel=0.01)
    assert "bidder 0's value is 1 and " in found.lie
    assert vim_env.check("static", TopSurcharge, tolerance=0.1).verdict == "no-violation-found"


def test_a_tolerance_within_the_error_of_the_mean_is_inconclusive():
    """Under first price the mean gain is 5/3."""
    verdicts = [
        vim_env.check("static", "first-price", tolerance=x).verdict for x in (1.5, 5 / 3, 2)
    ]
    assert verdicts == ["violation", "inconclusive", "no-violation-found"]


def test_the_highest_type_is_measured_apart_from_its_pick():
    """All types have a mean of 0, where the best of 21 sample means is about 1.9 errors up."""
    random, theta = np.random.default_rng(0), np.linspace(0, 1, 21)

    def noise(types):
        return random.standard_normal((32, len(types)))

    means = [highest_type(theta, noise(theta), noise, 0.0)[1].mean() for _ in range(400)]
    assert np.mean(means) == pytest.approx(0, abs=4.5 / 4 / 20)
