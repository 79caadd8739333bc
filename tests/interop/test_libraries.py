"""The heavier libraries. `make interop` runs these; Ray is never started."""

import runpy

import pytest
import ray
import supersuit
from torchrl.envs import PettingZooWrapper, check_env_specs

import vim_env
from tests.helpers import ROOT


def run_example(name):
    return runpy.run_path(f"{ROOT}/scripts/examples/{name}.py")


@pytest.mark.parametrize("name", ["sb3_native", "sb3_supersuit", "torchrl_ppo"])
def test_the_example_learns_a_profitable_lie(name):
    assert run_example(name)["gain"] > 0.07  # Over ten standard errors of its own estimate.


def test_rllib_checks_the_environment_and_samples_unlike_episodes():
    names = run_example("rllib_in_process")
    assert len(names["types"]) == len(names["episodes"]) >= 20
    assert not ray.is_initialized()


@pytest.mark.parametrize("seed", [None, 0])
def test_supersuits_copies_do_not_share_a_random_stream(seed):
    env = vim_env.parallel_env("duel")
    env.reset(seed=0)
    copies = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 8)
    assert len(set(copies.reset(seed=seed)[0][:, 1])) == 16


@pytest.mark.parametrize("reset_infos", [False, True])
def test_torchrl_takes_the_parallel_environment(reset_infos):
    env = PettingZooWrapper(vim_env.parallel_env("mixed", reset_infos=reset_infos))
    check_env_specs(env)
    rollout = env.rollout(40, break_when_any_done=False)["next", "bidder"]
    assert rollout["reward"].shape == (40, 3, 1)
    assert (("info", "payment") in rollout.keys(include_nested=True)) == reset_infos
