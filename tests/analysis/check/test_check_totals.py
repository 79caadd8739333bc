"""`check` for bidders who have budgets and targets."""

import functools
import itertools

import pytest

import vim_env
from tests.advertisers import (
    FIRST_PRICE,
    FIXED,
    FRESH,
    PRIOR,
    PRIVATE_BUDGET,
    PRIVATE_TARGET,
    SECOND_PRICE,
    TARGETS,
    UNTIL_SPENT,
    known_values,
    market,
)


@pytest.mark.parametrize(
    ("own", "rivals", "rule", "theta", "gain"),
    [
        ((4, 4, "budget = 3"), (1, 1, "target = 1.5"), FIRST_PRICE, 2, 4),
        ((4, 8, "budget = 3"), (4, 4, "target = 1.5"), SECOND_PRICE, 1, 4),
        ((4, 3, "budget = 6"), (1, 4, "target = 2"), SECOND_PRICE, 2, 3),
    ],
)
def test_the_published_examples(own, rivals, rule, theta, gain):
    """From Appendix B of Xing and others, arXiv 2301.13020."""
    bidders = known_values(*own, PRIVATE_TARGET), known_values(*rivals, "budget = 6")
    result = vim_env.check(
        market(*bidders, top="rounds = 2"), rule, [theta], bidder=0, monitoring=True
    )
    (found,) = result.bidders
    assert (result.verdict, found.truthful_utility, found.gain) == ("violation", 4, gain)
    assert f"in place of {theta}. It wins {gain / 4:.0%} more value" in found.lie
    assert "stays within its budget" in found.lie


@pytest.mark.parametrize(("budget", "target", "cost"), [(1.0, 0, 0), (9, 1.9, 0.3), (0.7, 1.2, 1)])
def test_lies_in_the_rounds_against_brute_force(budget, target, cost):
    """Both have fresh values, and bidder 0 sees its rival's before it chooses to win or lose."""
    values = [0.125, 0.375, 0.625, 0.875]

    @functools.cache
    def utility(left, value, spend, is_truthful):
        if not left:
            return value * (spend <= budget and value >= target * spend) - cost * spend
        total = 0
        for own, rivals in itertools.product(values, repeat=2):
            win = utility(left - 1, value + own, spend + rivals, is_truthful)
            lose = utility(left - 1, value, spend, is_truthful)
            if is_truthful:
                total += win if own >= rivals else lose
            else:  # It wins ties, so it cannot lose to the lowest bid.
                total += win if rivals == values[0] else max(win, lose)
        return total / 16

    limits = f"budget = {budget}", f"target = {target}", f"cost_of_money = {cost}"
    scenario = market([FRESH, *limits], [FRESH], top="rounds = 3")
    (found,) = vim_env.check(scenario, "second-price", bidder=0).bidders
    assert found.truthful_utility == pytest.approx(utility(3, 0, 0, True))
    assert found.gain == pytest.approx(utility(3, 0, 0, False) - utility(3, 0, 0, True))
    assert "It makes false bids, starting in round" in found.lie
    assert "The truth breaks a limit in" in found.lie


def test_a_value_maximiser_overbids_as_far_as_its_target_allows():
    """With θ = 0.4 against 0.5, a target of 0.75 lets it pay up to 0.53, so it wins 4 rounds."""
    scenario = market([FIXED, PRIOR, "target = 0.75", "cost_of_money = 0"], [FIXED, PRIOR])
    for theta, gain in (0.4, 1.6), (0.3, 0):
        (found,) = vim_env.check(scenario, "second-price", [theta, 0.5], bidder=0).bidders
        assert found.gain == pytest.approx(gain)


def test_a_bid_one_float_above_a_reserve_is_no_flaw():
    @vim_env.rule
    def strict_reserve(round):
        return (0, round.bids[0] / 2) if round.bids[0] > 0.5 else (-1, 0.0)

    scenario = market([FIXED, PRIOR, "target = 2", "cost_of_money = 0"], top="rounds = 1")
    assert vim_env.check(scenario, strict_reserve, [0.5]).verdict == "no-violation-found"
    assert vim_env.check(scenario, strict_reserve).verdict == "no-violation-found"


def test_truthful_auctions_pass_on_average_over_types():
    wallet = market([FIXED, PRIVATE_BUDGET, "cost_of_money = 0"], top="rounds = 7")
    result = vim_env.check(wallet, UNTIL_SPENT)
    assert result.verdict == "no-violation-found"
    # It buys ⌊B / 0.3⌋ rounds, with B uniform from 0.5 to 2.
    expected = (0.1 * 1 + 0.3 * (2 + 3 + 4 + 5) + 0.2 * 6) / 1.5
    assert result.bidders[0].truthful_utility == pytest.approx(expected, rel=0.01)

    bidder = [FIXED, PRIVATE_TARGET, "cost_of_money = 0"]
    assert vim_env.check(market(bidder, bidder), FIRST_PRICE).verdict == "no-violation-found"


def test_it_declines_where_the_totals_are_too_many(monkeypatch):
    monkeypatch.setattr("vim_env.analysis.check.best_response.totals._MOST_NUMBERS", 10**6)
    with pytest.raises(vim_env.InputError, match=r"too many totals.*`vim-env audit` has no"):
        vim_env.check(TARGETS, "second-price", [1.5, 1.5], bidder=0)
    with pytest.raises(vim_env.InputError, match="a ring with a budget or a target"):
        vim_env.check(TARGETS, "second-price", [1.5, 1.5], coalition=[0, 1])
