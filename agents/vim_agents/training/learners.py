"""The learners of one training run. They learn with the audit's PPO, in either of its two ways.

Where a bidder's past can matter, a learner tries both ways, and plays the policy of the one that
gains more. The way that suits the auction better gets two turns in three. The other is dropped
once it has shown too little.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from stable_baselines3 import PPO

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import amounts, paired_gain
from vim_agents.adversaries.menus.probing import first_report_matters
from vim_agents.adversaries.ppo.adversary import PPOAdversary, is_promising, with_simpler_forms
from vim_agents.adversaries.ppo.one_step import (
    FOR_A_BEST_RESPONSE,
    HEAD_START,
    OPENING_SHARE,
    Annealing,
    OneStepLearner,
)
from vim_agents.adversaries.ppo.one_step_envs import OpeningEnv, RoundEnv, View
from vim_agents.adversaries.ppo.whole_episodes import EpisodeLearner
from vim_agents.adversaries.race import race
from vim_agents.auditing.setting import Setting
from vim_agents.formats import Arrays, filed_under
from vim_agents.training.plan import Pace, TrainingPlan
from vim_env.auction.observations import size_in
from vim_env.probability.intervals import Sample

ONE_STEP = "one step"
WHOLE_EPISODES = "whole episodes"

# A noisy bidder keeps clear of a reserve, and its rivals learn to answer that. So in self-play the
# noise ends far smaller than for a best response, and the learning rate shrinks with it.
_FOR_SELF_PLAY = Annealing(
    np.array([[0.4, 0.4], [0.03, 0.25]]),
    np.array([[0.5, 1.0], [0.003, 0.4]]),
    last_rate=0.03,
    seeks_equilibrium=True,
)
_ON_TRIAL = 0.3  # of the run. After it, the second way must be promising to go on.
_DECIDED = 0.6  # of the run. After it, only the way that leads goes on.
_SURE = 3  # standard errors, by which a way must be ahead to take the lead
_COMPARED_EPISODES = 2048
_CHOICE_STEPS = 8  # of simulation for each step of training, to choose the last policy's form


@dataclass
class Learner:
    """One policy for the bidders in `seats`."""

    seats: list[int]
    opens: bool
    """Whether its first report matters."""
    leader: str
    """The way whose policy it plays."""
    arrays: dict[str, Arrays]
    """For each way that is still being trained, the better suited first."""
    policies: dict[str, Any] = field(default_factory=dict)
    statistics: dict[str, float] = field(default_factory=dict)
    """stable-baselines3's own, of the latest update."""

    @property
    def name(self) -> str:
        return f"bidder_{self.seats[0]}" if len(self.seats) == 1 else "shared"

    @property
    def policy(self) -> Any:
        return self.policies[self.leader]


class Team:
    """All the learners, and the auction in which they sit. Any other bidder tells the truth."""

    def __init__(self, setting: Setting, plan: TrainingPlan, steps: int) -> None:
        self._setting = setting
        everyone = list(range(len(setting.scenario.bidders)))
        groups = {"one": [[plan.bidder]], "shared": [everyone], "separate": [[i] for i in everyone]}
        self.groups = groups[plan.learners]
        self.seats = [seat for group in self.groups for seat in group]
        self.is_self_play = len(self.seats) > 1
        self._target, _ = setting.pilot((self.seats[0],))
        if self.is_self_play:  # Sampling the types that win would also pull bids towards the truth.
            self._target = dataclasses.replace(self._target, sampler=None)
        self.pace = Pace.of(steps, setting.game(self._target), self.is_self_play)
        self.learners: list[Learner] = []

    @property
    def profile(self) -> dict[int, Any]:
        return {seat: learner.policy for learner in self.learners for seat in learner.seats}

    def seat(self, learners: Sequence[Learner]) -> None:
        """Take on these learners, and work out their policies from their arrays."""
        self.learners = []
        for learner in learners:
            for way in learner.arrays:
                arena = self._arena(learner.seats[0], "seating", 0)
                learner.policies[way] = self._revive(learner, way, arena).policy
        self.learners = list(learners)

    def newcomer(self, seats: list[int]) -> Learner:
        """Return a learner that has learned nothing, and so tells the truth."""
        scenario = self._setting.scenario
        kinds = {scenario.bidders[seat].kind: seat for seat in seats}
        opens = any(first_report_matters(self._arena(x, "opening", 0)) for x in kinds.values())
        learner = Learner(seats, opens, ONE_STEP, {})
        arena = self._arena(seats[0], "newcomer", 0)
        if len(kinds) > 1:  # No one scale suits unlike bidders, and neither does one menu of moves.
            learner.arrays = {ONE_STEP: self.plain_views()}
            return learner
        ways = [ONE_STEP, WHOLE_EPISODES] if arena.game.has_past else [ONE_STEP]
        if arena.game.has_memory:
            ways.reverse()
        learner.arrays = {way: self._revive(learner, way, arena).arrays() for way in ways}
        learner.leader = ways[0]
        return learner

    def plain_views(self) -> Arrays:
        """Return the arrays of a one-step learner that reads observations just as they are."""
        scenario = self._setting.scenario
        size = size_in(scenario, self._setting.information)
        opening, rounds = (View.plain(size, env.to_outputs) for env in (OpeningEnv, RoundEnv))
        arrays = filed_under("opening/view", opening.arrays())
        return arrays | filed_under("rounds/view", rounds.arrays())

    def take_turns(self, start: int, on_update: Callable[[int], None]) -> int:
        """Give each seat one turn, and return the steps after it. `on_update` is told the steps."""
        length = min(self.pace.turn, self.pace.total - start)
        taken = 0
        for learner in self.learners:
            for seat in learner.seats:
                for steps in self._turn(learner, seat, start, length):
                    on_update(start + (taken + min(steps, length)) // len(self.seats))
                taken += length
        return start + length

    def choose_form(self, steps: int) -> None:
        """Give a lone learner a simpler form of its policy, if that gains more."""
        (learner,) = self.learners
        arena = self._arena(learner.seats[0], "choice", steps, _CHOICE_STEPS * steps)
        forms = with_simpler_forms(learner.policy)
        learner.policies[learner.leader] = race(arena, forms, 1.0)[0].policy

    def _turn(self, learner: Learner, seat: int, start: int, length: int) -> Iterator[int]:
        """Yield the turn's steps so far, after each update."""
        ways = list(learner.arrays)
        total = self.pace.total
        way = ways[-1] if start // self.pace.turn % 3 == 2 else ways[0]
        arena = self._arena(seat, "turn", start)
        trainee = self._revive(learner, way, arena)
        steps = 0
        opening_work = 0.0
        while steps < length:
            done = (start + steps) / total
            before = arena.spent
            if isinstance(trainee, EpisodeLearner):
                model: PPO = trainee.learn(done)
            elif learner.opens and done > HEAD_START and opening_work < OPENING_SHARE * before:
                model = trainee.learn_opening(done)
                opening_work += arena.spent - before
            else:
                model = trainee.learn_rounds(done)
            steps += model.n_steps * model.n_envs
            learner.policies[way] = trainee.policy
            learner.statistics = dict(model.logger.name_to_value)
            yield steps
        learner.arrays[way] = trainee.arrays()
        if way != ways[0] and seat == learner.seats[-1]:
            _compare_ways(learner, arena, (start + length) / total)

    def _revive(self, learner: Learner, way: str, arena: Arena) -> OneStepLearner | EpisodeLearner:
        saved = learner.arrays.get(way)
        rate = PPOAdversary.learning_rate
        if way == WHOLE_EPISODES:
            return EpisodeLearner(arena, self.pace.auctions, rate, shows_memory=False, saved=saved)
        return OneStepLearner(
            arena,
            self.pace.sizes,
            rate,
            _FOR_SELF_PLAY if self.is_self_play else FOR_A_BEST_RESPONSE,
            opens=learner.opens,
            plays_on=self.is_self_play or bool(arena.scenario.rounds),
            saved=saved,
        )

    def _arena(self, seat: int, purpose: str, step: int, allowance: float = np.inf) -> Arena:
        """Return an arena with a seed of its own, in which the rivals play as they do now."""
        rivals = {other: policy for other, policy in self.profile.items() if other != seat}
        setting = dataclasses.replace(self._setting, profile=rivals)
        game = setting.game(dataclasses.replace(self._target, seats=(seat,)))
        arena = setting.arena(game, f"training: {purpose} at {step}", allowance)
        arena.cut_long_episodes()
        return arena


def _compare_ways(learner: Learner, arena: Arena, done: float) -> None:
    """Play both ways on the same episodes, and settle which leads and which go on."""
    suited, second = learner.arrays
    episodes = arena.start(_COMPARED_EPISODES)
    twin = amounts(arena, episodes, None)
    weights = arena.weights(episodes)
    gains = {
        way: paired_gain(arena, arena.game.seat(policy), episodes, twin).gain * weights
        for way, policy in learner.policies.items()
    }
    challenger = second if learner.leader == suited else suited
    lead = Sample(gains[challenger] - gains[learner.leader])
    if lead.mean > _SURE * lead.standard_error:
        learner.leader, challenger = challenger, learner.leader
    fails_trial = challenger == second and not is_promising(
        Sample(gains[second]), gains[suited].mean()
    )
    if done >= _DECIDED or (done >= _ON_TRIAL and fails_trial):
        del learner.arrays[challenger], learner.policies[challenger]
