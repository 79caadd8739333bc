import numpy as np
import pytest

import vim_env
from tests.helpers import SCENARIOS, assert_mean, start
from vim_env.auction.simulator import Simulator
from vim_env.mechanisms.index.pay_per_action import PayPerAction
from vim_env.model.files.loading import parse_scenario
from vim_env.policies.playout import play_out

PAIR = SCENARIOS / "pair.toml"
MANY_IMPRESSIONS = parse_scenario(PAIR.read_text() + "\nimpressions_per_round = 3", "many")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "theta"),
    [(PAIR, [3.6, 3.2]), ("trio", [0.83, 1.1, 1.55]), (MANY_IMPRESSIONS, [3, 3.5])],
)
def test_it_earns_what_virtual_index_does(scenario, theta):
    totals = play_out(*start(scenario, PayPerAction, 20_000, np.array(theta)))
    assert_mean(
        totals.payment,
        [row.expected_payment for row in vim_env.solve(scenario, theta).bidders],
        1e-6,
    )


@pytest.mark.parametrize("monitoring", [False, True])
def test_a_hidden_purchase_is_billed_only_with_monitoring(monitoring):
    """A purchase follows the first win with chance 1/4, so it costs 4 / δ times the price."""
    theta = np.array([4.0, 2.5])
    simulator, episodes = start(PAIR, PayPerAction, 200, theta, monitoring=monitoring)
    for _ in range(2):
        simulator.step(episodes, simulator.truth(episodes))
    reports = simulator.truth(episodes)
    bought = reports.experience[:, 0].copy()
    reports.experience[:] = 0
    simulator.step(episodes, reports)
    bill = vim_env.solve(PAIR, theta).first_price * 4 / 0.9
    assert bought.any()
    assert episodes.paid[:, 0] == pytest.approx(monitoring * bought * bill)


def test_only_wanted_bidders_bills_are_remembered():
    everyone, episodes = start(PAIR, PayPerAction, 500)
    one, alone = (
        Simulator(everyone.scenario, PayPerAction(everyone.scenario), wanted=[0]),
        episodes.copy(),
    )
    for _ in range(6):
        for simulator, each in (everyone, episodes), (one, alone):
            simulator.step(each, simulator.truth(each))
        assert not alone.memory[alone.winner != 0].any()
        assert alone.paid[:, 0] == pytest.approx(episodes.paid[:, 0])


def test_it_refuses_bidders_who_have_no_purchases():
    with pytest.raises(vim_env.InputError, match=r"pay-per-action needs .* sponsored_search"):
        PayPerAction(vim_env.load_scenario("static"))
