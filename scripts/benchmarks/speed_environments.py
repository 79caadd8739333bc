"""The environments' speed, against idle ones and against themselves."""

import itertools
from collections.abc import Callable

import numpy as np
import supersuit
from idle import IdleParallelEnv, IdleVecEnv
from pettingzoo import ParallelEnv
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from timing import best_times

import vim_agents
import vim_env
from vim_env.environments.batch import AuctionBatch

EPISODE_STEPS = 11  # On `market`: the first report, and ten rounds on average.
ROUNDS_PER_STEP = 10 / 11  # First reports cost time, and are not counted as rounds.


def batched_rounds() -> tuple[float, float]:
    """Return the seconds for a round, and for a step of the idle environment."""
    idle = supersuit.pettingzoo_env_to_vec_env_v1(IdleParallelEnv(3, EPISODE_STEPS))
    copies = supersuit.concat_vec_envs_v1(idle, 256, num_cpus=0, base_class="gymnasium")
    copies.reset()
    actions = _random_actions(256 * 3, 2)
    ours, theirs = best_times(
        _batch_work("market", 4096, 44), lambda: [copies.step(actions) for _ in range(22)], turns=9
    )
    return ours / (4096 * 44 * ROUNDS_PER_STEP), theirs / (256 * 22)


def single_rounds() -> tuple[float, float]:
    steps = 5000
    actions = [{f"bidder_{i}": row[i] for i in range(3)} for row in _random_actions(steps, 3, 2)]

    def work(env: ParallelEnv) -> Callable[[], None]:
        def play() -> None:
            env.reset(seed=0)
            for action in actions:
                env.step(action)
                if not env.agents:
                    env.reset()

        return play

    ours, theirs = best_times(
        work(vim_env.parallel_env("market")), work(IdleParallelEnv(3, EPISODE_STEPS)), turns=9
    )
    return ours / (steps * ROUNDS_PER_STEP), theirs / steps


def ppo_samples(scenario: str) -> tuple[float, float]:
    """Return the seconds per sample of PPO with four passes, and of the same on an idle one."""

    def work(env: VecEnv) -> Callable[[], PPO]:
        model = PPO("MlpPolicy", env, n_steps=16, batch_size=2048, n_epochs=4, gamma=1.0, seed=0)
        return lambda: model.learn(2 * 16 * 1024, reset_num_timesteps=False)

    ours, theirs = best_times(
        work(vim_agents.make_vec_env(scenario)), work(IdleVecEnv(1024)), turns=9
    )
    return ours / (2 * 16 * 1024), theirs / (2 * 16 * 1024)


def crowd_rounds() -> tuple[float, float]:
    """Return the seconds for a round with 10 bidders of `market`'s kind, and with 100."""
    bidder = vim_env.load_scenario("market").bidders[0]
    crowds = (vim_env.Scenario(0.9, [bidder] * count) for count in (100, 10))
    many, few = best_times(*(_batch_work(crowd, 256, 44) for crowd in crowds), turns=9)
    return few / (256 * 44 * ROUNDS_PER_STEP), many / (256 * 44 * ROUNDS_PER_STEP)


def crowd_round(bidders: int) -> tuple[float, float]:
    """Return the seconds for a step of a crowd, and for one of `market`, in the same process."""
    crowd = vim_env.Scenario(0.9, [vim_env.load_scenario("market").bidders[0]] * bidders)
    return steps_beside_market(crowd, size=256)


def steps_beside_market(scenario: str | vim_env.Scenario, size: int = 4096) -> tuple[float, float]:
    """Return the seconds for a step of this scenario, and for one of `market`."""
    works = _batch_work(scenario, size, 44), _batch_work("market", 4096, 44)
    ours, market = best_times(*works, turns=9)
    return ours / (size * 44), market / (4096 * 44)


def _batch_work(scenario: str | vim_env.Scenario, size: int, steps: int) -> Callable[[], None]:
    """All bidders report at random; fees, resets and all their observations are included."""
    batch = AuctionBatch(scenario, "virtual-index", size)
    batch.reset(seed=0)
    actions = itertools.cycle(_random_actions(7, size, len(batch.seats), 2))

    def play() -> None:
        for _ in range(steps):
            batch.restart(batch.step(next(actions)).terminated.nonzero()[0])
            batch.observe()

    return play


def _random_actions(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)
