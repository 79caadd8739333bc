"""One-step PPO: a step of policy improvement, run as a contextual bandit.

Two stable-baselines3 learners take turns. One makes the first report, which is a single sample of
an episode yet carries much of the gain. The other plays the rounds. Each reward already holds the
action's whole effect on the future, so PPO's own gamma is 0. Its signal is quiet, so it finds
subtle flaws; but it never tells a lie that pays only through later lies.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3 import PPO

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.learning_curve import LearningCurve
from vim_agents.adversaries.menus.probing import first_report_matters
from vim_agents.adversaries.ppo.lean import BanditPolicy
from vim_agents.adversaries.ppo.one_step_envs import OneStepEnv, OpeningEnv, RoundEnv, View
from vim_agents.formats import Arrays, filed_under, under
from vim_agents.learning.network import Network, NetworkPolicy
from vim_agents.learning.sb3 import learn_once, load_model, model_arrays, new_ppo, set_schedule

HEAD_START = 0.12  # of the training goes to the rounds first, as first reports are judged by them.
OPENING_SHARE = 0.42  # of the rest of the work
_SAMPLE_STEPS = 20  # What one pass of PPO over one sample costs; a batch adds as much as 256.
_FEWEST_UPDATES = 110  # Long episodes overrun the budget, and do not go without.


class Annealing(NamedTuple):
    """How exploration dies down. The spreads are those of the two actions, first and last."""

    opening_spread: np.ndarray
    round_spread: np.ndarray
    last_rate: float = 1.0
    """Besides falling straight to 0, the learning rate shrinks geometrically by this factor."""
    seeks_equilibrium: bool = False
    """Whether the rivals learn too. A small bias in each best response then adds up."""


FOR_A_BEST_RESPONSE = Annealing(
    np.array([[0.4, 0.4], [0.03, 0.25]]), np.array([[0.7, 1.0], [0.3, 0.4]])
)


class Sizes(NamedTuple):
    """How many samples each learner's update has, and over how many futures each is judged."""

    openings: int
    opening_futures: int
    rounds: int
    round_futures: int

    @classmethod
    def of(cls, game: Game, episodes: float) -> "Sizes":
        """Use fewer futures, and then fewer samples, where the budget buys few episodes."""
        plenty = episodes / 1e7
        size = 1024 if plenty > 0.2 else 512 if plenty > 0.02 else 256
        reach = plenty**0.5 if game.is_stochastic else 0
        # A round is judged by playing on, which costs as many steps for few auctions as for many.
        at_once = 2048 if size == 512 and game.wins_move_states else 2 * size
        return cls(size, int(np.clip(3 * reach, 1, 4)), at_once, int(np.clip(16 * reach, 1, 24)))


class OneStepLearner:
    """The two learners. Given what `arrays` returned, they go on from there.

    A round's report is judged with the truth told afterwards, or if the learner `plays_on`, with
    its own policy. Where first reports are known not to matter, `opens` is false.
    """

    def __init__(
        self,
        arena: Arena,
        sizes: Sizes,
        learning_rate: float,
        annealing: Annealing = FOR_A_BEST_RESPONSE,
        *,
        opens: bool = True,
        plays_on: bool = False,
        saved: Arrays | None = None,
    ) -> None:
        self._annealing = annealing
        self._learning_rate = learning_rate * arena.game.lie_scale**0.5  # A crowd's signal is weak.
        opening_view, round_view = (
            View.from_arrays(under(f"{part}/view", saved)) if saved else None
            for part in ("opening", "rounds")
        )
        self._opening = OpeningEnv(arena, sizes.openings, sizes.opening_futures, opening_view)
        self._rounds = RoundEnv(
            arena, sizes.rounds, sizes.round_futures, round_view, opens=opens, plays_on=plays_on
        )
        self._parts = {
            "opening": (self._opening, _model(self._opening, arena.seed, 2, annealing)),
            "rounds": (self._rounds, _model(self._rounds, arena.seed + 1, 1, annealing)),
        }
        self.policy: NetworkPolicy = self._rounds.policy
        for part, (_, model) in self._parts.items():
            if weights := under(f"{part}/model", saved or {}):
                load_model(model, weights)
                self._adopt(part)

    def arrays(self) -> Arrays:
        """A learner that has yet to learn has no model among them, and tells the truth."""
        arrays: Arrays = {}
        for part, (env, model) in self._parts.items():
            arrays |= filed_under(f"{part}/view", env.view.arrays())
            if getattr(self.policy, part):
                arrays |= filed_under(f"{part}/model", model_arrays(model))
        return arrays

    def learn_opening(self, done: float) -> PPO:
        """Make one update when this share of training is done, and return the model behind it."""
        return self._update("opening", done, _anneal(self._annealing.opening_spread, done))

    def learn_rounds(self, done: float) -> PPO:
        """As `learn_opening`."""
        opening_spread = _anneal(self._annealing.opening_spread, done)[0]
        self._rounds.opening_spread = float(opening_spread * self._opening.view.to_outputs[0, 0])
        self._rounds.wild_share = RoundEnv.wild_share * (1 - done)
        return self._update("rounds", done, _anneal(self._annealing.round_spread, done))

    def _update(self, part: str, done: float, spread: np.ndarray) -> PPO:
        env, model = self._parts[part]
        self._opening.policy = self._rounds.policy = self.policy
        rate = self._learning_rate * (1 - done) * self._annealing.last_rate**done
        set_schedule(model, rate, spread)
        if self._annealing.seeks_equilibrium:
            env.prevent_drift(spread)
        learn_once(model)
        batches = model.n_epochs * env.num_envs / model.batch_size
        env.arena.charge(_SAMPLE_STEPS * (model.n_epochs * env.num_envs + 256 * batches))
        self._adopt(part)
        return model

    def _adopt(self, part: str) -> None:
        env, model = self._parts[part]
        network = Network.from_model(model).after(env.view.matrix, env.view.shift)
        change = {part: network.before(env.view.to_outputs)}
        self.policy = dataclasses.replace(self.policy, **change)  # type: ignore[arg-type]


def learn_one_step(
    arena: Arena, steps: float, learning_rate: float, length: float
) -> NetworkPolicy:
    """Train for this many steps of the budget. The rate and the noise fall as they are spent.

    A `length` below 1 shortens the training by that factor, and its fewest updates too.
    """
    start = arena.spent
    curve = LearningCurve(arena, shown=length == 1)
    sizes = Sizes.of(arena.game, steps / curve.episode_steps)
    learner = OneStepLearner(arena, sizes, learning_rate)
    share = OPENING_SHARE if first_report_matters(arena) else 0.0

    updates = 0
    opening_part = 0.0
    done = 0.0
    while done < 1:
        opens = opening_part < share * (done - HEAD_START) / (1 - HEAD_START)
        if opens:
            learner.learn_opening(done)
        else:
            learner.learn_rounds(done)
        updates = updates + 1
        before = done
        done = min((arena.spent - start) / steps, updates / _FEWEST_UPDATES, length) / length
        opening_part += opens * (done - before)
        curve.note(done, learner.policy)
    return learner.policy


def _model(env: OneStepEnv, seed: int, epochs: int, annealing: Annealing) -> PPO:
    batch_size = min(max(env.num_envs // 4, 256), env.num_envs)
    settings: dict[str, Any] = {"batch_size": batch_size, "n_epochs": epochs}
    if annealing.seeks_equilibrium:
        # With little noise, a higher bid nearly always costs a little, and seldom wins much. PPO
        # rescales each minibatch and clips its gradient. That mutes the rare wins, and bids would
        # settle too low.
        settings |= {"normalize_advantage": False, "max_grad_norm": np.inf}
    layers = {"net_arch": {"pi": [64, 64], "vf": []}}
    return new_ppo(env, seed, BanditPolicy, layers, gamma=0.0, n_steps=1, **settings)


def _anneal(ends: np.ndarray, done: float) -> np.ndarray:
    return ends[0] * (ends[1] / ends[0]) ** done
