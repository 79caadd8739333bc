"""What the seats have when they do not deviate, on average and by type."""

import dataclasses
from dataclasses import dataclass

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.pipeline.parts import Stages
from vim_agents.auditing.setting import Setting, Target
from vim_agents.auditing.statistics.by_type import weakest_type
from vim_agents.auditing.statistics.doubts import Stake
from vim_agents.auditing.statistics.evaluation import ByStratum, even_batch
from vim_env.analysis.by_type import WeakestType
from vim_env.analysis.thresholds import FEWEST_EPISODES
from vim_env.base.arrays import Floats
from vim_env.base.records import Progress
from vim_env.probability.intervals import Sample


@dataclass(frozen=True)
class BaselineFigures:
    stake: Stake
    truthful_utility: float
    """When everyone tells the truth. The other figures are of the profile, if there is one."""
    by_type: Floats  # by stratum
    weakest_type: WeakestType | None
    """None for a ring. A bidder who has no θ has the one type 0."""


@dataclass(frozen=True)
class Baseline:
    setting: Setting
    target: Target
    precision: bool = False
    """Whether the weakest type's utility must be measured as closely as a pass asks."""

    @property
    def needs_torch(self) -> bool:
        return not self.setting.has_saved_profile

    @property
    def steps(self) -> float:
        return 1.25 * self.setting.budget.baseline

    def __call__(self, progress: Progress) -> BaselineFigures:
        setting = self.setting
        steps = self.setting.budget.baseline
        stages = Stages({"truth": steps, "weakest type": steps / 4}, progress)
        game = setting.game(self.target)
        truthful = dataclasses.replace(game, rivals=None, baseline=None)
        stake, by_type = _stake(setting.arena(truthful, "truth", *stages.enter("truth")))
        utility = stake.utility
        weakest = None
        if setting.profile:
            stake, by_type = _stake(setting.arena(game, "baseline", steps))
        if not game.is_ring:
            arena = setting.arena(game, "weakest type", *stages.enter("weakest type"))
            weakest = weakest_type(setting, arena, by_type, self.precision and stake.precision)
        return BaselineFigures(stake, utility, by_type, weakest)


def _stake(arena: Arena) -> tuple[Stake, Floats]:
    utility = Sample()
    won = Sample()
    by_type = ByStratum()
    while utility.count < FEWEST_EPISODES or arena.progress < 1:
        episodes = arena.start(even_batch(arena))
        totals = arena.play_out(episodes.copy(), arena.game.baseline)
        weights = arena.weights(episodes)
        utility.add(arena.summed(totals.utility) * weights)
        won.add(arena.summed(totals.value) * weights)
        by_type.add(arena, episodes, arena.summed(totals.utility))
    return Stake.of(arena.scenario, utility.mean, won.mean), by_type.means
