"""What a seller knows, in `Round`."""

import numpy as np
import pytest

import vim_env
from tests.helpers import assert_mean, start, variant
from vim_env.policies.playout import play_out


class Onlooker(vim_env.Mechanism):
    """Sells to bidder 0, and charges it its clicks and bidder 1 its click rate."""

    memoryless = True

    def allocate(self, round):
        paid = np.column_stack([round.clicks[:, 0], round.click_rate[:, 1]])
        return np.zeros(len(paid), int), paid


@pytest.mark.parametrize("shown", [1, 3])
def test_clicks_are_counted_as_they_come(shown):
    scenario = variant("duel", click_prior="[1, 3]", depth=f"4\nimpressions_per_round = {shown}")
    simulator, episodes = start(scenario, Onlooker, 4000)
    for _ in range(4):
        simulator.step(episodes, simulator.truth(episodes))
    assert_mean(episodes.paid[:, 0], 2 * shown / 4)
    round = simulator.next_round(episodes, simulator.truth(episodes))
    assert round.click_rate == pytest.approx((1 + round.clicks) / (4 + shown * round.wins))


def test_advertisers_with_like_values_keep_their_own_click_rates():
    keys = "click_prior", "purchase_prior"
    bidders = [variant("duel", depth=0, **{key: "[1, 3]"}).bidders[0] for key in keys]
    assert vim_env.Scenario(0.9, bidders).click_rates(np.zeros((1, 2), int)).tolist() == [
        [0.25, 0.5]
    ]


def test_clicks_need_sponsored_search():
    with pytest.raises(vim_env.MechanismError, match=r"sponsored_search.*bidder 0 of static"):
        vim_env.simulate("static", Onlooker, 10)


class ByNumber(vim_env.Mechanism):
    """Says that it is memoryless, and charges bidder 0 one from the third round on."""

    memoryless = True

    def rounds_before(self, round):
        return round.number - 1

    def allocate(self, round):
        return np.zeros(len(round.theta), int), (self.rounds_before(round) >= 2)[:, None] * [1, 0]


class ByWins(ByNumber):
    def rounds_before(self, round):
        return round.wins[:, 0]


@pytest.mark.parametrize("mechanism", [ByNumber, ByWins])
def test_a_round_that_read_the_number_or_the_wins_is_not_taken_to_repeat(mechanism):
    assert_mean(play_out(*start("static", mechanism, 4000)).payment[:, 0], 0.81 / 0.1)
    revenue = vim_env.simulate("static", mechanism, 4000).mechanisms[0].revenue
    assert revenue.mean == pytest.approx(0.81 / 0.1, abs=1.75 * (revenue.high - revenue.mean))
