"""One adversary's part in an audit: its controls, its search, the choice and the test."""

from dataclasses import dataclass
from typing import Any

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.phases import truthful_playbook
from vim_agents.adversaries.ppo import PPOAdversary
from vim_agents.adversaries.race import Standing, changes_nothing, race
from vim_agents.adversaries.scripted import ScriptedAdversary
from vim_agents.auditing import control
from vim_agents.auditing.evaluation import Evaluation, evaluate
from vim_agents.auditing.jobs import Stages
from vim_agents.auditing.lineup import Entrant
from vim_agents.auditing.results import AdversaryResult
from vim_agents.auditing.setting import Question, Setting
from vim_agents.learning.frozen import freeze
from vim_agents.learning.policy_files import Rule
from vim_env.base.errors import InputError
from vim_env.base.records import Progress
from vim_env.probability.intervals import Sample


@dataclass(frozen=True)
class Finding:
    result: AdversaryResult
    evaluation: Evaluation
    control_shares: dict[str, float]
    """By the lie for which a bonus was planted."""
    must_be_precise: bool
    loss: float
    """By how much a built-in search ended below its twin, which shows a search that failed."""


@dataclass(frozen=True)
class Search:
    """A `screen` is a first, short try, on seeds of its own, that can only convict."""

    setting: Setting
    question: Question
    entrant: Entrant
    replay: bool = False
    screen: bool = False

    @property
    def steps(self) -> float:
        return sum(self._stages().values())

    @property
    def needs_torch(self) -> bool:
        """Whether it learns, or may run a user's model or draw from the global generators."""
        plain = self.entrant.is_portable and self.setting.has_saved_profile
        return isinstance(self.entrant.adversary, PPOAdversary) or not plain

    def __call__(self, progress: Progress) -> Finding:
        setting, kind = self.setting, self.entrant.name
        game, stages = setting.game(self.question), Stages(self._stages(), progress)

        def arena(stage: str, played: Game = game) -> Arena:
            name = f"{kind} {stage}{' screen' * self.screen}"
            return setting.arena(played, name, *stages.enter(stage, f"{kind} {stage}"))

        shares = self._controls(game, arena)
        searched = arena("search")
        policies = (
            self.entrant.adversary.search(searched)
            if game.liars or not self.entrant.is_builtin
            else [truthful_playbook(searched)]
        )
        if not isinstance(policies, list | tuple) or not policies:
            raise InputError(f"The {kind} adversary's search must return a list of policies.")
        seated = [game.seat(each) for each in policies]
        must_be_precise = (self.entrant.is_builtin or self.replay) and not self.screen
        precision = self.question.precision if must_be_precise else None
        choosing = arena("choice")
        standings = race(choosing, seated, 1.0)
        if precision and len(seated) > 1 and _is_blurred(standings[0].gains, precision):
            standings = race(choosing, seated, 1 + setting.budget.test / choosing.allowance)
        chosen = self._choose(choosing, standings)
        tested = evaluate(setting, arena("test"), seated[chosen.position], chosen.gains, precision)

        loss = -tested.gain.mean if self.entrant.is_builtin else 0.0
        if isinstance(self.entrant.adversary, PPOAdversary) and game.has_memory:
            # The other learner's policy, if it was chosen, must not hide that this one failed.
            main = next(each.gains for each in standings if each.position == 0)
            loss = max(loss, -main.mean - 3 * main.standard_error)
        result = AdversaryResult(
            kind,
            tested.gain.mean,
            tested.gain.low,
            tested.gain.high,
            tested.episodes,
            tested.changed_episodes,
            tested.proves(setting.tolerance),
            searched.curve,
            _keepable(game, policies[chosen.position]),
        )
        return Finding(result, tested, shares, must_be_precise, loss)

    def _stages(self) -> dict[str, float]:
        budget, stages = self.setting.budget, {"search": self.setting.budget.search}
        if isinstance(self.entrant.adversary, PPOAdversary):
            stages = {
                "control": budget.control,
                "set-up control": budget.control,
                "search": budget.ppo,
            }
        return stages | {"choice": budget.choose, "test": budget.test}

    def _controls(self, game: Game, arena: Any) -> dict[str, float]:
        """Return the share of each planted bonus that PPO finds, by the lie that earns it."""
        learner, shares = self.entrant.adversary, dict[str, float]()
        if not isinstance(learner, PPOAdversary) or not game.liars:
            return shares
        if not game.is_ring:
            planted = arena("control", control.with_bonus(game))
            policy = learner.learn_one_step(planted, planted.allowance)
            shares["a lie"] = control.share_of_bonus(planted, policy)
        if game.is_ring or game.has_memory:
            planted = arena("set-up control", control.with_set_up_bonus(game))
            policy = learner.learn_episodes(planted, planted.allowance)[0]
            lie = "a lie that takes several rounds to set up" if game.has_memory else "a lie"
            shares[lie] = control.share_of_set_up_bonus(planted, policy)
        return shares

    def _choose(self, arena: Arena, standings: list[Standing]) -> Standing:
        """Where every script surely loses, the best of them is one that changes nothing."""
        best = standings[0]
        loses = best.gains.mean + 3 * best.gains.standard_error < 0
        if loses and isinstance(self.entrant.adversary, ScriptedAdversary):
            return next((each for each in standings if changes_nothing(arena, each.gains)), best)
        return best


def _is_blurred(leader: Sample, precision: float) -> bool:
    """Whether a race was too noisy, for this stake, to have told a gain from a loss."""
    return leader.standard_error > max(precision / 3, leader.mean / 6)


def _keepable(game: Game, policy: Any) -> Any:
    if isinstance(policy, Rule):
        return freeze(policy, game.scenario, game.seats, game.information, ring=game.is_ring)
    return policy
