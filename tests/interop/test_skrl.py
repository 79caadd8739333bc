"""skrl's wrappers. In `static`, a bidder's value is its θ, which is uniform from 0 to 1."""

import gymnasium
import pytest
import torch
from gymnasium.spaces import Discrete
from pettingzoo.utils.conversions import aec_to_parallel

import vim_env
from vim_env import discrete_reports

wrap_env = pytest.importorskip("skrl.envs.wrappers.torch").wrap_env

NAME = "vim_env/Bidder-v0"
SETTINGS = {"scenario": "static", "mechanism": "first-price", "history": True}
BID_NOTHING, BID_ONE = 1 * 3, 11 * 3


def profit_of_bidding_one(observations):
    theta = (observations[:, 1:2] + 1) / 2
    return theta - 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: discrete_reports(vim_env.parallel_env(**SETTINGS)),
        lambda: aec_to_parallel(discrete_reports(vim_env.env(**SETTINGS))),
    ],
    ids=["parallel", "turns"],
)
def test_skrl_plays_all_bidders_on_the_grid(make):
    env = wrap_env(make(), verbose=False)
    assert env.action_space("bidder_0") == Discrete(36)
    seen = env.reset()[0]["bidder_0"]
    assert seen.shape == (1, 30)
    assert env.state()["bidder_0"].shape == (1, 24)
    actions = {"bidder_0": torch.tensor([[BID_ONE]]), "bidder_1": torch.tensor([[BID_NOTHING]])}
    rewards = [env.step(actions)[1] for _ in range(2)][1]
    torch.testing.assert_close(rewards["bidder_0"], profit_of_bidding_one(seen))


@pytest.mark.parametrize(
    "make",
    [lambda: gymnasium.make(NAME, **SETTINGS), lambda: gymnasium.make_vec(NAME, 2, **SETTINGS)],
    ids=["single", "vector"],
)
def test_skrl_plays_one_bidder_on_the_grid(make):
    env = wrap_env(discrete_reports(make()), verbose=False)
    assert env.action_space == Discrete(36)
    seen = env.reset()[0]
    assert seen.shape == (env.num_envs, 30)
    rewards = [env.step(torch.full((env.num_envs, 1), BID_ONE))[1] for _ in range(2)][1]
    torch.testing.assert_close(rewards, profit_of_bidding_one(seen))
