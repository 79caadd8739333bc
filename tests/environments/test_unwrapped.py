"""Some libraries read a wrapped environment's spaces, and more, from its `unwrapped`."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env

import vim_env
from vim_env import discrete_reports

NAME = "vim_env/Bidder-v0"
SETTINGS = {"scenario": "static", "mechanism": "first-price", "history": True}
START = {"seed": 0, "options": {"theta": [0.6, 0.1]}}
HALF = 6 * 3  # The middle one of 11 reports of θ, with the true private state.

VIEWS = {
    "parallel": lambda: vim_env.parallel_env(**SETTINGS),
    "turns": lambda: vim_env.env(**SETTINGS),
    "single": lambda: gymnasium.make(NAME, **SETTINGS),
    "vector": lambda: gymnasium.make_vec(NAME, 2, **SETTINGS),
}
COPIES = {
    "original": lambda env: env,
    "deep copy": copy.deepcopy,
    "pickle": lambda env: pickle.loads(pickle.dumps(env)),
}


def spaces_of(env):
    if hasattr(env, "possible_agents"):
        assert env.action_spaces["bidder_0"] is env.action_space(agent="bidder_0")
        return env.observation_space("bidder_0"), env.action_space("bidder_0")
    if hasattr(env, "num_envs"):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


@pytest.mark.parametrize("duplicate", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_unwrapped_has_the_grids_spaces_and_is_otherwise_the_auction(view, duplicate):
    env = discrete_reports(view())
    for bare in duplicate(env.unwrapped), duplicate(env).unwrapped.unwrapped:
        assert spaces_of(bare) == (Box(-1, 1, (12 + 18,)), Discrete(36))

    env = duplicate(env)
    bare, auction = env.unwrapped, env.env.unwrapped
    assert isinstance(bare, type(auction))
    assert spaces_of(auction)[1] == Box(-1, 1, (2,))
    env.reset(**START)
    agent = ["bidder_0"] if hasattr(env, "possible_agents") else []
    assert np.allclose(bare.truthful_action(*agent), [0.2, 0])
    assert np.allclose(bare.encode_report(*agent, theta=0.25), [-0.5, 0])
    bare.max_cycles = 700
    assert auction.max_cycles == duplicate(env).unwrapped.max_cycles == 700


@pytest.mark.parametrize("action", [HALF, [0.0, 0.0]], ids=["choice", "report"])
def test_unwrapped_steps_with_a_choice_or_a_report(action):
    def first_round(view, actions):
        bare = discrete_reports(VIEWS[view]()).unwrapped
        bare.reset(**START)
        return [bare.step(actions)[1] for _ in range(2)][1]

    profit = pytest.approx(0.6 - 0.5)
    assert first_round("parallel", {"bidder_0": action, "bidder_1": 0})["bidder_0"] == profit
    assert first_round("single", action) == profit
    assert first_round("vector", [action] * 2).tolist() == [profit] * 2


def test_unwrapped_has_the_batched_space():
    assert discrete_reports(VIEWS["vector"]()).unwrapped.action_space == MultiDiscrete([36, 36])


@pytest.mark.filterwarnings("error")
def test_unwrapped_passes_gymnasiums_checks():
    check_env(discrete_reports(VIEWS["single"]()).unwrapped, skip_render_check=True)


def test_the_batched_grid_keeps_the_autoreset_mode():
    envs = discrete_reports(gymnasium.make_vec(NAME, 2, autoreset_mode="SameStep", **SETTINGS))
    assert envs.autoreset_mode.value == envs.unwrapped.autoreset_mode.value == "SameStep"
