"""How long an audit will take, from timing a small piece of its real work.

The piece is a lie and its twin, with their entry fees and any rivals' policies. Each part of the
audit gets a forecast from that pace and its budget, and the sum is corrected as the parts run. The
clock serves these announcements alone, and no result depends on it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.planner.adversary import PlannerAdversary, planner_effort
from vim_agents.adversaries.ppo.adversary import PPOAdversary
from vim_agents.adversaries.scripted.adversary import crowding, scripts_effort
from vim_agents.adversaries.scripted.script import Script
from vim_agents.auditing.pipeline.adversary_job import AdversaryJob
from vim_agents.auditing.pipeline.exact import Exact
from vim_agents.auditing.setting import Setting, Target
from vim_agents.auditing.statistics import rare_draws
from vim_env.analysis.thresholds import FEWEST_EPISODES
from vim_env.base.arrays import Floats, Floats32
from vim_env.base.jit import working_seconds
from vim_env.policies.deviations import Deviation, start_of

FORECAST = "This takes"
"""How each stage begins in which `progress` is told of the time."""

_SHADING = Script(first_shift=0.1, later_shift=-0.05)
_FEW_EPISODES = 16
_TIMED_ROUNDS = 10
_SECONDS_OF_TIMING = 0.04  # The timed batch grows until it takes this long.
_WORTH_CORRECTING = 1.5  # A forecast is announced again once it has moved by this factor.
_TRUST = 0.15  # The first forecast counts as much as the timing of this share of the audit.

# Fitted to whole audits. `scripts/benchmarks/forecasts.py` times others beside their forecasts.
_START_STEPS = 15e6  # of learning, for loading torch and the compiled kernels
_STEP_WORK = 0.0031  # One step of learning is this much of `Pace.arithmetic`.
# A search plays about so many batches for each round of a horizon.
_PPO_BATCHES = 800
_OTHER_BATCHES = 300
_FEWEST_PPO_ROUNDS = 2.5e6  # Its least number of updates plays these, whatever they cost.
_LONGEST = 30  # To measure rare draws, a lie and its twin play so many horizons of small batches.


class Pace(NamedTuple):
    """In seconds of processor time."""

    arithmetic: float  # a fixed piece of work like a learner's
    step: float  # one step of a budget, in a large batch
    episode: float  # one episode of a lie and its twin, likewise
    batch: float  # one round of a batch, however small


def pace_of(arena: Arena) -> Pace:
    signal = np.ones((512, 64), np.float32)
    weights = np.ones((64, 64), np.float32)
    start = working_seconds()
    for _ in range(400):
        np.maximum(signal @ weights, 0).sum(axis=0)
    arithmetic = (working_seconds() - start) / 400

    lie = arena.game.seat(_shade_all if arena.game.is_ring else _SHADING)
    spent = arena.spent
    played = [arena.play_out(arena.start(_FEW_EPISODES), x) for x in (lie, arena.game.baseline)]
    rounds_of_pair = sum(totals.rounds for totals in played) / _FEW_EPISODES
    steps_of_pair = (arena.spent - spent) / _FEW_EPISODES

    # A small batch shows the cost of a call, and a large one what each further episode adds.
    small = large = _time_steps(arena, lie, _FEW_EPISODES)
    size = _FEW_EPISODES
    while size == _FEW_EPISODES or (large.sum() < _SECONDS_OF_TIMING and size < arena.batch_size):
        size = min(4 * size, arena.batch_size)
        large = _time_steps(arena, lie, size)
    by_step = np.maximum(large - small, large / 4) / (size - _FEW_EPISODES)
    one_round = float(by_step[1:].mean())
    episode = 2 * float(by_step[0]) + rounds_of_pair * one_round
    batch = max(float(np.median(small[1:])) - _FEW_EPISODES * one_round, 0.0)
    return Pace(arithmetic, episode / steps_of_pair, episode, batch)


def _shade_all(seen: Floats32) -> Floats32:
    """Let each member of a ring tell the lie that is timed."""
    return _SHADING(seen.reshape(-1, seen.shape[2])).reshape(len(seen), -1, 2)


def _time_steps(arena: Arena, lie: Deviation, size: int) -> Floats:
    """Return the seconds for the opening of so many episodes, and for each of the first rounds."""
    times = [working_seconds()]
    position = arena.start(size)
    state = start_of(lie, size)
    for _ in range(1 + arena.scenario.cut_to_last(_TIMED_ROUNDS)):
        arena.step(position, arena.act(position, lie, state))
        times.append(working_seconds())
    return np.diff(times)


class Forecast:
    """Announces the processor time of these works, and corrects it from the time that they take."""

    def __init__(
        self,
        setting: Setting,
        target: Target,
        works: Sequence[Any],
        tell: Callable[[str], None],
        seconds_so_far: float,
    ) -> None:
        self._arena = setting.arena(setting.game(target), "forecast", np.inf)
        self._tell = tell
        self._pace = pace_of(self._arena)
        self._held_episodes = rare_draws.count_episodes(self._arena)
        self._or_less = ", or less if a lie pays" if setting.fail_fast else ""
        self._expected = {id(work): self._seconds_for(work) for work in works}
        self._start_up = seconds_so_far + _START_STEPS * _STEP_WORK * self._pace.arithmetic
        self.first = self._announced = self._start_up + sum(self._expected.values())
        self._progress: dict[int, tuple[float, float]] = {}  # Seconds expected so far, and taken.
        tell(f"{FORECAST} about {_written(self.first)} of processor time{self._or_less}.")

    def observe(self, work: Any, seconds: float, is_done: bool) -> None:
        """Note the time that a work has taken. Until it is done, only an overrun tells anything."""
        if id(work) not in self._expected:
            return
        expected = self._expected[id(work)]
        self._progress[id(work)] = expected if is_done else min(expected, seconds), seconds
        passed, taken = np.sum([*self._progress.values()], axis=0)
        trusted = _TRUST * self.first
        left = (sum(self._expected.values()) - passed) * (taken + trusted) / (passed + trusted)
        total = self._start_up + taken + left
        has_moved = max(total / self._announced, self._announced / total) >= _WORTH_CORRECTING
        if has_moved and left > 10 and _written(total) != _written(self._announced):
            self._announced = total
            self._tell(
                f"{FORECAST} about {_written(total)} of processor time, by the pace so far"
                f"{self._or_less}."
            )

    def _seconds_for(self, work: Any) -> float:
        """Add up the learners' arithmetic, the steps that are played, and the batches they take."""
        game = self._arena.game
        pace = self._pace
        if isinstance(work, Exact):  # Most auctions are too large for it, which it sees at once.
            return work.steps / 4 * _STEP_WORK * pace.arithmetic
        if not isinstance(work, AdversaryJob):
            return max(work.steps * pace.step, FEWEST_EPISODES / 2 * pace.episode)

        budget = work.budget
        learning = 0.0
        batches = _OTHER_BATCHES
        if isinstance(work.named.adversary, PPOAdversary):
            effort = 1.0 if game.has_memory or game.is_ring else game.effort
            learning = budget.ppo * effort + budget.control
            batches = _PPO_BATCHES
            searching = max(learning / 3, effort * _FEWEST_PPO_ROUNDS * self._arena.round_steps)
        elif isinstance(work.named.adversary, PlannerAdversary):
            searching = planner_effort(game) * budget.plan
            learning = searching / 2
        else:
            searching = budget.search * crowding(game.scenario) * scripts_effort(game)
        # A test plays its fewest episodes, however long those are.
        test_steps = (budget.choose + budget.test / 2) * game.effort
        testing = max(test_steps * pace.step, FEWEST_EPISODES * pace.episode)
        testing += self._held_episodes * pace.episode
        if work.target.has_little_to_find and work.named.is_builtin:  # It ends on the truth.
            searching = searching / 4
            testing = budget.choose * pace.step
            batches = batches // 4
        batches += _LONGEST if self._held_episodes else 0
        return (
            learning * _STEP_WORK * pace.arithmetic
            + searching * pace.step
            + testing
            + batches * game.scenario.horizon * pace.batch
        )


def _written(seconds: float) -> str:
    if seconds < 115:
        return f"{max(round(seconds, -1), 10):.0f} seconds"
    return f"{seconds / 60:.0f} minutes"
