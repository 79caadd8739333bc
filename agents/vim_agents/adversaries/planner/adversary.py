"""The planner as an adversary: it breeds schedules, and then improves a plan in backward passes."""

from dataclasses import dataclass

import numpy as np

from vim_agents.adversaries.arena import Arena, SearchQuality
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.learning_curve import LearningCurve
from vim_agents.adversaries.menus.probing import player_for, probe
from vim_agents.adversaries.planner import breeding
from vim_agents.adversaries.planner.backward_pass import BackwardPass
from vim_agents.adversaries.planner.menu_play import MenuPlay
from vim_agents.adversaries.planner.opening import opened
from vim_agents.adversaries.planner.plan import Plan
from vim_agents.adversaries.planner.trees import Forest
from vim_env.analysis.thresholds import SHORTFALL_STANDARD_ERRORS

_HORIZONS = 2.5  # Each round up to here has its own tree. A twelfth of the weight lies beyond.
_HORIZONS_WITHOUT_MEMORY = 1.5  # With no calendar to follow, one tree serves sooner for all rounds.
_FEWEST_EPISODES = 512  # in a pass; with fewer, a tree mostly fits noise
_MOST_PASSES = 6  # Beyond this, a budget buys larger passes.
_MOST_BYTES = 250e6  # of the states that a pass keeps
_BREEDING, _OPENING = 5, 3  # episodes that each plays at a time, for one of a pass's


@dataclass(frozen=True)
class PlannerAdversary:
    kind = "planner"

    def search(self, arena: Arena) -> list[Plan]:
        """Return the plan after each stage, since a pass can also make it worse."""
        play, curve = MenuPlay(arena, probe(arena)), LearningCurve(arena)
        horizons = _HORIZONS if arena.game.has_memory else _HORIZONS_WITHOUT_MEMORY
        rounds, plans, last = arena.rounds(horizons), list[Plan](), arena.scenario.rounds
        # The end is like no other round.
        rounds = last if last and last <= arena.rounds(2 * _HORIZONS) else rounds
        passes, episodes = _sizes(play, rounds)
        opening = _opening_episodes(play) * episodes
        schedules = breeding.breed(play, _BREEDING * episodes, rounds)
        lines = np.maximum(schedules.lines(rounds + 1)[:, 0], 0)
        plan = play.plan([Forest.leaf(line) for line in lines.tolist()])
        while True:
            plans.append(plan := opened(play, plan, opening, rounds))
            curve.add(plan)
            if len(plans) > passes or curve.is_enough:
                break
            plan = BackwardPass(play, episodes, rounds)(plan, schedules)
        if arena.game.has_memory:  # Else the other adversaries, which are quieter, are enough.
            # The menu may be too coarse to match a good profile, but it does hold the truth.
            loss = 0.0 if arena.game.baseline else -curve.latest.mean
            arena.quality = SearchQuality(
                passes * episodes, loss - SHORTFALL_STANDARD_ERRORS * curve.latest.standard_error
            )
        return plans[::-1]


def truthful_plan(arena: Arena) -> Plan:
    return Plan.steady(player_for(arena))


def planner_effort(game: Game) -> float:
    """Return the share of its budget that the planner needs.

    Each round has its own tree, so the need grows with the horizon. Without memory, the other
    adversaries find a single lie more finely, and it is needed only for lies that go together.
    """
    by_horizon = float(np.clip(game.scenario.horizon / 50, 0.35, 1.5))
    return by_horizon * (1.0 if game.has_memory else 0.1 if game.is_one_shot else 0.25)


def _opening_episodes(play: MenuPlay) -> int:
    """For each of a pass's. Where first reports matter, they are shared among all the moves."""
    return _OPENING * (4 if play.opens else 1)


def _sizes(play: MenuPlay, rounds: int) -> tuple[int, int]:
    """Return how many passes the budget pays for, and of how many episodes."""
    arena, one = play.arena, play.start(1)
    each = BackwardPass.steps(play) + _opening_episodes(play) * play.steps
    bred = _BREEDING * breeding.EFFORT * play.steps / each  # in passes
    affordable = max(planner_effort(arena.game) * arena.allowance - arena.spent, 1) / (
        each * rounds
    )
    most = _MOST_PASSES if arena.game.has_past else 2
    passes = int(np.clip(np.log2(affordable / _FEWEST_EPISODES), 1, most))
    row = sum(array.nbytes for array in (*one.position.episodes, one.position.state, one.diaries))
    episodes = min(
        max(affordable / (passes + bred), _FEWEST_EPISODES), _MOST_BYTES / (row * rounds)
    )
    return passes, max(int(episodes), _FEWEST_EPISODES // 4)
