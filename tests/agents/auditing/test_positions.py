"""Audits with slots and a last round."""

import runpy

import numpy as np
import pytest

import vim_agents
import vim_env
from tests.helpers import ROOT, SCENARIOS, TINY, variant

pytestmark = pytest.mark.slow

SMALL = 20_000_000


def test_ppo_and_the_planner_drop_a_slot_and_their_lies_replay(tmp_path):
    found = vim_agents.audit("positions", "gsp", SMALL, out=tmp_path / "found")
    (bidder,) = found.bidders
    ppo, _, planner = bidder.adversaries
    assert min(ppo.high, planner.high) > 0.9 / 48
    assert max(ppo.low, planner.low) < 1 / 48
    assert "It drops from slot 1 to slot 2" in bidder.explanation.sentence
    last = bidder.explanation.example[-1]
    assert (last.round, last.liar.gets, last.twin.gets) == (1, "slot 2", "slot 1")
    assert "slot 2" in (tmp_path / "found" / "report.html").read_text()
    assert vim_agents.replay(tmp_path / "found", "gsp", TINY).verdict == "violation"
    assert vim_agents.replay(tmp_path / "found", "vcg", SMALL).verdict == "no-violation-found"
    endless = vim_env.Scenario(0.9, vim_env.load_scenario("positions").bidders)
    with pytest.raises(vim_env.InputError, match="a last round, and this seat has no last round"):
        planner.policy.require_fit(endless, 0)


def test_the_planner_waits_for_the_second_sale(without_ppo):
    found = vim_agents.audit(
        SCENARIOS / "sequential.toml", "second-price", SMALL, information="private"
    )
    planner = found.bidders[0].adversaries[-1]
    assert planner.high > 0.9 / 12
    assert planner.low < 1 / 12


def test_no_round_past_the_last_is_ever_asked_about():
    @vim_env.rule(per_bidder="seen")
    def scheduled(round, floors=(0.6, 0.4, 0.2)):
        round.seen[0] += 1
        return vim_env.vcg(round.bids, round.slots, floors[round.number - 1])

    found = vim_agents.audit(variant("positions", rounds=3), scheduled, SMALL, bidder=0)
    assert found.verdict == "no-violation-found"


def test_a_window_under_the_lowest_rival_is_found_without_the_check(without_ppo):
    class Consolation(vim_env.Mechanism):
        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            gap = round.bids[:, 1:].min(axis=1) - round.bids[:, 0]
            payments[:, 0] -= 0.2 * ((gap > 0) & (gap < 0.001))
            return winner, payments

    scenario = variant("positions", count=5, slots=[1.0])
    found = vim_agents.audit(scenario, Consolation, SMALL, bidder=0, against={})
    assert found.bidders[0].adversaries[-1].low > 0.15
    assert "just below the fourth-best rival" in found.bidders[0].explanation.sentence


def test_against_takes_a_function_from_a_file(tmp_path, command, without_ppo):
    """If both rivals bid 0, the truth gets slot 1 for nothing, and so no lie can pay."""
    (file := tmp_path / "rivals.py").write_text("def out(seen):\n    return 0 * seen[:, :2] - 1\n")
    words = ["audit", "positions", "--mechanism", "gsp", "--bidder", 0, "--budget", TINY]
    status, out, _ = command(*words, "--against", f"1={file}:out", "--against", f"2={file}:out")
    assert status == 0, out
    status, _, err = command(*words, "--against", f"1={file}:ot")
    assert status == 2
    assert "Did you mean 'out'?" in err


def test_a_trained_bidder_reads_the_rounds_left_in_any_observation(tmp_path):
    scenario = variant("positions", rounds=2)
    trained = vim_agents.train(scenario, "first-price", out=tmp_path / "run", steps=100_000)
    assert trained.bidders[0].gain.low > 0
    policy, actions = vim_agents.load_policy(trained.policies[0]), []
    for information, history in ("private", False), ("full", False), ("full", True):
        env = vim_agents.make_vec_env(
            scenario, num_envs=4, information=information, history=history
        )
        env.reset()
        actions.append([policy(env.step(env.truthful_action())[0]) for _ in range(2)])
    assert np.array_equal(actions[0], actions[1])
    assert np.array_equal(actions[0], actions[2])
    with pytest.raises(vim_env.InputError, match="another scenario"):
        vim_agents.train(variant("positions", rounds=3), "first-price", out=tmp_path / "run")


def test_a_learned_auction_has_more_regret_than_its_training_believed(without_ppo):
    from vim_agents.learning.sb3 import repeatable

    with repeatable():
        figures = runpy.run_path(ROOT / "scripts/examples/learned_auction.py")["main"](200)
    _, believed, exact, audited = figures.values()
    assert believed < exact
    assert 0.3 * exact < audited < 1.1 * exact


def test_a_pass_over_a_profile_does_not_read_as_a_pass_of_the_truth(without_ppo):
    truth = dict.fromkeys(range(3), lambda seen: seen[:, 8:10])
    result = vim_agents.audit("positions", "vcg", 6_000_000, bidder=0, against=truth)
    headline, grounds, *_ = result.summary().splitlines()
    assert headline.endswith("with the given policies in place of the truth.")
    assert "no change of policy that pays" in grounds


def test_slips_with_a_policy_of_ones_own_name_their_cause():
    with pytest.raises(vim_env.InputError, match=r"say whose it is: --against 1=mine\.py:shade"):
        vim_agents.audit("positions", "gsp", "quick", against="mine.py:shade")
    with pytest.raises(TypeError, match="all the rows at once"):
        vim_agents.audit("positions", "gsp", "quick", against={1: lambda seen: float(seen[:, 1])})
