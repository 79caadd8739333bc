"""For the same types and random numbers, every view pays the same rewards."""

import gymnasium
import numpy as np
import pytest

import vim_agents
import vim_env
from vim_env.environments.batch import AuctionBatch

ACTIONS = np.random.default_rng(0).uniform(-0.2, 1, (150, 2)).astype(np.float32)
BIDDER, AGENT = 1, "bidder_1"


def through_parallel(settings):
    env = vim_env.parallel_env(**settings)
    env.reset(seed=3)
    for action in ACTIONS:
        yield env.step({a: action if a == AGENT else env.truthful_action(a) for a in env.agents})[
            1
        ][AGENT]
        if not env.agents:
            env.reset()


def through_turns(settings):
    env = vim_env.env(**settings)
    env.reset(seed=3)
    for action in ACTIONS:
        for agent in env.possible_agents:
            env.step(action if agent == AGENT else env.truthful_action(agent))
        yield env.rewards[AGENT]
        if env.terminations[AGENT] or env.truncations[AGENT]:
            env.reset()


def through_gymnasium(settings):
    env = gymnasium.make("vim_env/Bidder-v0", bidder=BIDDER, **settings)
    env.reset(seed=3)
    for action in ACTIONS:
        _, reward, terminated, truncated, _ = env.step(action)
        yield reward
        if terminated or truncated:
            env.reset()


def through_vector(settings, mode="NextStep"):
    env = gymnasium.make_vec("vim_env/Bidder-v0", 5, bidder=BIDDER, autoreset_mode=mode, **settings)
    assert env.metadata["autoreset_mode"].value == env.unwrapped.autoreset_mode.value == mode
    env.reset(seed=3)
    for action in ACTIONS:
        seen, rewards, terminated, truncated, infos = env.step(np.tile(action, (5, 1)))
        yield rewards[0]
        if terminated[0] or truncated[0]:
            if mode == "NextStep":
                assert seen[0, 0] == 0
                seen, rewards, *_ = env.step(np.tile(action, (5, 1)))
                assert rewards[0] == 0
            else:
                assert infos["final_obs"][0][0] == 0
            assert seen[0, 0] == 1  # The phase of a first report.


def through_same_step_vector(settings):
    return through_vector(settings, "SameStep")


def through_stable_baselines(settings):
    env = vim_agents.make_vec_env(bidder=BIDDER, num_envs=4, seed=3, **settings)
    env.reset()
    for action in ACTIONS:
        yield env.step(np.tile(action, (4, 1)))[1][0]


@pytest.mark.parametrize(
    "view",
    [
        through_turns,
        through_gymnasium,
        through_vector,
        through_same_step_vector,
        through_stable_baselines,
    ],
)
@pytest.mark.parametrize("horizon", ["random", "fixed"])
def test_every_view_pays_what_the_parallel_one_does(view, horizon):
    settings = {"scenario": "mixed", "horizon": horizon}
    expected = list(through_parallel(settings))
    assert np.count_nonzero(expected) > 10
    assert list(view(settings)) == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_a_rival_plays_its_given_policy():
    def stay_out(observations):
        return np.full((len(observations), 2), -1.0)

    env = gymnasium.make(
        "vim_env/Bidder-v0", scenario="static", mechanism="second-price", rivals={1: stay_out}
    )
    env.reset(seed=0, options={"theta": [0.3, 0.9]})
    rewards = [env.step(env.unwrapped.truthful_action())[1] for _ in range(2)]
    assert rewards == pytest.approx([0, 0.3])


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["market", "duel", "trio"])
@pytest.mark.parametrize(
    "rules", [{}, {"monitoring": True, "information": "full"}, {"horizon": "fixed"}]
)
@pytest.mark.parametrize("mechanism", ["virtual-index", "dynamic-pivot"])
def test_a_lone_auction_gives_exactly_what_a_row_of_a_batch_does(scenario, mechanism, rules):
    env = vim_env.parallel_env(scenario, mechanism, **rules)
    batch = AuctionBatch(scenario, mechanism, 2, **rules)
    env.reset(seed=1)
    batch.reset(seed=1)
    for actions in np.random.default_rng(0).uniform(-0.5, 1, (150, 2, env.num_agents, 2)):
        seen, rewards, *_ = env.step(dict(zip(env.agents, actions[0].astype("f4"), strict=True)))
        step = batch.step(actions.astype("f4"))
        assert np.array_equal(list(seen.values()), batch.observe()[0])
        assert list(rewards.values()) == step.rewards[0].tolist()
        assert (not env.agents) == (step.terminated | step.truncated)[0]
        batch.restart(np.flatnonzero(step.terminated | step.truncated))
        if not env.agents:
            env.reset()
    assert env._auction._compiled
