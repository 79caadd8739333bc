"""The learning adversary: two stable-baselines3 PPO learners that take turns.

One makes the first report, which is a single sample of an episode yet carries much of the gain.
The other plays the rounds. Each reward already holds the action's whole effect on the future, so
PPO's own gamma is 0. The learning rate and the noise of exploration fall as the budget is spent.
"""

from dataclasses import dataclass

import numpy as np
from stable_baselines3 import PPO

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.lessons import Lesson, OpeningLesson, RoundLesson
from vim_agents.learning.network import Network, NetworkPolicy
from vim_agents.learning.sb3 import learn_once, new_ppo, set_schedule
from vim_env.auction.policies import Policy

# Standard deviations of the two actions, at the start and at the end.
_OPENING_SPREAD = np.array([[0.4, 0.4], [0.03, 0.25]])
_ROUND_SPREAD = np.array([[0.7, 1.0], [0.3, 0.4]])

_HEAD_START = 0.12  # of the budget goes to the rounds first, as first reports are judged by them.
_OPENING_SHARE = 0.42  # of the rest
_SAMPLE_STEPS = 20  # What one pass of PPO over one sample costs; a batch adds as much as 256.
_FEWEST_UPDATES = 110  # Long episodes overrun the budget, and do not go without.
_CURVE_POINTS = 12


@dataclass(frozen=True)
class PPOAdversary:
    learning_rate: float = 4e-3

    kind = "ppo"

    def search(self, arena: Arena) -> list[Policy]:
        """Return the policy and its two halves, as a half with nothing to find only adds noise."""
        policy = self.learn(arena)
        return [policy, NetworkPolicy(opening=policy.opening), NetworkPolicy(rounds=policy.rounds)]

    def learn(self, arena: Arena) -> NetworkPolicy:
        probe = arena.start(arena.batch_size // 4)
        truthful = arena.utility(probe)
        opening, rounds = _lessons(arena, episode_steps=arena.spent / probe.size)
        opener = _learner(opening, arena.seed, epochs=2)
        player = _learner(rounds, arena.seed + 1, epochs=1)

        policy, updates, opening_part = NetworkPolicy(), 0, 0.0
        arena.curve.append((0.0, 0.0))
        done = 0.0
        while done < 1:
            opening.policy = rounds.policy = policy
            rate, spread = self.learning_rate * (1 - done), _anneal(_OPENING_SPREAD, done)
            opens = opening_part < _OPENING_SHARE * (done - _HEAD_START) / (1 - _HEAD_START)
            if opens:
                policy = NetworkPolicy(_update(opener, opening, rate, spread), policy.rounds)
            else:
                rounds.opening_spread = float(spread[0] * opening.to_outputs[0, 0])
                rounds.wild_share = RoundLesson.wild_share * (1 - done)
                network = _update(player, rounds, rate, _anneal(_ROUND_SPREAD, done))
                policy = NetworkPolicy(policy.opening, network)
            updates, before = updates + 1, done
            done = min(arena.progress, updates / _FEWEST_UPDATES)
            opening_part += opens * (done - before)
            if int(done * _CURVE_POINTS) > int(before * _CURVE_POINTS):
                gain = float(np.mean(arena.utility(probe, policy) - truthful))
                arena.curve.append((arena.spent, gain))
        return policy


def _lessons(arena: Arena, episode_steps: float) -> tuple[OpeningLesson, RoundLesson]:
    """Use fewer futures, and then fewer episodes, where the budget buys few episodes."""
    plenty = arena.allowance / episode_steps / 1e7
    opening_size = 1024 if plenty > 0.2 else 512 if plenty > 0.02 else 256
    opening = OpeningLesson(arena, opening_size, int(np.clip(3 * plenty**0.5, 1, 4)))
    return opening, RoundLesson(arena, 2 * opening_size, int(np.clip(16 * plenty**0.5, 1, 24)))


def _learner(lesson: Lesson, seed: int, epochs: int) -> PPO:
    batch_size = max(lesson.num_envs // 4, 256)
    return new_ppo(lesson, seed, gamma=0.0, n_steps=1, batch_size=batch_size, n_epochs=epochs)


def _anneal(ends: np.ndarray, done: float) -> np.ndarray:
    return ends[0] * (ends[1] / ends[0]) ** done


def _update(model: PPO, lesson: Lesson, rate: float, spread: np.ndarray) -> Network:
    set_schedule(model, rate, spread)
    learn_once(model)
    batches = model.n_epochs * lesson.num_envs / model.batch_size
    lesson.arena.charge(_SAMPLE_STEPS * (model.n_epochs * lesson.num_envs + 256 * batches))
    return Network.from_model(model).after(*lesson.features).before(lesson.to_outputs)
