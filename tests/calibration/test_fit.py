import numpy as np
import pytest

from vim_env.calibration import calibrate
from vim_env.calibration.fit import fit_rates

HEADER = "Campaign,Impressions,Clicks,Conversions"


def test_known_priors_are_recovered_from_a_report(save):
    """With 3,000 rows a group, the tolerances are over four standard errors."""
    truth = {"a": ([8, 72], [3, 27], 40.0), "b": ([3, 57], [12, 48], 10.0)}
    random, lines = np.random.default_rng(0), [f"{HEADER},Revenue"]
    for name, (click, purchase, order_value) in truth.items():
        impressions = random.integers(1000, 6000, 3000)
        clicks = random.binomial(impressions, random.beta(*click, 3000))
        orders = random.binomial(clicks, random.beta(*purchase, 3000))
        rows = zip(impressions, clicks, orders, orders * order_value, strict=True)
        lines += [",".join(map(str, (name, *row))) for row in rows]
    bidders = {each.name: each for each in calibrate(save("\n".join(lines))).bidders}
    for name, (click, purchase, order_value) in truth.items():
        found = bidders[name]
        for fitted, prior in (found.click_prior, click), (found.purchase_prior, purchase):
            assert fitted[0] / sum(fitted) == pytest.approx(prior[0] / sum(prior), rel=0.05)
            assert sum(fitted) == pytest.approx(sum(prior), rel=0.2)
        assert found.theta_high == pytest.approx(2 * order_value, rel=0.001)


def test_many_small_groups_share_their_concentration():
    """Means fitted to three rows each would inflate it by half, but for the adjustment."""
    random, groups = np.random.default_rng(0), np.repeat(np.arange(1500), 3)
    means = random.uniform(0.1, 0.4, 1500)[groups]
    clicks = random.binomial(2000, random.beta(80 * means, 80 * (1 - means)))
    clicks, groups = np.append(clicks, 500.0), np.append(groups, 1500)
    (one_row,) = fit_rates(clicks, np.full(len(groups), 2000.0), groups, [1500])
    assert sum(one_row) == pytest.approx(80, rel=0.15)


def test_a_thin_group_leans_on_the_market_and_a_large_one_does_not():
    clicks = np.array([900.0, 1100, 1300, 700, 1000, 3, 0])
    trials = np.array([10_000.0] * 5 + [4, 0])
    priors = fit_rates(clicks, trials, np.array([0] * 5 + [1, 2]), [0, 1, 2])
    large, thin, unseen = (a / (a + b) for a, b in priors)
    assert large == pytest.approx(0.1, rel=0.001)
    assert 0.1 < thin < 0.2
    assert unseen == pytest.approx(5003 / 50_004, rel=0.001)


@pytest.mark.parametrize(
    ("names", "cells", "options", "high", "source"),
    [
        (",Cost,Sales", ",50,300", {}, 60, "value per conversion in 'Sales'"),
        (",Cost,Sales", ",50,0", {}, 10, "cost per conversion from 'Cost'"),
        (",Cost,Sales", ",50,300", {"value": "none"}, 10, "cost per conversion from 'Cost'"),
        (",Cost / conv.", ",7", {}, 14, "cost per conversion in 'Cost / conv.'"),
        (",Sales", ",300", {"value_per_conversion": 4}, 8, "--value-per-conversion"),
        ("", "", {}, 2, "a default of 1"),
    ],
)
def test_theta_comes_from_value_then_cost_then_a_default(save, names, cells, options, high, source):
    result = calibrate(save(f"{HEADER}{names}\na,100,50,10{cells}\n"), **options)
    assert result.scenario.bidders[0].prior.high == high
    assert source in result.theta_source


def test_rare_clicks_get_enough_impressions_to_learn_from_on_a_small_chain(save):
    rows = "a,900000,130,9\na,1200000,310,11\nb,800000,120,2\nb,700000,170,8\nc,5,0,0\n"
    result = calibrate(save(f"{HEADER}\n{rows}"), top=2)
    assert [each.name for each in result.bidders] == ["a", "b"]
    assert any("Of 3 groups, the 2" in note for note in result.notes)
    for fitted, bidder in zip(result.bidders, result.scenario.bidders, strict=True):
        assert 20 * result.impressions_per_round > sum(fitted.click_prior) / 2
        assert bidder.chain.size <= 15_000


@pytest.mark.parametrize("rows", ["a,1,1,1", "a,900,9,0\nb,800,0,0", "a,9,90,900\na,1e14,1,0"])
def test_extreme_reports_still_give_a_scenario(save, rows):
    for bidder in calibrate(save(f"{HEADER}\n{rows}\n")).scenario.bidders:
        assert 0 < bidder.b[0] < np.inf
