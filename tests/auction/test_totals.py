"""Rewards, observations and rounds for bidders who have budgets and targets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vim_env
from tests.advertisers import (
    DRIFTING,
    FIRST_PRICE,
    FIXED,
    FRESH,
    LEARNING,
    PRIOR,
    PRIVATE_BUDGET,
    PRIVATE_TARGET,
    TARGETS,
    UNTIL_SPENT,
    WALLET,
    market,
)
from tests.helpers import assert_mean, start
from vim_env.auction.simulator import Reports
from vim_env.policies.playout import play_out


class FeeAndOwnBid(vim_env.Mechanism):
    """It ignores all limits, so they are often broken."""

    def entry_fees(self, opening):
        return np.full(opening.first_reports.shape, 0.1)

    def allocate(self, round):
        shares, _ = vim_env.gsp(round.bids + 1, round.slots)
        return shares, shares * (round.bids - 0.1)


@st.composite
def advertisers(draw):
    """Return a bidder's lines, and its budget, target and cost of money. None is its type."""
    model = draw(st.sampled_from([FRESH, FIXED, LEARNING, DRIFTING]))
    private = draw(st.sampled_from(["budget", "target", "value", "nothing"]))
    budget = None if private == "budget" else draw(st.sampled_from([0.37, 1.13, 50]))
    target = None if private == "target" else draw(st.sampled_from([0, 0.9, 1.3]))
    cost = draw(st.sampled_from([0, 0.4, 1]))
    lines = [model, f"cost_of_money = {cost}"]
    lines.append(PRIVATE_BUDGET if budget is None else f"budget = {budget}")
    lines.append(PRIVATE_TARGET if target is None else f"target = {target}")
    if private == "value" and model != FRESH:
        lines.append(PRIOR)
    return lines, budget, target, cost


@settings(max_examples=40, deadline=None)
@given(st.lists(advertisers(), min_size=1, max_size=3), st.booleans(), st.integers(0, 10**6))
def test_summed_rewards_are_the_utility_as_it_is_defined(bidders, has_slots, seed):
    top = "rounds = 4\nslots = [1.0, 0.5]" if has_slots else "rounds = 4"
    scenario = market(*(lines for lines, *_ in bidders), top=top)
    simulator, episodes = start(scenario, FeeAndOwnBid, 50, seed=seed)
    random, steps = np.random.default_rng(seed), []
    for _ in range(6):  # The last of these comes after the last round, and must bring nothing.
        theta = random.uniform(scenario.low, scenario.high, episodes.theta.shape)
        experience = random.integers(scenario.tables.reportable[episodes.state])
        steps.append(simulator.step(episodes, Reports(theta, experience)))

    for at, (_, budget, target, cost) in enumerate(bidders):
        value = sum(step.values[:, at] for step in steps)
        spend = sum(step.payments[:, at] for step in steps)
        budget = episodes.theta[:, at] if budget is None else budget
        target = episodes.theta[:, at] if target is None else target
        is_kept = (spend <= budget + 1e-12) & ((target == 0) | (value >= target * spend - 1e-12))
        expected = np.where(is_kept, value, np.minimum(value, 0)) - cost * spend
        assert sum(step.rewards[:, at] for step in steps) == pytest.approx(expected, abs=1e-12)


def test_an_episode_of_the_environment_by_hand():
    scenario = market(
        [FIXED, "budget = 0.8", "target = 2", "cost_of_money = 0.5"], top="rounds = 3"
    )
    at_one_price = vim_env.rule(lambda round: (0, 0.3), compiled=False)
    env = vim_env.parallel_env(scenario, at_one_price)
    env.reset(seed=0)
    seen, rewards = [], []
    while env.agents:
        observations, reward, *_ = env.step({"bidder_0": env.truthful_action("bidder_0")})
        seen.append(observations["bidder_0"][-3:])
        rewards.append(reward["bidder_0"])
    # The third round takes it to 0.9, past its budget, and all its value of 3 is taken back.
    assert rewards == pytest.approx([0, 0.85, 0.85, 0.85 - 3])
    expected = [[1 - n / 3, 1 - 0.3 * n / 0.8, 0.4 * n / (1 + 0.4 * n)] for n in range(4)]
    assert np.array(seen) == pytest.approx(np.array(expected), abs=1e-6)


def test_what_is_left_of_the_limits_comes_after_the_rivals_and_the_rounds():
    scenario = market([FIXED, "budget = 2"], [FIXED, PRIOR])
    private, full = (
        vim_env.parallel_env(scenario, "first-price", information=each)
        for each in ("private", "full")
    )
    seen = []
    for env in private, full:
        env.reset(seed=0)
        for _ in range(2):
            observations = env.step({each: env.truthful_action(each) for each in env.agents})[0]
        seen.append(observations)
    assert [len(each["bidder_0"]) for each in seen] == [15, 20]
    for each in seen:
        assert each["bidder_0"][-3:].tolist() == [0.75, 0.5, 0.5]
        assert each["bidder_1"][-3:].tolist() == [0.75, 1, 0]
    assert full.state()[-5:].tolist() == [0.75, 0.5, 0.5, 1, 0]


@pytest.mark.parametrize("compiled", [True, False])
def test_a_rule_is_told_the_public_limits_and_the_declared_ones(compiled):
    def fees(opening):
        return opening.targets

    @vim_env.rule(entry_fees=fees, compiled=compiled)
    def shows(round):
        return -1, np.minimum(round.budgets, 99.0)

    scenario = market(
        [FIXED, PRIVATE_BUDGET], [FIXED, PRIVATE_TARGET, "budget = 7"], [FIXED, PRIOR]
    )
    simulator, episodes = start(scenario, shows, 1)
    told = Reports(np.array([[1.25, 3.5, 0.5]]), np.zeros((1, 3), int))
    simulator.step(episodes, told)
    assert episodes.owed.tolist() == [[0, 3.5, 0]]
    for _ in range(2):
        simulator.step(episodes, simulator.truth(episodes))
    assert episodes.paid.tolist() == [[1.25, 7, 99]]


def test_a_rules_own_budgets_hide_the_declared_ones():
    @vim_env.rule(per_bidder="budgets")
    def counts(round):
        round.budgets[0] += 1
        return 0, round.budgets[0]

    simulator, episodes = start(market([FIXED, "budget = 50"]), counts, 1)
    assert play_out(simulator, episodes).payment.item() == 1 + 2 + 3 + 4


def _utility(scenario, mechanism, theta, first_report):
    simulator, episodes = start(scenario, mechanism, 300, theta, monitoring=True)
    reports = simulator.truth(episodes)
    reports.theta[:, 0] = first_report
    simulator.step(episodes, reports)
    return play_out(simulator, episodes).utility[:, 0]


def test_a_target_that_is_met_exactly_is_kept():
    simulator, episodes = start(TARGETS, FIRST_PRICE, 2000, monitoring=True)
    totals = play_out(simulator, episodes)
    assert totals.utility == pytest.approx(totals.payment * episodes.theta)
    assert totals.utility.min() > 0


@pytest.mark.parametrize("share", 10.0 ** np.arange(-16, -5))
def test_a_target_that_is_lower_by_a_hair_wins_no_ties(share):
    """Bidder 0 has the worse target by one float, so any lower one would win it the ties."""
    theta = [1.5, np.nextafter(1.5, 0)]
    truthful = _utility(TARGETS, FIRST_PRICE, theta, 1.5)
    assert (_utility(TARGETS, FIRST_PRICE, theta, 1.5 * (1 - share)) <= truthful).all()


def test_a_higher_budget_buys_no_round_that_rounding_denied():
    just_short = np.nextafter(0.3 + 0.3 + 0.3 + 0.3 + 0.3, 0)
    assert _utility(WALLET, UNTIL_SPENT, [just_short], just_short).min() > 0
    assert _utility(WALLET, UNTIL_SPENT, [just_short], 1.6) == pytest.approx(0, abs=1e-12)


def test_simulate_gives_spend_return_and_liquid_welfare():
    """With a budget B from 1 to 4 it buys ⌊B / 0.3⌋ rounds, which is 47/6 on average."""
    (found,) = vim_env.simulate(WALLET, UNTIL_SPENT, 40_000, monitoring=True).mechanisms
    (bidder,) = found.bidders
    assert bidder.spend.mean == pytest.approx(0.3 * 47 / 6, rel=0.01)
    assert bidder.value.mean == found.welfare.mean == pytest.approx(0.5 * 47 / 6, rel=0.01)
    assert bidder.return_on_spend == pytest.approx(0.5 / 0.3, rel=0.01)
    assert bidder.broken.mean == 0

    scenario = market([FIXED, "budget = 3", "target = 2"], [FIXED, "budget = 0.25"])
    (found,) = vim_env.simulate(scenario, "second-price", 10).mechanisms
    assert found.liquid_welfare.mean == min(3, 4 / 2)
    assert [each.broken.mean for each in found.bidders] == [1, 0]
    assert found.bidders[1].return_on_spend is None


def test_at_first_price_the_seller_earns_the_liquid_welfare():
    (found,) = vim_env.simulate(TARGETS, FIRST_PRICE, 2000, monitoring=True).mechanisms
    assert found.revenue.mean == pytest.approx(found.liquid_welfare.mean)


def test_the_mean_utility_of_a_bidder_who_is_billed_past_its_budget():
    """It wins two fresh values and pays them. Only 6 of the 16 pairs are within a budget of 0.8."""
    simulator, episodes = start(
        market([FRESH, "budget = 0.8", "cost_of_money = 0"], top="rounds = 2"),
        "first-price",
        20_000,
    )
    assert_mean(play_out(simulator, episodes).utility, (0.25 + 2 * 0.5 + 3 * 0.75) / 16)
