"""How this package builds and runs stable-baselines3's PPO."""

import random
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv
from threadpoolctl import threadpool_limits
from torch.distributions import Distribution

from vim_agents.execution.pool import ONE_AT_A_TIME
from vim_agents.formats import Arrays


@contextmanager
def repeatable() -> Iterator[None]:
    """Run on one thread and on default settings, whatever the caller's are, and leave no trace.

    One thread's sums do not depend on the machine's cores. stable-baselines3 seeds the global
    generators, so they are put back afterwards.
    """
    with ONE_AT_A_TIME, ExitStack() as restoring:
        restoring.callback(random.setstate, random.getstate())
        restoring.callback(np.random.set_state, np.random.get_state())
        restoring.callback(torch.set_rng_state, torch.get_rng_state())
        validate = Distribution.set_default_validate_args  # The checks cost much of a small step.
        settings: tuple[tuple[Any, Any, Any], ...] = (
            (torch.set_num_threads, torch.get_num_threads(), 1),
            (torch.set_default_dtype, torch.get_default_dtype(), torch.float32),
            (validate, Distribution._validate_args, False),
        )
        for change, theirs, ours in settings:
            restoring.callback(change, theirs)
            change(ours)
        if torch.get_default_device().type != "cpu":
            restoring.enter_context(torch.device("cpu"))
        with (
            torch.inference_mode(False),
            torch.enable_grad(),
            torch.autocast("cpu", enabled=False),
            np.errstate(all="warn", under="ignore"),
            threadpool_limits(1),
        ):
            yield


def seed_generators(seed: int) -> None:
    """Seed those that `repeatable` puts back. stable-baselines3 would seed every GPU's too."""
    random.seed(seed % 2**32)
    np.random.seed(seed % 2**32)
    torch.default_generator.manual_seed(seed % 2**32)


class _SilentPPO(PPO):
    def set_random_seed(self, seed: int | None = None) -> None:
        if seed is not None:
            seed_generators(seed)
            self.action_space.seed(seed)
            if self.env is not None:
                self.env.seed(seed)

    def _update_info_buffer(self, *_: Any, **__: Any) -> None:
        """It would read every environment's info in every step, for a log that is not kept."""


def new_ppo(
    env: VecEnv, seed: int, policy: Any, policy_settings: Mapping[str, Any], **settings: Any
) -> PPO:
    """Return a silent PPO with ReLU layers, whose first policy is about 0."""
    model = _SilentPPO(
        policy,
        env,
        seed=seed % 2**32,
        device="cpu",
        policy_kwargs={
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            **policy_settings,
        },
        **settings,
    )
    model.set_logger(Logger(None, []))
    return model


def model_arrays(model: PPO) -> Arrays:
    """Return copies of the model's weights, and of its optimizer's state."""
    return {name: tensor.numpy().copy() for name, tensor in _tensors(model).items()}


def load_model(model: PPO, arrays: Arrays) -> None:
    """Take over these arrays. Whatever they lack stays as it is in a new model."""
    tensors = _tensors(model)
    for name, array in arrays.items():
        if array.shape != tensors[name].shape or not np.isfinite(array).all():
            raise ValueError(f"{name} has the wrong shape, or a number that is not finite")
        tensors[name].copy_(torch.as_tensor(array))


def _tensors(model: PPO) -> dict[str, torch.Tensor]:
    optimizer: Any = model.policy.optimizer
    weights = {name: parameter.data for name, parameter in model.policy.named_parameters()}
    return weights | {f"adam/{name}": tensor for name, tensor in optimizer.state.items()}


def set_schedule(model: PPO, learning_rate: float, spread: Any) -> None:
    """Fix the learning rate and the policy's standard deviations for the next updates."""
    model.lr_schedule = lambda _: learning_rate
    log_std = model.policy.log_std
    log_std.requires_grad_(False).copy_(torch.log(torch.as_tensor(spread, dtype=torch.float32)))


def learn_once(model: PPO) -> None:
    """Collect one rollout and learn from it."""
    model.learn(model.n_steps * model.n_envs, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
