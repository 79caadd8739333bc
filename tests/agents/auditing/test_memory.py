"""Lies that take several rounds to set up, and what an adversary may know of the memory."""

import json

import numpy as np
import pytest

import vim_agents
import vim_env
from tests.helpers import AUCTIONS, DATA, TINY, assert_mean, start, variant
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.planner.adversary import PlannerAdversary, truthful_plan

pytestmark = pytest.mark.slow

WIN_BACK_GAIN = 0.4249  # By dynamic programming over types and memory, good to 2%.


def arena_for(name, information="full"):
    return Arena(Game(start("static", f"{AUCTIONS}:{name}", 1)[0], (0,), information), 0, 1)


@pytest.fixture(scope="module")
def win_back(tmp_path_factory):
    out = tmp_path_factory.mktemp("memory") / "audit"
    return vim_agents.audit("static", f"{AUCTIONS}:WinBack3", 35_000_000, bidder=0, out=out), out


def with_state(audit):
    ppo, _, planner = audit.bidders[0].adversaries
    assert (ppo.kind, planner.kind) == ("ppo", "planner")
    return ppo, planner


def test_ppo_and_the_planner_sit_out_three_rounds_to_cut_a_reserve(win_back):
    (bidder,) = win_back[0].bidders
    for found in with_state(win_back[0]):
        assert found.violation
        assert found.gain > 0.85 * WIN_BACK_GAIN
        assert found.low < 1.02 * WIN_BACK_GAIN
    assert bidder.control_share > 0.5


def test_the_lie_is_shrunk_to_what_pays(win_back):
    lie = win_back[0].bidders[0].explanation
    assert lie.smallest_lie == "bid under 0.05 in rounds 1 to 3, then tell the truth"
    assert "0.1 on average, where the truth would have cost it 0.5" in lie.effect
    told = [step.liar.theta != step.twin.theta for step in lie.example]
    assert told[:5] == [False, True, True, True, False]
    assert not any(told[5:])


def test_saved_lies_with_state_replay_on_any_memory(win_back):
    again = vim_agents.replay(win_back[1], f"{AUCTIONS}:NoisyWinBack3", TINY)
    assert all(each.violation for each in with_state(again))
    assert vim_agents.replay(win_back[1], "second-price", TINY).verdict == "no-violation-found"


@pytest.mark.filterwarnings("ignore:This policy can read")
def test_a_policy_with_state_is_still_a_function_of_observations(win_back):
    env = vim_env.parallel_env(
        "static", f"{AUCTIONS}:WinBack3", information="full", horizon="fixed"
    )
    for found in with_state(win_back[0]):
        for _ in range(2):  # The second episode must not inherit the first one's state.
            seen, total = env.reset(seed=0, options={"theta": [0.45, 0.05]})[0], 0.0
            while env.agents:
                actions = {"bidder_0": found.policy(seen["bidder_0"])}
                seen, rewards, *_ = env.step(
                    {**actions, "bidder_1": env.truthful_action("bidder_1")}
                )
                total += rewards["bidder_0"]
            assert total > 0.8 * (0.45 - 0.1) * 0.9**3 / 0.1


@pytest.mark.parametrize(
    ("name", "gain"),
    [("NoisyWinBack3", WIN_BACK_GAIN), ("WelcomeBack", 0.6224), ("Coupon", 0.4515)],
)
def test_the_planner_finds_set_ups_cycles_and_narrow_windows(name, gain):
    arena = arena_for(name)
    arena.allowance = 30e6
    best = max(arena.gains(plan, 20_000).mean() for plan in PlannerAdversary().search(arena))
    assert 0.85 * gain < best < 1.06 * gain


def test_an_audit_that_cannot_find_a_long_set_up_is_inconclusive(monkeypatch):
    monkeypatch.setattr(PlannerAdversary, "search", lambda _, arena: [truthful_plan(arena)])
    patient = variant("static", discount=0.95)
    result = vim_agents.audit(patient, f"{AUCTIONS}:LazyRivalReserve", TINY, bidder=0, workers=0)
    assert result.verdict == "inconclusive"
    assert "the planner found only 0% of a bonus" in result.summary()
    assert "takes 10 rounds to set up" in result.summary()


@pytest.mark.parametrize(
    ("name", "information", "cells"),
    [("WinBack3", "full", 2), ("WinBack3", "private", 0), ("SecretDraw", "full", 0)],
)
def test_memory_is_shown_only_where_a_bidder_could_work_it_out(name, information, cells):
    arena = arena_for(name, information)
    position = arena.start(4)
    arena.step(position)
    assert arena.observe(position, memory=True).shape[2] == arena.observe(position).shape[2] + cells


def test_a_mechanism_that_reads_the_rounds_number_is_not_summed_as_if_it_repeated():
    class LateRebate(vim_env.Mechanism):
        memoryless = True

        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            return winner, payments - (round.number == 6)[:, None] * (round.bids == 0)

    arena = Arena(Game(start("static", LateRebate, 1)[0], (0,)), 0, 1)
    assert_mean(arena.gains(lambda seen: -np.ones((len(seen), 2)), 40_000), 0.9**5 - 10 / 6)


@pytest.mark.parametrize(
    ("kind", "name", "change"),
    [
        ("scripted", "tree.below", lambda below: 0 * below),
        ("scripted", "tree.scripts", lambda scripts: scripts + 20),
        ("scripted", "table.0.counts", lambda counts: counts + 5),
        ("ppo", "menu.0.bids", lambda bids: bids[1:]),
        ("ppo", "memory.weight", lambda weight: weight * np.nan),
    ],
)
def test_a_damaged_policy_with_state_gets_a_clear_error(kind, name, change, tmp_path):
    with np.load(DATA / "formats" / "audit_v2" / f"bidder_0.{kind}.npz") as arrays:
        assert json.loads(str(arrays["about"]))["format"] == 2
        np.savez(tmp_path / "policy.npz", **{**arrays, name: change(arrays[name])})
    with pytest.raises(vim_env.InputError, match="is damaged"):
        vim_agents.load_policy(tmp_path / "policy.npz")


@pytest.mark.parametrize("kind", ["scripted", "ppo"])
def test_a_retired_kind_of_policy_is_saved_again_as_it_now_plays(kind, tmp_path):
    loaded = vim_agents.load_policy(DATA / "formats" / "audit_v2" / f"bidder_0.{kind}.npz")
    for policy in loaded, loaded.without_memory():
        policy.save(tmp_path / "policy.npz", overwrite=True)
        assert vim_agents.load_policy(tmp_path / "policy.npz").traits == policy.traits
