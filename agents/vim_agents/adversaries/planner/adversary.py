"""Search for a lie that may need a long set-up, within a budget of simulated steps.

The search has three stages. First it breeds schedules, which are fixed sequences of moves. The best
one becomes the first plan, where a plan is a decision tree for each round. Then each backward pass
improves the plan by dynamic programming, from the last round to the first. After each of those
stages, the plan's first report is chosen anew.

This module runs those stages, and divides the budget among them. A horizon is the discounted length
of an episode: 1 / (1 − δ) rounds, if there is no last round.
"""

from dataclasses import dataclass

import numpy as np

from vim_agents.adversaries import kinds
from vim_agents.adversaries.arena import Arena, SearchQuality
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.learning_curve import LearningCurve
from vim_agents.adversaries.menus.probing import player_for, probe
from vim_agents.adversaries.planner import breeding
from vim_agents.adversaries.planner.backward_pass import BackwardPass
from vim_agents.adversaries.planner.menu_play import MenuPlay
from vim_agents.adversaries.planner.opening import with_best_first_report
from vim_agents.adversaries.planner.plan import Plan
from vim_agents.adversaries.planner.trees import Forest
from vim_env.analysis.thresholds import SHORTFALL_STANDARD_ERRORS

_HORIZONS = 2.5
"""Each round within so many horizons has its own tree. A twelfth of the weight lies beyond them."""
_HORIZONS_WITHOUT_MEMORY = 1.5
"""A mechanism without memory has no calendar, so one tree can serve for all rounds sooner."""
_FEWEST_EPISODES = 512
"""With fewer episodes in a backward pass, a tree mostly fits noise."""
_MOST_PASSES = 6
"""A budget that would pay for more passes buys larger ones."""
_MOST_BYTES = 250e6
"""The most storage for the states that one pass keeps."""
_BREEDING_EPISODES = 5
"""Episodes in the first generation of schedules, per episode of a backward pass."""
_OPENING_EPISODES = 3
"""Episodes used to choose the first report, per episode of a backward pass."""


@dataclass(frozen=True)
class PlannerAdversary:
    kind = kinds.PLANNER

    def search(self, arena: Arena) -> list[Plan]:
        """Return the plan after each stage, the latest first, since a pass can also do harm."""
        play = MenuPlay(arena, probe(arena))
        curve = LearningCurve(arena)
        rounds = _rounds_to_plan(arena)
        passes, episodes = _passes_and_episodes(play, rounds)
        opening_episodes = _opening_episodes(play) * episodes

        schedules = breeding.breed(play, _BREEDING_EPISODES * episodes, rounds)
        # Where the best schedule leaves the move free, the first plan tells the truth (line 0).
        best_schedule = np.maximum(schedules.lines(rounds + 1)[:, 0], 0)
        plan = play.plan([Forest.leaf(line) for line in best_schedule.tolist()])
        plans: list[Plan] = []
        while True:
            plan = with_best_first_report(play, plan, opening_episodes, rounds)
            plans.append(plan)
            curve.add(plan)
            if len(plans) > passes or curve.is_enough:
                break
            plan = BackwardPass(play, episodes, rounds)(plan, schedules)

        # Against a mechanism with memory, a pass rests on the planner, so it must show that it did
        # not go astray. Its menu holds the truth, so it should never end far below the truth. It
        # may well end below a profile of given policies, which the menu may be too coarse to match.
        if arena.game.has_memory:
            loss = 0.0 if arena.game.baseline else -curve.latest.mean
            sure_loss = loss - SHORTFALL_STANDARD_ERRORS * curve.latest.standard_error
            arena.quality = SearchQuality(passes * episodes, sure_loss)
        return plans[::-1]


def truthful_plan(arena: Arena) -> Plan:
    return Plan.steady(player_for(arena))


def planner_effort(game: Game) -> float:
    """Return the share of its budget that the planner needs.

    Each round has its own tree, so the need grows with the horizon. If the mechanism has no memory,
    the other adversaries find a single lie more finely. The planner is then needed only for lies
    that work together.
    """
    by_horizon = float(np.clip(game.scenario.horizon / 50, 0.35, 1.5))
    if game.has_memory:
        return by_horizon
    return by_horizon * (0.1 if game.is_one_shot else 0.25)


def _rounds_to_plan(arena: Arena) -> int:
    """Return how many rounds get a tree of their own."""
    last_round = arena.scenario.rounds
    if last_round and last_round <= arena.rounds(2 * _HORIZONS):
        return last_round  # The best play changes near the end, so plan right up to it.
    return arena.rounds(_HORIZONS if arena.game.has_memory else _HORIZONS_WITHOUT_MEMORY)


def _opening_episodes(play: MenuPlay) -> int:
    """Return the episodes used to choose the first report, per episode of a backward pass.

    If the first report matters, more are needed, since they are shared among all the moves.
    """
    return _OPENING_EPISODES * (4 if play.first_report_matters else 1)


def _passes_and_episodes(play: MenuPlay, rounds: int) -> tuple[int, int]:
    """Return how many backward passes the budget pays for, and how many episodes each has."""
    arena = play.arena
    sample = play.start(1)
    steps_per_round = BackwardPass.steps(play) + _opening_episodes(play) * play.steps
    breeding_in_passes = _BREEDING_EPISODES * breeding.EFFORT * play.steps / steps_per_round
    budget = max(planner_effort(arena.game) * arena.allowance - arena.spent, 1)
    episodes_in_all = budget / (steps_per_round * rounds)

    most_passes = _MOST_PASSES if arena.game.has_past else 2
    passes = int(np.clip(np.log2(episodes_in_all / _FEWEST_EPISODES), 1, most_passes))
    episodes = max(episodes_in_all / (passes + breeding_in_passes), _FEWEST_EPISODES)

    arrays = *sample.position.episodes, sample.position.state, sample.diaries
    bytes_per_episode = rounds * sum(array.nbytes for array in arrays)
    episodes = min(episodes, _MOST_BYTES / bytes_per_episode)
    return passes, max(int(episodes), _FEWEST_EPISODES // 4)
