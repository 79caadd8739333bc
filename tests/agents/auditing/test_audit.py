import numpy as np
import pytest
from stable_baselines3 import PPO

import vim_agents
import vim_env
from tests import planted
from tests.helpers import DATA, TINY, variant
from tests.random_scenarios import in_other_money
from vim_agents.testing import assert_no_profitable_deviation

pytestmark = pytest.mark.slow

SMALL = 15_000_000


def by_kind(result):
    return {each.kind: each for each in result.bidders[0].adversaries}


def test_ppo_finds_nine_tenths_of_the_gain_from_a_waived_fee():
    result = vim_agents.audit("duel", "scaled-fee=0", "quick")
    (bidder,) = result.bidders
    assert result.verdict == "violation"
    assert by_kind(result)["ppo"].gain > 0.9 * 0.2555
    assert by_kind(result)["ppo"].low < 0.2555 * 1.01
    assert bidder.truthful_utility == pytest.approx(0.6469, abs=0.02)
    lie = bidder.explanation
    assert lie.from_first_report == pytest.approx(bidder.best.gain, rel=0.05)
    assert "too high before round 1" in lie.sentence
    assert lie.example[0].liar.theta > lie.example[0].twin.theta == lie.example_types[0]


def test_ppo_ends_close_to_the_truth_under_the_virtual_index():
    result = assert_no_profitable_deviation("duel", "virtual-index", budget="quick")
    assert abs(by_kind(result)["ppo"].gain) < 0.003
    assert "evidence, not proof" in result.summary()


@pytest.mark.parametrize(("scenario", "bidder"), [("mixed", 0), ("autoregressive", 1)])
def test_the_virtual_index_passes_on_the_other_models(scenario, bidder):
    result = assert_no_profitable_deviation(scenario, budget=SMALL, bidder=bidder)
    assert result.bidders[0].control_share > 0.5


@pytest.mark.parametrize(
    ("mechanism", "budget", "part"),
    [
        ("experience-rebate=0.5", SMALL, "reports e = 0"),
        (planted.Consolation, SMALL, "in the rounds"),
        (planted.LoyaltyDiscount, "quick", "just once.*In round 6 it reports θ = 0.6"),
    ],
)
def test_the_helper_fails_on_other_kinds_of_flaw(mechanism, budget, part):
    with pytest.raises(
        AssertionError, match=f"(?s)^violation.*{part}.*vim-env audit duel --mechanism"
    ):
        assert_no_profitable_deviation("duel", mechanism, budget, bidder=0)


def test_a_learner_that_cannot_learn_never_passes():
    frozen = vim_agents.PPOAdversary(learning_rate=0.0)
    with pytest.raises(AssertionError, match=r"(?s)^inconclusive.*PPO found only 0%"):
        assert_no_profitable_deviation("duel", budget=TINY, adversaries=[frozen])


def test_a_seed_gives_the_same_result_in_any_unit_of_money_and_leaves_no_trace():
    scenario, before = variant("duel", depth=2), np.random.get_state()[1].copy()
    plain, rich = (
        vim_agents.audit(each, "scaled-fee=0", TINY, seed=4)
        for each in (scenario, in_other_money(scenario, 2.0**20))
    )
    # The round numbers that are tried depend on the unit, and so may the adversaries' leads.
    assert (
        plain.bidders[0].best.low < rich.bidders[0].best.gain / 2**20 < plain.bidders[0].best.high
    )
    assert rich.bidders[0].truthful_utility / 2**20 == pytest.approx(
        plain.bidders[0].truthful_utility, rel=1e-3
    )
    assert (np.random.get_state()[1] == before).all()


class Halving:
    kind = "halving"

    def search(self, arena):
        def scaled(factor):
            return lambda seen: (seen[:, 8:10] + 1) * factor - 1

        return [max(map(scaled, (0.1, 0.5, 0.95)), key=lambda p: arena.gains(p, 3000).mean())]


@pytest.mark.usefixtures("without_ppo")
def test_users_bring_adversaries_functions_and_models():
    model = PPO("MlpPolicy", vim_agents.make_vec_env("static", num_envs=4), n_steps=16, seed=0)
    extras = [Halving(), lambda seen: seen[:, 8:10], model, Halving()]
    found = by_kind(vim_agents.audit("static", "first-price", TINY, adversaries=extras))
    assert list(found) == ["ppo", "scripted", "halving", "given", "given-2", "halving-2", "planner"]
    for kind in "halving", "halving-2":
        assert found[kind].low < 1 / 12 / 0.1 < found[kind].high
    assert (found["given"].gain, found["given"].changed_episodes) == (0, 0)
    # An untrained model bids about 1/2, and so gains E[θ − 1/2] = 0.
    assert found["given-2"].gain == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": "fast"}, "quick, standard, thorough"),
        ({"seed": -1}, "seed is -1"),
        ({"bidder": 2}, "from 0 to 1"),
        ({"tolerance": float("nan")}, "tolerance is nan"),
        ({"adversaries": [3]}, "3 is no policy"),
        ({"information": "all"}, "private, full"),
        ({"workers": -1}, "workers is -1"),
        ({"coalition": [0, 2]}, "member of the coalition is 2"),
        ({"coalition": [1, 1]}, "bidder 1 twice"),
        ({"coalition": [1]}, "bidder 1 alone"),
        ({"coalition": [0, 1], "bidder": 0}, "not both"),
        ({"against": {2: print}}, "bidder is 2"),
        ({"against": "nowhere"}, "no finished training run at nowhere"),
        ({"against": DATA / "formats" / "training_v1"}, "bidder_0.npz: .*does not fit.*duel"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(vim_env.InputError, match=message):
        vim_agents.audit("duel", **options)
