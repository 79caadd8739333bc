"""The audit, and all that is built on it, for bidders who have budgets and targets."""

import numpy as np
import pytest

import vim_agents
import vim_env
from tests.advertisers import (
    FIRST_PRICE,
    FIXED,
    FRESH,
    LEARNING,
    PRIOR,
    PRIVATE_BUDGET,
    PRIVATE_TARGET,
    SECOND_PRICE,
    UNTIL_SPENT,
    market,
)
from tests.helpers import TINY
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.ppo.adversary import PPOAdversary
from vim_agents.auditing.pipeline.control import run_control
from vim_agents.testing import assert_same_auction
from vim_env.auction.examination import examine
from vim_env.auction.simulator import Simulator

pytestmark = pytest.mark.slow

MAXIMISER = [FRESH, PRIVATE_TARGET, "cost_of_money = 0"]
PAIR = market(MAXIMISER, MAXIMISER)
SMALL = 4 * TINY


def audit(scenario, mechanism, **options):
    options = {"monitoring": True} | ({} if "coalition" in options else {"bidder": 0}) | options
    return vim_agents.audit(scenario, mechanism, SMALL, workers=0, **options)


def test_a_lower_target_pays_at_second_price_and_is_told_in_an_advertisers_words(
    without_ppo, tmp_path
):
    result = audit(PAIR, SECOND_PRICE, out=tmp_path)
    (found,) = result.bidders
    assert result.verdict == "violation"
    assert found.any_history.lie.violation
    assert "it reports a target of" in found.any_history.lie.sentence
    assert "declares a target of" in found.explanation.effect
    assert "% more value" in found.explanation.effect
    assert found.spending.lie.value > found.spending.truth.value
    assert found.spending.truth.broken == 0
    assert "It never breaks a limit." in result.summary()
    assert vim_agents.load_audit(tmp_path).bidders[0].spending == found.spending

    policy = vim_agents.load_policy(tmp_path / f"bidder_0.{found.best.kind}.npz")
    assert policy.fits(PAIR, 0)
    with pytest.raises(vim_env.InputError, match="a market with budgets or targets"):
        policy.require_fit(market([FRESH], [FRESH]), 0)


@pytest.mark.parametrize(
    ("scenario", "mechanism"),
    [
        (PAIR, FIRST_PRICE),
        (market([FRESH, PRIVATE_BUDGET, "cost_of_money = 0"], top="rounds = 7"), UNTIL_SPENT),
        (
            market(*[[FIXED, PRIOR, "target = 1.1", "cost_of_money = 0"]] * 2, top="rounds = 1"),
            FIRST_PRICE,
        ),
    ],
    ids=["target", "budget", "value"],
)
def test_a_limit_that_the_truth_meets_exactly_convicts_nobody(scenario, mechanism, without_ppo):
    result = audit(scenario, mechanism)
    assert result.verdict == "no-violation-found"
    assert not result.bidders[0].any_history.paid_on_some_path


def test_a_declared_budget_that_pays_only_beside_a_rivals_is_caught():
    """Ties go to the larger budget. So a rich bidder gains by declaring just above a richer one."""

    @vim_env.rule(per_bidder=["spent", "stopped"])
    def larger_budget_wins_ties(round):
        bids = np.where(round.stopped > 0, 0.0, round.bids)
        winner, price = vim_env.second_price(bids, 0.1)
        if winner < 0:
            return -1, 0.0
        if bids[0] == bids[1]:
            winner = vim_env.highest(round.budgets)
        if round.spent[winner] + price > round.budgets[winner]:
            round.stopped[winner] = 1
            return -1, 0.0
        round.spent[winner] += price
        return winner, price

    scenario = market(
        [
            'count = 2\nmodel = "iid"\ndraw = { kind = "uniform", high = 1.0 }',
            'budget = { kind = "uniform", low = 1.0, high = 4.0 }\ncost_of_money = 0',
        ],
        top="rounds = 10",
    )
    result = vim_agents.audit(
        scenario, larger_budget_wins_ties, "quick", bidder=0, monitoring=True, fail_fast=True
    )
    lie = result.bidders[0].any_history.lie
    assert (result.verdict, lie.round) == ("violation", 0)
    assert lie.truth[0][0] < lie.types[1] <= lie.report[0][0]


def test_it_says_how_often_the_truth_breaks_a_limit(without_ppo):
    """Alone at first price it pays 4, which is over every budget."""
    result = audit(market([FIXED, PRIVATE_BUDGET, "cost_of_money = 0"]), "first-price")
    assert result.bidders[0].spending.truth.over_budget == 1
    assert "bidder 0 overspends its budget in every episode when it tells" in result.summary()


def test_a_bidder_with_no_type_whose_wins_move_its_value_saves_its_budget(without_ppo):
    scenario = market([LEARNING, "budget = 0.3"], [FRESH], top="rounds = 3")
    (found,) = audit(scenario, "second-price", monitoring=False).bidders
    assert found.verdict == "violation"
    assert found.best.low <= found.exact_gain


def test_a_ring_can_gain_where_no_lone_bidder_can(without_ppo):
    """A pair pays its bids either way, and gains value if the higher value always wins."""
    (found,) = audit(PAIR, FIRST_PRICE, coalition=[0, 1]).bidders
    assert found.verdict == "violation"
    assert found.exact_gain is None


def test_ppo_wants_its_planted_bonus_although_money_costs_it_nothing():
    built = vim_env.make_mechanism(FIRST_PRICE, PAIR)
    game = Game(Simulator(PAIR, built, True, known=examine(built)), (0,))
    assert run_control(PPOAdversary(), game, lambda game: Arena(game, 0, TINY)).share > 0.5


def test_compare(without_ppo):
    alone = market([FRESH, PRIVATE_BUDGET, "cost_of_money = 0"], top="rounds = 7")
    result = vim_agents.compare(alone, [UNTIL_SPENT], budget=SMALL, monitoring=True, workers=0)
    # It buys ⌊B / 0.3⌋ rounds, with B uniform from 0.5 to 2.
    assert result.mechanisms[0].revenue.mean == pytest.approx(0.3 * 5.5 / 1.5, rel=0.02)


@pytest.mark.parametrize("has_slip", [False, True])
def test_a_shipped_auction_is_told_the_limits_and_meets_an_exact_budget(has_slip):
    class Shop:
        spent = 0.0

        def __call__(self, round):
            left = round.budgets[0] - (self.spent + 0.25)
            if left < 0 or (has_slip and left == 0):
                return -1, 0.0
            self.spent += 0.25
            return 0, 0.25

    scenario = market([FRESH, PRIVATE_BUDGET], top="rounds = 7")
    if has_slip:
        with pytest.raises(AssertionError, match="The auction differs"):
            assert_same_auction(scenario, f"{UNTIL_SPENT}(price=0.25)", Shop)
    else:
        assert_same_auction(scenario, f"{UNTIL_SPENT}(price=0.25)", Shop)


def test_a_trained_policy_plays_in_the_environment(brief_training, tmp_path):
    vim_agents.train(PAIR, SECOND_PRICE, steps=20_000, monitoring=True, out=tmp_path)
    policy = vim_agents.load_policy(tmp_path / "bidder_0.npz")
    actions = []
    for information in "private", "full":
        env = vim_env.parallel_env(PAIR, SECOND_PRICE, information=information, monitoring=True)
        actions.append(policy(env.reset(seed=0)[0]["bidder_0"]))
    assert np.array_equal(*actions)
