"""Whole-episode PPO: one stable-baselines3 learner that chooses every report from a menu.

Its critic carries a late reward back to the lies that set it up. The choices are categorical, as
Gaussian noise about the truth would hardly ever repeat an extreme report three times.
"""

import numpy as np
import torch

from vim_agents.adversaries import probing
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.curve import LearningCurve
from vim_agents.adversaries.episode_env import EpisodeEnv
from vim_agents.learning.menu_policy import MenuPolicy
from vim_agents.learning.network import Network
from vim_agents.learning.sb3 import learn_once, new_ppo

_ROLLOUT, _EPOCHS = 12, 3
_ENTROPY = 0.03
_SAMPLE_STEPS = 100  # What PPO's work on one sample costs of the budget.


def learn_episodes(
    arena: Arena, steps: float, learning_rate: float, fewest_updates: int
) -> tuple[MenuPolicy, LearningCurve]:
    """Train for this many steps of the budget. The rate and the entropy bonus fall to 0."""
    start, curve, mover = arena.spent, LearningCurve(arena), probing.mover_for(arena)
    menus = [probing.menu_for(arena, mover, at) for at in range(len(arena.seats))]
    opens = probing.first_report_matters(arena)
    env = EpisodeEnv(arena, mover, menus, opens, 1024 if steps > 1e8 else 512)
    model = new_ppo(
        env,
        arena.seed + 2,
        critic_width=64,
        gamma=arena.scenario.discount,
        gae_lambda=0.7,
        n_steps=_ROLLOUT,
        batch_size=env.num_envs * _ROLLOUT // 6,
        n_epochs=_EPOCHS,
    )
    # Start near the truth, and with a taste for repeating the last report.
    leaning = [
        np.r_[np.log(len(menu.bids) / np.array([3, 4])), np.zeros(len(menu.bids) - 2)].tolist()
        + [np.log(2 * len(menu.shifts))]
        + [0.0] * (len(menu.shifts) - 1)
        for menu in menus
    ]
    model.policy.action_net.get_parameter("bias").data[:] = torch.as_tensor(np.concatenate(leaning))

    @torch.no_grad()
    def critic(inputs: np.ndarray) -> np.ndarray:
        return model.policy.predict_values(torch.as_tensor(inputs)).numpy()[:, 0]

    env.critic, held_share, updates, done = critic, env.held_share, 0, 0.0
    while done < 1:
        model.lr_schedule = lambda _, rate=learning_rate * (1 - done): rate  # type: ignore[misc]
        model.ent_coef, env.held_share = _ENTROPY * (1 - done), held_share * (1 - done)
        learn_once(model)
        arena.charge(_SAMPLE_STEPS * _ROLLOUT * env.num_envs)
        updates += 1
        done = min((arena.spent - start) / steps, updates / fewest_updates)
        network = Network.from_model(model).after(*env.features)
        policy = MenuPolicy(mover, menus, env.scale, network, opens, bool(env.scale.weight.any()))
        curve.note(done, policy)
    return policy, curve
