"""stable-baselines3's policies for PPO, less the overhead that outweighs a small network's work."""

from collections.abc import Iterator
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from vim_agents.learning.adam import FlatAdam


class LeanPolicy(ActorCriticPolicy):
    """Its parameters are one vector, and none of its layers has a mode for training."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        settings["optimizer_class"] = FlatAdam
        super().__init__(*arguments, **settings)

    def parameters(self, recurse: bool = True) -> Iterator[nn.Parameter]:
        optimizer: Any = vars(self).get("optimizer")
        return iter([optimizer.flat]) if optimizer else super().parameters(recurse)

    def set_training_mode(self, mode: bool) -> None:
        pass


class BanditPolicy(LeanPolicy):
    """A normal policy of a set spread, with no critic: its rewards already have a mean of 0.

    Log densities leave out their constant, which cancels in PPO's ratio.
    """

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        mean = self._mean(obs)
        noise = torch.zeros_like(mean) if deterministic else torch.randn_like(mean)
        actions = mean + noise * self.log_std.exp()
        return actions, self.predict_values(obs), -0.5 * noise.square().sum(dim=1)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weights = -0.5 * torch.exp(-2 * self.log_std)
        nothing = self.predict_values(obs)  # No value, and no entropy that could be changed.
        return nothing, (self._mean(obs) - actions).square() @ weights, nothing

    def predict_values(self, obs: Any) -> Tensor:
        return torch.zeros(len(obs), 1)

    def _mean(self, signal: Tensor) -> Tensor:
        for layer in list(self.mlp_extractor.policy_net)[::2]:
            signal = layer.forward(signal).relu_()
        return self.action_net.forward(signal)


class CategoricalPolicy(LeanPolicy):
    """A categorical choice for each part of an action."""

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        parts = self._log_chances(obs)
        if deterministic:
            choices = [part.argmax(dim=1) for part in parts]
        else:  # The last choice takes what rounding leaves.
            below = (part[:, :-1].exp().cumsum(dim=1) for part in parts)
            choices = [(each < torch.rand(len(obs), 1)).sum(dim=1) for each in below]
        actions = torch.stack(choices, dim=1)
        return actions, self.predict_values(obs), _log_chance_of(actions, parts)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        parts = self._log_chances(obs)
        entropy: Any = -sum((part.exp() * part).sum(dim=1) for part in parts)
        return self.predict_values(obs), _log_chance_of(actions.long(), parts), entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self.value_net.forward(self.mlp_extractor.forward_critic(obs))

    def _log_chances(self, obs: Tensor) -> list[Tensor]:
        scores = self.action_net.forward(self.mlp_extractor.forward_actor(obs))
        sizes = self.action_space.nvec.tolist()  # type: ignore[attr-defined]
        return [part.log_softmax(dim=1) for part in scores.split(sizes, dim=1)]


def _log_chance_of(actions: Tensor, parts: list[Tensor]) -> Any:
    return sum(part.gather(1, actions[:, at, None]) for at, part in enumerate(parts))[:, 0]  # type: ignore[index]
