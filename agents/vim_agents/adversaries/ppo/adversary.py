"""The learning adversary: stable-baselines3 PPO, one step at a time and over whole episodes.

Where a round depends on no earlier one, any profitable lie has a profitable single step, and the
one-step learner gets most of the budget. Where the mechanism has memory, the other learner does,
and the first runs only if first reports matter.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

from vim_agents.adversaries import kinds
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.learning_curve import LearningCurve
from vim_agents.adversaries.menus.probing import first_report_matters
from vim_agents.learning.network import NetworkPolicy
from vim_env.probability.intervals import Sample

_ONE_STEP_SHARE = 0.25  # of the budget, where the mechanism has memory
_EVEN_STEPS = 50e6  # At this budget, whole episodes get just as much.
_PILOT_SHARE = 0.05  # added for whole episodes, where it has none
_PILOT_LENGTH = 0.4  # of the usual fewest updates
_SEQUEL_SHARE = 0.5  # of the usual training over whole episodes, added if that pilot finds a gain
_BRIEF_LENGTH = 0.25  # of the usual training, where there is little to find
_MARGINS = (1.5, 5.0)  # in log odds, by which a lie must be likelier than the truth
_SEQUEL_FROM = 20e6  # A smaller budget keeps the pilot's own policy.


@dataclass(frozen=True)
class PPOAdversary:
    """The built-in learner. Give one to `audit` among its `adversaries` to replace the default.

    Args:
        learning_rate: Adam's rate at the start. It falls to 0 as the budget is spent.

    Example:
        vim_agents.audit("duel", adversaries=[vim_agents.PPOAdversary(learning_rate=0.001)])
    """

    learning_rate: float = 4e-3

    kind = kinds.PPO

    def search(self, arena: Arena) -> list[Any]:
        """Return the main learner's policy, then the other's, then simpler forms of both."""
        game = arena.game
        steps = arena.allowance
        if game.has_little_to_find and game.is_ring:
            return with_simpler_forms(self.learn_episodes(arena, steps, _BRIEF_LENGTH)[0])
        if game.has_little_to_find:
            return with_simpler_forms(
                self.learn_one_step(arena, game.effort * steps, _BRIEF_LENGTH)
            )
        # With memory, one step adds to whole episodes only by its fine choice of a first report.
        if game.is_ring or (game.has_memory and not first_report_matters(arena)):
            return with_simpler_forms(self.learn_episodes(arena, _episode_steps(arena))[0])
        if game.has_memory:
            near = self.learn_one_step(arena, _ONE_STEP_SHARE * game.effort * steps)
            return with_simpler_forms(self.learn_episodes(arena, _episode_steps(arena))[0], near)
        if game.is_one_shot and not first_report_matters(arena):  # One step is the whole episode.
            return with_simpler_forms(self.learn_one_step(arena, game.effort * steps))
        far, pilot = self.learn_episodes(arena, _PILOT_SHARE / _PILOT_LENGTH * steps, _PILOT_LENGTH)
        near = self.learn_one_step(arena, game.effort * steps)
        near_gain = arena.curve[-1][1]
        if not is_promising(pilot.latest, near_gain):
            return with_simpler_forms(near)
        if steps >= _SEQUEL_FROM:
            far = self.learn_episodes(arena, _SEQUEL_SHARE * _episode_steps(arena))[0]
        return with_simpler_forms(near, far)

    def learn_one_step(self, arena: Arena, steps: float, length: float = 1) -> NetworkPolicy:
        from vim_agents.adversaries.ppo.one_step import learn_one_step  # It loads torch.

        return learn_one_step(arena, steps, self.learning_rate, length)

    def learn_episodes(
        self, arena: Arena, steps: float, length: float = 1
    ) -> tuple[Any, LearningCurve]:
        from vim_agents.adversaries.ppo.whole_episodes import learn_episodes

        return learn_episodes(arena, steps, self.learning_rate, length)


def is_promising(gains: Sample, other_gain: float) -> bool:
    """Whether a way of learning deserves more training, when the other way gains that much."""
    return gains.mean > max(4 * gains.standard_error, 0.5 * other_gain)


def _episode_steps(arena: Arena) -> float:
    """Whole episodes need a good start. Beyond that, more steps mostly average luck out."""
    return _EVEN_STEPS * (arena.allowance / _EVEN_STEPS) ** (
        0.95 if arena.game.is_stochastic else 0.7
    )


def with_simpler_forms(*policies: Any) -> list[Any]:
    """Add simpler forms, which gain more where the rest of the policy is only noise."""
    forms = list(policies)
    for policy in policies:
        if isinstance(policy, NetworkPolicy):
            parts = [policy]
            if policy.opening and policy.rounds:
                parts += [dataclasses.replace(policy, **{p: None}) for p in ("rounds", "opening")]
            forms += [*parts[1:], *(each.times(0.5) for each in parts)]
        else:
            forms += [policy.without_memory()] * policy.traits.reads_memory
            forms += [policy.cautious(margin) for margin in _MARGINS]
    return forms
