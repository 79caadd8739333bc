"""How this package builds and runs stable-baselines3's PPO."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from threadpoolctl import threadpool_limits

ONE_AT_A_TIME = threading.RLock()
"""Held by work that uses the process's global generators or its imports."""


@contextmanager
def repeatable() -> Iterator[None]:
    """Use one thread, whose sums do not depend on the machine's cores, and leave no trace.

    stable-baselines3 seeds the global generators, so they are put back afterwards.
    """
    with ONE_AT_A_TIME:
        states = random.getstate(), np.random.get_state(), torch.get_rng_state()
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with threadpool_limits(1):
                yield
        finally:
            torch.set_num_threads(threads)
            random.setstate(states[0])
            np.random.set_state(states[1])
            torch.set_rng_state(states[2])


def new_ppo(env: VecEnv, seed: int, **settings: Any) -> PPO:
    """Return a silent PPO with two ReLU layers, whose first policy is about 0."""
    layers = {"pi": [64, 64], "vf": [32, 32]}
    model = PPO(
        "MlpPolicy",
        env,
        seed=seed % 2**32,
        device="cpu",
        policy_kwargs={
            "net_arch": layers,
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        },
        **settings,
    )
    model.set_logger(Logger(None, []))
    return model


def set_schedule(model: PPO, learning_rate: float, spread: Any) -> None:
    """Fix the learning rate and the policy's standard deviations for the next updates."""
    model.lr_schedule = lambda _: learning_rate
    log_std = model.policy.log_std
    log_std.requires_grad_(False).copy_(torch.log(torch.as_tensor(spread, dtype=torch.float32)))


def learn_once(model: PPO) -> None:
    """Collect one rollout and learn from it."""
    model.learn(model.n_steps * model.n_envs, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
