"""Whole-episode PPO: one stable-baselines3 learner that chooses every report from a menu.

Its critic sees the true state, and so carries a late reward or bill back to the lies that brought
it. The choices are categorical, as Gaussian noise about the truth would hardly ever repeat an
extreme report.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor, nn

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.learning_curve import LearningCurve
from vim_agents.adversaries.menus.probing import Probe, probe
from vim_agents.adversaries.ppo.episode_env import EpisodeEnv, Scales
from vim_agents.adversaries.ppo.lean import CategoricalPolicy
from vim_agents.adversaries.ppo.menu_network import MenuNetwork
from vim_agents.formats import Arrays, filed_under, under
from vim_agents.learning.network import Network
from vim_agents.learning.sb3 import learn_once, load_model, model_arrays, new_ppo

# More of either leaves the budget fewer updates.
ROLLOUT = 12
_EPOCHS = 3
_ENTROPY = 0.03  # More keeps rare moves alive for longer, and blurs the policy that is learned.
_LAMBDA = 0.85  # Less leans on the critic, and more on the episodes' luck.
_CALENDAR_GAIN = 4.0  # A round's vector meets few samples, so it learns this much faster.
_HORIZONS = 3  # Each round up to here has its own vector.
_WIDTH = 64  # A wider network learns finer lies, and slows every step.
_FEWEST_UPDATES = 24  # Long episodes overrun the budget, and do not go without.
_SAMPLE_STEPS = 110  # What PPO's work on one sample costs of the budget.


class _Towers(nn.Module):
    """The hidden layers of the actor, which reads only the first `inputs`, and of the critic."""

    def __init__(self, inputs: int, everything: int, rounds: int) -> None:
        super().__init__()
        self.latent_dim_pi = _WIDTH
        self.latent_dim_vf = _WIDTH + everything - inputs
        self.policy_net, self.value_net = (
            nn.Sequential(nn.Linear(size, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU())
            for size in (inputs, everything)
        )
        self.calendars = nn.ParameterList(torch.zeros(rounds + 2, _WIDTH) for _ in range(2))

    def forward_actor(self, seen: Tensor) -> Tensor:
        return self._through(self.policy_net, self.calendars[0], seen)

    def forward_critic(self, seen: Tensor) -> Tensor:
        """The true state also goes straight to the value, so that a debt is simply subtracted."""
        hidden = self._through(self.value_net, self.calendars[1], seen)
        return torch.cat([hidden, seen[:, seen.shape[1] + _WIDTH - self.latent_dim_vf :]], dim=1)

    @staticmethod
    def _through(layers: Any, calendar: Tensor, seen: Tensor) -> Tensor:
        first, _, second, _ = layers
        days = calendar.index_select(0, seen[:, 0].long().clamp(max=len(calendar) - 1))
        signal = first.forward(seen[:, 1 : 1 + first.in_features]).add_(days, alpha=_CALENDAR_GAIN)
        return second.forward(signal.relu_()).relu_()


class _OverTruth(RolloutBuffer):
    """Measures each advantage over the truth in the same state, and not over the state's value.

    That baseline shares the step's luck and most of the critic's error. What followed the step is
    noisy, but corrects the rest of that error, so it is given more `trust` as training goes on.
    """

    trust = 0.0

    def __init__(self, *arguments: Any, env: EpisodeEnv, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._env = env

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        going = 1 - np.vstack([self.episode_starts[1:], dones])
        later = self.gamma * self.gae_lambda * going * np.vstack([self.advantages[1:], 0 * dones])
        worth = self.returns - (1 - self.trust) * later
        self.advantages = (worth - np.array(self._env.worth_of_truth)).astype(np.float32)
        self._env.worth_of_truth.clear()


class _Policy(CategoricalPolicy):
    def __init__(self, *arguments: Any, inputs: int, rounds: int, **settings: Any) -> None:
        self._sizes = inputs, rounds
        super().__init__(*arguments, **settings)

    def _build_mlp_extractor(self) -> None:
        inputs, rounds = self._sizes
        self.mlp_extractor: Any = _Towers(inputs, self.features_dim - 1, rounds)


class EpisodeLearner:
    """It plays `size` auctions at a time. Given what `arrays` returned, it goes on from there.

    Its policy may read the mechanism's memory only if it is shown that.
    """

    def __init__(
        self,
        arena: Arena,
        size: int,
        learning_rate: float,
        *,
        shows_memory: bool = True,
        saved: Arrays | None = None,
    ) -> None:
        self._learning_rate = learning_rate
        self._probe = Probe.from_arrays(under("probe", saved), arena) if saved else probe(arena)
        scales = Scales.from_arrays(under("scales", saved)) if saved else None
        self._env = env = EpisodeEnv(arena, self._probe, size, scales, shows_memory)
        self._held_share = env.held_share
        self._model = new_ppo(
            env,
            arena.seed + 2,
            _Policy,
            {"inputs": env.policy_inputs, "rounds": arena.rounds(_HORIZONS)},
            rollout_buffer_class=_OverTruth,
            rollout_buffer_kwargs={"env": env},
            gamma=arena.scenario.discount,
            gae_lambda=_LAMBDA,
            n_steps=ROLLOUT,
            batch_size=size * ROLLOUT // 6,
            n_epochs=_EPOCHS,
        )
        self._start_near_truth()
        load_model(self._model, under("model", saved or {}))
        env.critic = self._critic

    @property
    def policy(self) -> MenuNetwork:
        towers: Any = self._model.policy.mlp_extractor
        calendar = _CALENDAR_GAIN * towers.calendars[0].detach().numpy()
        player, menus, opens = self._probe
        network = Network.from_model(self._model)
        return MenuNetwork(player, menus, self._env.inputs, network, calendar, opens)

    def arrays(self) -> Arrays:
        return (
            filed_under("probe", self._probe.arrays())
            | filed_under("scales", self._env.scales.arrays())
            | filed_under("model", model_arrays(self._model))
        )

    def learn(self, done: float) -> PPO:
        """Make one update when this share of training is done, and return the model behind it.

        The rate, the entropy bonus and the share of exploring starts all fall to 0.
        """
        model = self._model
        env = self._env
        buffer: Any = model.rollout_buffer
        model.lr_schedule = lambda _: self._learning_rate * (1 - done)
        model.ent_coef = _ENTROPY * (1 - done)
        env.held_share = self._held_share * (1 - done)
        buffer.trust = done**2
        learn_once(model)
        env.arena.charge(_SAMPLE_STEPS * ROLLOUT * env.num_envs)
        return model

    def _start_near_truth(self) -> None:
        """The first policy also has a taste for repeating its last report."""
        leaning: list[float] = []
        for bids, shifts in self._probe.menus:
            leaning += [np.log(len(bids) / 3), np.log(len(bids) / 4), *[0.0] * (len(bids) - 2)]
            leaning += [np.log(2 * len(shifts)), *[0.0] * (len(shifts) - 1)]
        policy = self._model.policy
        policy.value_net.weight.data[:, _WIDTH:] = 0
        policy.action_net.get_parameter("bias").data[:] = torch.as_tensor(np.array(leaning))

    @torch.no_grad()
    def _critic(self, inputs: np.ndarray) -> np.ndarray:
        return self._model.policy.predict_values(torch.as_tensor(inputs)).numpy()[:, 0]


def learn_episodes(
    arena: Arena, steps: float, learning_rate: float, length: float
) -> tuple[MenuNetwork, LearningCurve]:
    """Train for this many steps of the budget.

    A `length` below 1 shortens the training by that factor, and its fewest updates too.
    """
    start = arena.spent
    curve = LearningCurve(arena, shown=length == 1)
    learner = EpisodeLearner(arena, 1024 if steps > 1e8 else 512, learning_rate)
    updates = 0
    done = 0.0
    while done < 1 and not curve.is_enough:
        learner.learn(done)
        updates += 1
        done = min((arena.spent - start) / steps, updates / _FEWEST_UPDATES, length) / length
        curve.note(done, learner.policy)
    return learner.policy, curve
