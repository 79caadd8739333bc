"""How long an audit will take, from a moment's timing of this machine and this mechanism.

The clock serves this announcement alone, and no result depends on it.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.planner.adversary import planner_effort
from vim_agents.adversaries.scripted.adversary import crowding
from vim_agents.auditing.setting import Setting, Target
from vim_agents.auditing.statistics import rare_draws

FORECAST = "This takes"
"""How the stage begins in which `progress` is told of the time."""

_FEW_ROWS = 16

# Fitted to whole audits, which `scripts/benchmarks/forecasts.py` times beside their forecasts.
_START_STEPS = 15e6  # for loading torch and the compiled kernels
_STEP_WORK = 0.0031  # One step of learning is this much of `Pace.arithmetic`.
_FEWEST_PLAYED = 65_000  # episodes
_BATCHES = 150  # for each round of an episode
_WIDENED = 5  # intervals allow for rare draws: those of three adversaries and of two types
_LONGEST = 30  # For one measure, a lie and its twin play so many horizons of small batches.


class Pace(NamedTuple):
    """In seconds of processor time."""

    arithmetic: float  # a fixed piece of work like a learner's
    row: float  # one round of one episode, in a large batch
    batch: float  # one round of a batch, however small
    rounds: float  # not a time: how many a truthful episode is played for, on average


def forecast(setting: Setting, targets: list[Target]) -> str:
    seconds = seconds_for(setting, targets[0]) * len(targets)
    or_less = ", or less if a lie pays" * setting.fail_fast
    text = (
        f"{max(round(seconds, -1), 10):.0f} seconds"
        if seconds < 115
        else f"{seconds / 60:.0f} minutes"
    )
    return f"{FORECAST} about {text} of processor time{or_less}."


def pace_of(arena: Arena) -> Pace:
    def seconds(work: Callable[[], object], times: int) -> float:
        work()  # It may have to be compiled or loaded.
        start = time.process_time()
        for _ in range(times):
            work()
        return (time.process_time() - start) / times

    signal, weights = np.ones((512, 64), np.float32), np.ones((64, 64), np.float32)
    arithmetic = seconds(lambda: np.maximum(signal @ weights, 0).sum(axis=0), 400)
    few, many = arena.start(_FEW_ROWS), arena.start(arena.batch_size // 2)
    arena.step(few), arena.step(many)
    batch = seconds(lambda: arena.step(few), 40)
    row = seconds(lambda: arena.step(many), 8) / many.size
    return Pace(arithmetic, row, batch, arena.play_out(arena.start(64), None).rounds / 64)


def seconds_for(setting: Setting, target: Target) -> float:
    """Add up the learners' arithmetic, the rounds that are played, and the batches they come in."""
    game, budget = setting.game(target), setting.budget
    arena, horizon = setting.arena(game, "forecast", np.inf), game.scenario.horizon
    pace, planning = pace_of(arena), planner_effort(game) * budget.plan
    ppo = budget.ppo * (1.0 if game.has_memory or game.is_ring else game.effort)
    learning = ppo + budget.control + planning / 2 + _START_STEPS
    scripts = budget.search * game.effort * crowding(game.scenario)
    paid_for = scripts + planning / 2 + ppo / 4 + budget.test + budget.exact / 2
    # Tests and baselines play their fewest episodes, however long those are.
    rows = paid_for / arena.round_steps + _FEWEST_PLAYED * (pace.rounds + horizon)
    held = _WIDENED * rare_draws.count_episodes(arena)
    rows += held * 2 * pace.rounds
    batches = _BATCHES * max(pace.rounds, horizon) + bool(held) * _WIDENED * _LONGEST * horizon
    seconds = learning * _STEP_WORK * pace.arithmetic + rows * pace.row + batches * pace.batch
    last = game.scenario.rounds  # A short game spends its steps on openings, which take less time.
    return seconds * (max(last / (last + 6), 0.4) if last else 1.0)
