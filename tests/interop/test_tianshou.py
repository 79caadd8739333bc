"""Tianshou's collector and trainer on the Gymnasium view, and the warning about the AEC one."""

import re

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.spaces import Discrete

import vim_env
from tests.helpers import ROOT

pytest.importorskip("tianshou")

from tianshou.algorithm.algorithm_base import Policy
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv


class Truthful(Policy):
    def forward(self, batch, state=None):
        return Batch(act=np.zeros(len(batch.obs), int))


def truthful_collector(bidder):
    env = gymnasium.make(
        "vim_env/Bidder-v0", scenario="static", mechanism="second-price", bidder=bidder
    )
    envs = DummyVectorEnv([lambda: vim_env.discrete_reports(env)])
    envs.seed(0)
    return Collector(Truthful(action_space=Discrete(36)), envs, VectorReplayBuffer(20_000, 1))


@pytest.mark.parametrize(("bidder", "utility"), [(0, (0.9 - 0.4) / (1 - 0.9)), (1, 0)])
def test_each_seat_collects_its_own_rewards_and_endings(bidder, utility):
    collector, start = truthful_collector(bidder), {"options": {"theta": [0.9, 0.4]}}
    collector.collect(n_episode=500, reset_before_collect=True, gym_reset_kwargs=start)
    steps = collector.buffer.sample(0)[0]
    assert steps.terminated.sum() == 500
    assert steps.rew.sum() / 500 == pytest.approx(utility, rel=0.15)  # 3.5 standard errors.


def test_random_actions_are_drawn_from_the_grid():
    collector = truthful_collector(0)
    collector.collect(n_step=1000, random=True, reset_before_collect=True)
    assert set(collector.buffer.sample(0)[0].act) == set(range(36))


def test_the_example_in_the_docs_learns_to_shade_its_bid():
    page = (ROOT / "docs" / "environments.md").read_text()
    names = {}
    torch.manual_seed(0)
    np.random.seed(0)
    exec(re.search(r'title="tianshou_bidder.py"\n(.*?)```', page, re.DOTALL)[1], names)
    envs = names["envs"]
    envs.seed(0)
    played = Collector(names["policy"], envs).collect(n_episode=2000, reset_before_collect=True)
    # The truth earns 0. The best bid, θ/2, earns E[θ²/4] / (1 − δ) = 10/12.
    assert played.returns.mean() > 0.5 * 10 / 12


@pytest.mark.parametrize("wrap", [lambda env: env, vim_env.discrete_reports], ids=["box", "grid"])
def test_the_multi_agent_wrapper_draws_a_warning(wrap):
    with pytest.warns(UserWarning, match="no reward and no ending"):
        PettingZooEnv(wrap(vim_env.env("static")))
