"""One adversary's part in an audit: its search, the choice, the test and its control."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from vim_agents.adversaries.arena import Arena, SearchQuality
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.planner.adversary import PlannerAdversary, truthful_plan
from vim_agents.adversaries.ppo.adversary import PPOAdversary
from vim_agents.adversaries.race import changes_nothing, race
from vim_agents.adversaries.scripted.adversary import ScriptedAdversary, crowding
from vim_agents.auditing.bidder_results import AdversaryResult
from vim_agents.auditing.budgets import Budget
from vim_agents.auditing.lineup import NamedAdversary
from vim_agents.auditing.pipeline.control import run_control
from vim_agents.auditing.pipeline.parts import Stages
from vim_agents.auditing.setting import Setting, Target
from vim_agents.auditing.statistics.doubts import Control
from vim_agents.auditing.statistics.evaluation import Evaluation, evaluate
from vim_agents.saved_policies.files import Savable
from vim_agents.saved_policies.frozen import freeze
from vim_env.base.errors import InputError
from vim_env.base.records import Progress
from vim_env.probability.intervals import Sample


@dataclass(frozen=True)
class Finding:
    result: AdversaryResult
    evaluation: Evaluation
    control: Control | None
    must_be_precise: bool
    loss: float
    """By how much a search that a pass rests on ended below its twin, which shows it failed."""
    quality: SearchQuality | None


@dataclass(frozen=True)
class AdversaryJob:
    """A `screen` is a first, short try, on seeds of its own, that can only convict."""

    setting: Setting
    target: Target
    named: NamedAdversary
    screen: bool = False

    @property
    def steps(self) -> float:
        return sum(self._stages().values())

    @property
    def budget(self) -> Budget:
        if self.target.has_little_to_find and self.named.is_builtin:
            return self.setting.budget.with_brief_searches()
        return self.setting.budget

    @property
    def needs_torch(self) -> bool:
        """Whether it learns, or may run a user's model or draw from the global generators."""
        plain = self.named.is_portable and self.setting.has_saved_profile
        return isinstance(self.named.adversary, PPOAdversary) or not plain

    def __call__(self, progress: Progress) -> Finding | None:
        """Return None if a screen finds nothing that is worth a test."""
        setting = self.setting
        kind = self.named.name
        game = setting.game(self.target)
        stages = Stages(self._stages(), progress)

        def arena(stage: str, played: Game = game) -> Arena:
            name = f"{kind} {stage} screen" if self.screen else f"{kind} {stage}"
            made = setting.arena(played, name, *stages.enter(stage, kind))
            if self.named.is_builtin and stage != "test":
                made.cut_long_episodes()
            return made

        searched = arena("search")
        searched.enough = setting.tolerance.amount if setting.fail_fast else None
        policies = self._search(searched)
        must_be_precise = (self.named.is_builtin or setting.replay) and not self.screen
        precision = self.target.precision if must_be_precise else None
        policy, chosen_on = self._choose(arena("choice"), policies, precision)
        promising = (
            chosen_on and chosen_on.mean - 2 * chosen_on.standard_error > setting.tolerance.amount
        )
        if self.screen and not promising:
            return None
        tested = evaluate(setting, arena("test"), game.seat(policy), chosen_on, precision)
        proven = tested.proves(setting.tolerance.amount)
        control = None
        if not (proven and setting.fail_fast):
            control = run_control(self.named.adversary, game, partial(arena, "control"))

        # With memory a pass rests on the planner, which is judged by its control and its quality.
        is_planner = isinstance(self.named.adversary, PlannerAdversary)
        is_relied_on = self.named.is_builtin and not (is_planner or game.has_memory)
        loss = -tested.gain.mean if is_relied_on else 0.0
        result = AdversaryResult(
            kind,
            tested.gain.mean,
            tested.gain.low,
            tested.gain.high,
            tested.episodes,
            tested.changed_episodes,
            proven,
            searched.curve,
            _keepable(game, policy),
        )
        return Finding(result, tested, control, must_be_precise, loss, searched.quality)

    def _stages(self) -> dict[str, float]:
        budget = self.budget
        adversary = self.named.adversary
        search = budget.search
        controls = {}
        if isinstance(adversary, PPOAdversary):
            search = budget.ppo
            controls = {"control": budget.control}
        elif isinstance(adversary, PlannerAdversary):
            search = budget.plan
            controls = {"control": budget.control}
        elif isinstance(adversary, ScriptedAdversary):
            search *= crowding(self.setting.scenario)
        return {"search": search, "choice": budget.choose, "test": budget.test, **controls}

    def _search(self, arena: Arena) -> list[Any]:
        if self.named.is_builtin and not arena.game.liars:
            return [truthful_plan(arena)]
        policies = self.named.adversary.search(arena)
        if not isinstance(policies, list | tuple) or not policies:
            raise InputError(
                f"The {self.named.name} adversary's search must return a list of policies."
            )
        beats_a_profile = self.named.is_builtin and arena.game.baseline
        return [*policies, truthful_plan(arena)] if beats_a_profile else list(policies)

    def _choose(
        self, arena: Arena, policies: list[Any], precision: float | None
    ) -> tuple[Any, Sample | None]:
        """Return the policy to test, with its gains so far; or the truth, with None."""
        ranked = race(arena, policies, 1.0)
        is_close = precision and len(policies) > 1 and _is_blurred(ranked[0].gains, precision)
        if is_close and not arena.game.has_little_to_find:
            ranked = race(arena, policies, 1 + self.setting.budget.test / arena.allowance)
        best = ranked[0]
        is_ppo = isinstance(self.named.adversary, PPOAdversary)
        # Without memory a pass rests on PPO, so a loss of its own must be measured.
        may_give_up = self.named.is_builtin and (arena.game.has_memory or not is_ppo)
        surely_loses = best.gains.mean + 3 * best.gains.standard_error < 0
        if may_give_up and surely_loses and not arena.game.baseline:
            return truthful_plan(arena), None
        # Where no single lie paid and rounds stand alone, a pass rests on that and not on a search.
        needs_no_search = arena.game.has_little_to_find and not arena.game.baseline
        shows_no_gain = best.gains.mean <= self.setting.tolerance.amount
        if self.named.is_builtin and needs_no_search and shows_no_gain:
            return truthful_plan(arena), None
        if is_ppo and best.gains.mean < 0:  # One that changes nothing is ranked last, yet beats it.
            best = next((each for each in ranked if changes_nothing(arena, each.gains)), best)
        return best.policy, best.gains


def _is_blurred(leader: Sample, precision: float) -> bool:
    """Whether a race was too noisy, for this stake, to have told a gain from a loss."""
    return leader.standard_error > max(precision / 3, leader.mean / 6)


def _keepable(game: Game, policy: Any) -> Any:
    if isinstance(policy, Savable):
        return freeze(policy, game.scenario, game.seats, game.information, ring=game.is_ring)
    return policy
