import copy
import itertools

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

import vim_agents
import vim_env
from tests.helpers import assert_mean


def test_an_ended_episode_restarts_in_the_same_step_and_keeps_its_last_observation():
    env = vim_agents.make_vec_env("duel", num_envs=200)
    earlier = [env.reset()]
    for _ in range(4):
        seen, _, dones, infos = env.step(np.zeros((200, 2)))
        assert not any(np.shares_memory(seen, each) for each in earlier)
        earlier.append(seen)
    assert dones.dtype == bool
    assert dones.any()
    assert (seen[:, 0] == dones).all()
    for at in np.flatnonzero(dones):
        assert infos[at]["terminal_observation"][1] == earlier[-2][at, 1] != seen[at, 1]
        assert not infos[at]["TimeLimit.truncated"]


def test_a_seed_takes_effect_at_the_next_reset():
    env = vim_agents.make_vec_env("duel", num_envs=8, seed=5)
    first, second = env.reset(), env.reset()
    env.seed(5)
    assert (env.reset() == first).all()
    assert (first != second).any()


def test_no_offset_gains_exactly_nothing_over_the_twin():
    env = vim_agents.OffsetFromTruth(
        vim_agents.GainOverTwin(vim_agents.make_vec_env("mixed", num_envs=64))
    )
    env.reset()
    assert not any(env.step(np.zeros((64, 2)))[1].any() for _ in range(40))


@pytest.mark.slow
def test_gains_over_the_twin_average_to_the_closed_form():
    """Halving a first-price bid on constant values gains E[θ/2 × θ/2] = 1/12 a round."""
    env = vim_agents.GainOverTwin(vim_agents.make_vec_env("static", "first-price", num_envs=20_000))
    seen, gains, live = env.reset(), 0.0, np.ones(20_000, bool)
    while live.any():
        seen, rewards, dones, _ = env.step((seen[:, 8:10] - 1) / 2)
        gains, live = gains + live * rewards, live & ~dones
    assert_mean(gains, 1 / 12 / 0.1)


def test_a_nan_action_names_the_bidder():
    env = vim_agents.make_vec_env("duel", bidder=1, num_envs=2)
    env.reset()
    with pytest.raises(vim_env.InputError, match=r"bidder_1 holds NaN at \[1, 0\]"):
        env.step(np.array([[0, 0], [np.nan, 0]]))


def test_a_model_of_offsets_plays_offsets_as_a_rival():
    """Untrained, it is about truthful, so the second price is about its type."""
    offsets = vim_agents.OffsetFromTruth(vim_agents.make_vec_env("static", bidder=1, num_envs=4))
    rivals = {1: PPO("MlpPolicy", offsets, n_steps=16)}
    env = vim_agents.make_vec_env("static", "second-price", num_envs=1, rivals=rivals)
    env.set_options({"theta": [1.0, 0.1]})
    env.reset()
    rewards = [env.step(np.ones((1, 2)))[1][0] for _ in range(2)]
    assert rewards == pytest.approx([0, 0.9], abs=0.02)


WRAPPERS = {
    "offsets": vim_agents.OffsetFromTruth,
    "twin": vim_agents.GainOverTwin,
    "normalize": VecNormalize,
    "stack": lambda env: VecFrameStack(env, 3),
}


@pytest.mark.parametrize("order", list(itertools.permutations(WRAPPERS)), ids="-".join)
def test_no_offset_gains_nothing_in_any_order_of_wrappers(order):
    env = vim_agents.make_vec_env("duel", num_envs=16)
    for name in order:
        env = WRAPPERS[name](env)
    env.reset()
    assert not any(env.step(np.zeros((16, 2)))[1].any() for _ in range(8))
    assert any(env.step(np.ones((16, 2)))[1].any() for _ in range(8))


def test_wrappers_that_cannot_work_together_are_refused():
    class Doubled(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            seen, rewards, *rest = self.venv.step_wait()
            return seen, 2 * rewards, *rest

    base = vim_agents.make_vec_env("static", num_envs=16)
    env = vim_agents.GainOverTwin(Doubled(base))
    env.step(env.reset()[:, 8:10])
    with pytest.raises(vim_env.InputError, match="changes the rewards"):
        env.step(base.truthful_action())
    with pytest.raises(vim_env.InputError, match="takes actions in Box"):
        vim_agents.OffsetFromTruth(vim_agents.OffsetFromTruth(base))


def test_a_deep_copy_of_the_wrapped_batch_goes_on_from_the_same_point():
    base = vim_agents.make_vec_env("duel", num_envs=16)
    env, lie = vim_agents.OffsetFromTruth(vim_agents.GainOverTwin(base)), np.ones((16, 2))
    env.reset()
    env.step(lie)
    twin = copy.deepcopy(env)
    ahead = [twin.step(lie)[1] for _ in range(20)]
    assert np.array_equal(ahead, [env.step(lie)[1] for _ in range(20)])
    assert np.any(ahead)
