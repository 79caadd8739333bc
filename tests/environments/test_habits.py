"""The rest of each library's API, and the things that people do to an environment."""

import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium.vector import SyncVectorEnv
from pettingzoo import test as checks
from stable_baselines3.common.vec_env import DummyVecEnv

import vim_agents
import vim_env
from vim_env import discrete_reports

NAME = "vim_env/Bidder-v0"


def truth(env):
    return {agent: env.truthful_action(agent) for agent in env.agents}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_the_batch_does_what_gymnasiums_own_vector_of_single_environments_does(mode):
    settings = {"scenario": "mixed", "bidder": 1, "history": True}
    ours = gymnasium.make_vec(NAME, 4, autoreset_mode=mode, **settings)
    theirs = SyncVectorEnv([lambda: gymnasium.make(NAME, **settings)] * 4, autoreset_mode=mode)
    random = np.random.default_rng(0)

    def reset(seed, **options):
        seen = [env.reset(seed=seed, options=dict(options))[0] for env in (ours, theirs)]
        assert (seen[0] == seen[1]).all()

    reset([7, 3, 3, 90])
    for step in range(60):
        actions = random.uniform(-1, 1, (4, 2)).astype(np.float32)
        results = ours.step(actions)[:4]
        assert all(map(np.array_equal, results, theirs.step(actions)))
        assert (ours.truthful_action() == theirs.call("truthful_action")).all()
        assert np.array_equal(ours.call("encode_report", 1.5), theirs.call("encode_report", 1.5))
        if mode == "Disabled" and results[2].any():
            with pytest.raises(vim_env.InputError, match="reset_mask"):
                ours.step(actions)
            reset(None, reset_mask=results[2])
        if step % 7 == 3:
            mask = np.array([True, False, step % 2 == 0, True])
            reset([step, 1, None, None], reset_mask=mask, theta=[0.8, 1.8, 1.2])


def test_misshapen_seeds_and_masks_are_refused():
    env = gymnasium.make_vec(NAME, 3, scenario="static")
    with pytest.raises(vim_env.InputError, match="first reset"):
        env.reset(options={"reset_mask": np.ones(3, bool)})
    with pytest.raises(vim_env.InputError, match="2 seeds"):
        env.reset(seed=[1, 2])
    with pytest.raises(vim_env.InputError, match="True or False for each of 3"):
        env.reset(options={"reset_mask": np.array([0, 1, 2])})


def test_each_of_stable_baselines_environments_has_its_own_options_and_attributes():
    env = vim_agents.make_vec_env("static", num_envs=3, seed=1)
    drawn = env.reset()[1, 1]
    env.seed(1)
    env.set_options([{"theta": [0.1, 0.5]}, {}, {"theta": [1.0, 0.5]}])
    assert env.reset()[:, 1] == pytest.approx([-0.8, drawn, 1])
    assert np.allclose(env.env_method("truthful_action", indices=[2, 0]), [[1, 0], [-0.8, 0]])
    assert np.allclose(env.env_method("encode_report", theta=0.25, indices=1), [[-0.5, 0]])
    env.set_attr("tag", "all")
    env.set_attr("tag", "last", indices=-1)
    assert env.get_attr("tag") == ["all", "all", "last"]
    for call, cause in [
        (lambda: env.get_attr("tag", 3), "from -3 to 2"),
        (lambda: env.set_attr("max_cycles", 500, [0]), "the same for all"),
        (lambda: env.set_attr("monitoring", True), "make a new environment"),
        (lambda: env.env_method("reset", indices=0), "no reset of their own"),
        (lambda: env.set_options([{}]), "each of 3"),
    ]:
        with pytest.raises(vim_env.InputError, match=cause):
            call()


def in_stable_baselines(kind, **settings):
    if kind == "native":
        return vim_agents.make_vec_env("static", num_envs=2, **settings)
    if kind == "gymnasium":
        return DummyVecEnv([lambda: gymnasium.make(NAME, scenario="static", **settings)] * 2)
    env = vim_env.parallel_env("static", reset_infos=True, **settings)
    vector = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(vector, 1, base_class="stable_baselines3")


@pytest.mark.filterwarnings("ignore:max_cycles=")
@pytest.mark.parametrize("kind", ["native", "gymnasium", "supersuit"])
@pytest.mark.parametrize(("horizon", "has_future"), [("fixed", False), ("random", True)])
def test_stable_baselines_adds_a_future_only_to_undiscounted_rewards(kind, horizon, has_future):
    env = in_stable_baselines(kind, horizon=horizon, max_cycles=1)
    env.reset()
    _, _, dones, infos = env.step(np.zeros((2, 2), np.float32))
    assert dones.all()
    assert [info["TimeLimit.truncated"] for info in infos] == [has_future] * 2


@pytest.mark.filterwarnings("ignore:max_cycles=")
def test_reset_infos_do_not_wipe_out_the_last_round_under_supersuit():
    env = in_stable_baselines("supersuit", mechanism="first-price", horizon="fixed", max_cycles=2)
    env.reset()
    assert env.reset_infos[0]["payment"] == 0
    infos = [env.step(np.float32([[0.5, 0], [0, 0]]))[3] for _ in range(2)][-1]
    assert (infos[0]["won"], infos[0]["payment"]) == (True, 0.75)


def parallel_view():
    env = vim_env.parallel_env("duel", horizon="fixed", history=True, render_mode="ansi")
    return env, lambda env: (env.step(truth(env))[1], env.render())


def turn_view():
    def step(env):
        env.step(env.truthful_action(env.agent_selection))
        return dict(env.rewards), env.state().tolist()

    return vim_env.env("duel", horizon="fixed"), step


def single_view():
    env = gymnasium.make(NAME, scenario="duel", horizon="fixed")
    return env, lambda env: env.step(env.unwrapped.truthful_action())[1]


def vector_view():
    env = gymnasium.make_vec(NAME, 8, scenario="duel")
    return env, lambda env: env.step(np.array(env.call("truthful_action")))[1].tolist()


VIEWS = [parallel_view, turn_view, single_view, vector_view]


@pytest.mark.parametrize("view", VIEWS)
def test_a_deep_copy_goes_on_from_the_same_point_on_its_own(view):
    env, step = view()
    env.reset(seed=3, options={"theta": [0.9, 0.8]})
    for _ in range(45):  # The copy then crosses over to the compiled step.
        step(env)
    twin = copy.deepcopy(env)
    ahead = [step(twin) for _ in range(20)]
    assert ahead == [step(env) for _ in range(20)]
    assert len(set(map(str, ahead))) > 2


@pytest.mark.parametrize("view", VIEWS)
def test_setting_max_cycles_is_checked_and_outlives_pickling(view):
    env, _ = view()
    env = env.unwrapped if isinstance(env, gymnasium.Env) else env
    with pytest.raises(vim_env.InputError, match="max_cycles is 0"):
        env.max_cycles = 0
    with pytest.warns(UserWarning, match="lying may pay"):
        env.max_cycles = 3
    env.max_cycles = 700
    assert pickle.loads(pickle.dumps(env)).unwrapped.max_cycles == 700
    env.max_cycles = None
    assert env.unwrapped.max_cycles == (None if view is vector_view else 133)  # 0.9¹³² < 1e-6


def test_skipped_frames_sum_their_rewards_and_follow_the_seed():
    def play():
        env = supersuit.frame_skip_v0(vim_env.parallel_env("static", "second-price"), (1, 3))
        env.reset(seed=2, options={"theta": [0.75, 0.5]})
        rewards = []
        while env.agents:
            rewards.append(env.step(truth(env))[1]["bidder_0"])
        return rewards

    assert play() == play()
    assert {0.0, 0.25} < set(play()) | {0.0, 0.25} <= {0.0, 0.25, 0.5, 0.75}


@pytest.mark.slow
def test_a_new_process_finds_the_environment_by_its_long_name():
    code = f"import gymnasium; print(gymnasium.make('vim_env:{NAME}', scenario='static').spec.id)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == NAME


def test_the_grid_holds_the_truth_and_evenly_spaced_reports():
    settings, start = {"scenario": "static", "mechanism": "first-price"}, {"theta": [0.6, 0.1]}
    profits = [0, 0, 0.6 - 0.25, 0.6 - 0.5, 0.6 - 0.75, 0.6 - 1]  # A bid of 0 loses.
    envs = discrete_reports(gymnasium.make_vec(NAME, 6, **settings), 5, 0)
    envs.reset(seed=0, options=start)
    assert [envs.step(np.arange(6))[1] for _ in range(2)][1] == pytest.approx(profits)

    single = discrete_reports(gymnasium.make(NAME, **settings), 5, 2)
    single.reset(seed=0, options=start)
    assert [single.step(2 * 3 + 1)[1] for _ in range(2)][1] == pytest.approx(profits[2])
    for bad in 18, -1, 0.5:
        with pytest.raises(vim_env.InputError, match="from 0 to 17"):
            single.step(bad)

    both = discrete_reports(vim_env.parallel_env(**settings), 5, 0)
    both.reset(seed=0, options=start)
    rewards = [both.step({"bidder_0": 3, "bidder_1": 0})[1] for _ in range(2)][1]
    assert rewards["bidder_0"] == pytest.approx(profits[3])
    checks.parallel_api_test(both, num_cycles=200)
    checks.api_test(discrete_reports(vim_env.env("duel")), num_cycles=30)


def test_the_history_follows_the_default_observation_and_restarts_with_the_episode():
    plain, long = (
        vim_env.parallel_env("static", "first-price", horizon="fixed", history=history)
        for history in (False, True)
    )
    for _ in range(2):
        seen = [env.reset(seed=0)[0]["bidder_0"] for env in (plain, long)]
        assert not seen[1][12:].any()
        for bid in 1.0, 0.5, -1.0, 0.25:  # The first report; then a win, a loss and a win.
            actions = {"bidder_0": [bid, 0], "bidder_1": [0, 0]}
            seen = [env.step(actions)[0]["bidder_0"] for env in (plain, long)]
        assert (seen[1][:12] == seen[0]).all()
        assert seen[1] in long.observation_space("bidder_0")
        spent = 0.75 + 0.625
        assert seen[1][12:16] == pytest.approx([4 / 12, 2 / 10, 1 / 9, spent / (spent + 8)])
        assert seen[1][16:24:2] == pytest.approx([0.25, 0.5, -1, -0.25 / 3])


class Rising:
    """Bids 0.1 × the round's number."""

    def start(self, count):
        return np.zeros((count, 1))

    def act(self, observations, state):
        return np.hstack([state * 0.2 - 1, 0 * state]), state + 1


def test_a_rivals_state_restarts_with_each_episode():
    env = vim_agents.make_vec_env("static", "second-price", num_envs=50, rivals={1: Rising()})
    seen, number = env.reset(), np.zeros(50)
    for _ in range(10):
        value = (seen[:, 1] + 1) / 2
        seen, rewards, dones, _ = env.step(np.ones((50, 2)))
        assert rewards == pytest.approx((number > 0) * (value - 0.1 * number), abs=1e-6)
        number = np.where(dones, 0, number + 1)
    assert len(set(number)) > 3


def test_a_state_without_a_row_for_each_episode_is_refused():
    class Forgetful(Rising):
        def act(self, observations, state):
            return super().act(observations, state)[0], state[:1]

    env = vim_agents.make_vec_env("static", num_envs=4, rivals={1: Forgetful()})
    env.reset()
    with pytest.raises(vim_env.InputError, match=r"of shape \(1, 1\).*\(4, 1\)"):
        env.step(np.ones((4, 2)))


def test_a_function_as_a_rival_sees_what_the_learner_does():
    widths = set()

    def rival(observations):
        widths.add(observations.shape[1])
        return observations[:, 8:10]

    env = vim_agents.make_vec_env("duel", num_envs=2, history=True, rivals={1: rival})
    env.step(env.reset()[:, 8:10])
    assert widths == {30}
