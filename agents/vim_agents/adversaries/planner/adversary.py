"""The planner as an adversary: it breeds schedules, and then sweeps for as long as it can pay."""

from dataclasses import dataclass

import numpy as np

from vim_agents.adversaries.arena import Arena, Footing
from vim_agents.adversaries.curve import LearningCurve
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.menus.probing import player_for, probe
from vim_agents.adversaries.planner import breeding
from vim_agents.adversaries.planner.backward_pass import Sweep
from vim_agents.adversaries.planner.menu_env import Simulator
from vim_agents.adversaries.planner.opening import opened
from vim_agents.adversaries.planner.plan import Plan
from vim_agents.adversaries.planner.trees import Forest

_HORIZONS = 2.5  # Each round up to here has its own tree. A twelfth of the weight lies beyond.
_FEWEST_EPISODES = 512  # in a sweep; with fewer, a tree mostly fits noise
_MOST_SWEEPS = 6
_MOST_BYTES = 250e6  # of the states that a sweep keeps
_BREEDING, _OPENING = 5, 3  # episodes that each plays at a time, for one of a sweep's


@dataclass(frozen=True)
class PlannerAdversary:
    kind = "planner"

    def search(self, arena: Arena) -> list[Plan]:
        """Return the plan after each stage, since a sweep can also make it worse."""
        simulator, curve = Simulator(arena, probe(arena)), LearningCurve(arena)
        rounds, plans = arena.rounds(_HORIZONS), list[Plan]()
        sweeps, episodes = _sizes(simulator, rounds)
        opening = _opening_episodes(simulator) * episodes
        schedules = breeding.breed(simulator, _BREEDING * episodes, rounds)
        lines = np.maximum(schedules.lines(rounds + 1)[:, 0], 0)
        plan = simulator.plan([Forest.leaf(line) for line in lines.tolist()])
        while True:
            plans.append(plan := opened(simulator, plan, opening, rounds))
            curve.add(plan)
            if len(plans) > sweeps or curve.is_enough:
                break
            plan = Sweep(simulator, episodes, rounds)(plan, schedules)
        if arena.game.has_memory:  # Else the other adversaries, which are quieter, are enough.
            # The menu may be too coarse to match a good profile, but it does hold the truth.
            loss = 0.0 if arena.game.baseline else -curve.latest.mean
            arena.footing = Footing(sweeps * episodes, loss - 3 * curve.latest.standard_error)
        return plans[::-1]


def truthful_plan(arena: Arena) -> Plan:
    return Plan.steady(player_for(arena))


def planner_effort(game: Game) -> float:
    """Return the share of its budget that the planner needs.

    Each round has its own tree, so the need grows with the horizon. Without memory, the other
    adversaries find a single lie more finely, and it is needed only for lies that go together.
    """
    by_horizon = float(np.clip(game.scenario.horizon / 50, 0.35, 1.5))
    return by_horizon * (1.0 if game.has_memory else 0.4)


def _opening_episodes(simulator: Simulator) -> int:
    """For each of a sweep's. Where first reports matter, they are shared among all the moves."""
    return _OPENING * (4 if simulator.opens else 1)


def _sizes(simulator: Simulator, rounds: int) -> tuple[int, int]:
    """Return how many sweeps the budget pays for, and of how many episodes."""
    arena, one = simulator.arena, simulator.start(1)
    each = Sweep.steps(simulator) + _opening_episodes(simulator) * simulator.steps
    bred = _BREEDING * breeding.EFFORT * simulator.steps / each  # in sweeps
    affordable = max(planner_effort(arena.game) * arena.allowance - arena.spent, 1) / (
        each * rounds
    )
    most = _MOST_SWEEPS if arena.game.has_past else 2
    sweeps = int(np.clip(np.log2(affordable / _FEWEST_EPISODES), 1, most))
    row = sum(array.nbytes for array in (*one.position.episodes, one.position.state, one.diaries))
    episodes = min(
        max(affordable / (sweeps + bred), _FEWEST_EPISODES), _MOST_BYTES / (row * rounds)
    )
    return sweeps, max(int(episodes), _FEWEST_EPISODES // 4)
