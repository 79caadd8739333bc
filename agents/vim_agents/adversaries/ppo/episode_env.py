"""The training environment of whole-episode PPO.

The reward is the seats' own less that of a twin that follows the baseline, which takes out most
of what the types and luck contribute. The ending is averaged over, so PPO's gamma is δ. Episodes
are cut at random, and the critic's value of what was left is added to the last reward.

An observation is the round's number, the policy's inputs, and then what the critic alone may see:
the true states of the episode and of its twin.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.menus.hindsight import true_state
from vim_agents.adversaries.menus.knowledge import Situation
from vim_agents.adversaries.menus.moves import moves_of
from vim_agents.adversaries.menus.probing import Probe
from vim_agents.adversaries.menus.schedules import FREE, Scheduler
from vim_agents.adversaries.ppo.menu_network import Inputs, known
from vim_agents.formats import Arrays, filed_under, under
from vim_agents.learning.array_env import ArrayVecEnv
from vim_agents.learning.network import Scale, finite, varied_columns
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.policies.deviations import start_of
from vim_env.policies.playout import Position

_BLIND_SHARE = 0.2  # of the episodes hide the memory, so that the policy can do without it.
_HELD_SHARE = 0.5  # of the episodes begin with a schedule (exploring starts).
_HELD_HORIZONS = 1.5  # The learner takes over by then.
_MOST_CELLS = 48  # of the memory are shown to the policy, and twice as many inputs to the critic
_LARGEST_REWARD = 30.0  # in units of the rewards' spread
_SHORT = 6  # So few rounds in all are not cut: a rollout holds them twice over.
_SAMPLED = 256  # episodes, which is enough for rough scales


class _Batch(NamedTuple):
    played: Position
    twin: Position
    twin_state: Floats32  # the baseline's
    diaries: Floats32
    blind: Bools

    def take(self, rows: Ints) -> "_Batch":
        positions = (each.take(rows) for each in self[:2])
        return _Batch(*positions, *(each[rows] for each in self[2:]))  # type: ignore[arg-type]

    def put(self, rows: Ints, source: "_Batch") -> None:
        self.played.put(rows, source.played)
        self.twin.put(rows, source.twin)
        for array, new in zip(self[2:], source[2:], strict=True):
            array[rows] = new


class Scales(NamedTuple):
    """What brings the inputs and the rewards to a size of about 1."""

    inputs: Inputs
    hindsight: Scale
    state_size: int  # of one true state, when the scale was fitted
    unit: float  # of the rewards

    def arrays(self) -> Arrays:
        arrays = {"sizes": np.array([self.inputs.cells, self.state_size, self.unit])}
        scales = {"own": self.inputs.own, "memory": self.inputs.memory, "hindsight": self.hindsight}
        for name, scale in scales.items():
            arrays |= filed_under(name, scale._asdict())
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Scales":
        own, memory, hindsight = (Scale(**under(x, arrays)) for x in ("own", "memory", "hindsight"))
        cells, state_size, unit = arrays["sizes"]
        return cls(Inputs(own, memory, int(cells)), hindsight, int(state_size), unit)


class EpisodeEnv(ArrayVecEnv):
    """Set `critic` before the first step. Unless first reports matter, play starts at round 1.

    With no `scales`, they are fitted. Unless it `shows_memory`, the critic alone sees the memory.
    """

    critic: Callable[[Floats32], Floats32]

    def __init__(
        self, arena: Arena, probe: Probe, size: int, scales: Scales | None, shows_memory: bool
    ) -> None:
        self._shows_memory = shows_memory
        self.arena = arena
        (self._player, self._menus, self._opens) = probe
        self._random = np.random.default_rng(arena.keys(1))
        self._choices = [len(part) for menu in self._menus for part in menu]
        self._scheduler = Scheduler(
            self._random, arena.rounds(1), self._choices[0], self._menus[0].extremes, opens=False
        )
        is_short = (arena.scenario.rounds or np.inf) <= _SHORT
        self._cut_chance = 0.0 if is_short else 0.7 / arena.scenario.horizon
        self.held_share = _HELD_SHARE if arena.game.has_memory else 0.0
        self.worth_of_truth: list[Floats32] = []
        """For each step since it was cleared, what the truth in it would have been worth."""
        self._stock = self._new_batch(1)
        self._used = 0
        self.scales = scales or self._fit_scales()
        self.inputs = self.scales.inputs
        shape = self._show(self._stock, self._look(self._stock)).shape[1:]
        super().__init__(
            size,
            spaces.Box(-np.inf, np.inf, shape, np.float32),
            spaces.MultiDiscrete(self._choices),
        )

    @property
    def policy_inputs(self) -> int:
        return len(self.inputs.own.columns) + 1 + len(self.inputs.memory.columns)

    def reset(self) -> Floats32:
        self._batch = self._from_stock(self.num_envs)
        self._situation = self._look(self._batch)
        return self._show(self._batch, self._situation)

    def _step(self, actions: np.ndarray) -> VecEnvStepReturn:
        batch = self._batch
        discount = self.arena.scenario.discount
        honest = batch._replace(played=batch.played.copy(), diaries=batch.diaries.copy())
        reward = self._play(batch, self._situation, actions)
        instead = self._play(honest, self._situation, 0 * actions)
        twin = self._play_twin(batch)
        rewards = self._in_units(reward - twin)
        truthful = self._in_units(instead - twin)
        later = self.critic(self._show(honest, self._look(honest)))
        going = ~self.arena.simulator.are_over(batch.played.episodes)
        self.worth_of_truth.append(truthful + discount * later * going)
        cut = (self._random.random(self.num_envs) < self._cut_chance) | ~going
        if len(rows := np.flatnonzero(cut)):
            left = batch.take(rows)
            rewards[rows] += (
                discount * going[rows] * self.critic(self._show(left, self._look(left)))
            )
            batch.put(rows, self._from_stock(len(rows)))
        self._situation = self._look(batch)
        return self._show(batch, self._situation), rewards, cut, self._unread_infos()

    def _in_units(self, gains: Floats) -> Floats32:
        return (gains / self.scales.unit).clip(-_LARGEST_REWARD, _LARGEST_REWARD).astype(np.float32)

    def _look(self, batch: _Batch) -> Situation:
        return self._player.look(
            self.arena.observe(batch.played, self._shows_memory), batch.diaries
        )

    def _show(self, batch: _Batch, situation: Situation) -> Floats32:
        inputs = self.inputs(situation)
        inputs[batch.blind, len(self.inputs.own.columns) :] = 0.0
        hindsight = self.scales.hindsight(self._hindsight(batch, self.scales.state_size))
        return np.hstack([situation.rounds[:, None], inputs, hindsight], dtype=np.float32)

    def _hindsight(self, batch: _Batch, size: int | None = None) -> Floats32:
        """A state that is wider than `size` holds rivals who have since begun to remember."""
        played, twin = (true_state(self.arena, x, self._opens)[:, :size] for x in batch[:2])
        return np.hstack([played, played - twin])

    def _play(self, batch: _Batch, situation: Situation, chosen: Ints) -> Floats:
        actions, batch.diaries[:] = self._player.play(situation, moves_of(self._menus, chosen))
        return self.arena.step(batch.played, actions)

    def _play_twin(self, batch: _Batch) -> Floats:
        baseline = self.arena.act(batch.twin, self.arena.game.baseline, batch.twin_state)
        return self.arena.step(batch.twin, baseline)

    def _advance(self, batch: _Batch, situation: Situation, chosen: Ints) -> Floats:
        return self._play(batch, situation, chosen) - self._play_twin(batch)

    def _new_batch(self, count: int) -> _Batch:
        arena = self.arena
        played = self.arena.start(count)
        batch = _Batch(
            played,
            played.copy(),
            start_of(arena.game.baseline, count),
            self._player.start(count),
            self._random.random(count) < _BLIND_SHARE,
        )
        if not self._opens:
            truth = np.zeros((count, len(self._choices)), np.int64)
            self._advance(batch, self._look(batch), truth)
        return batch

    def _from_stock(self, count: int) -> _Batch:
        """Episodes are started many at a time, which is far cheaper than a few at each step."""
        if self._used + count > self._stock.played.size or not self._used:
            self._stock = self._new_batch(max(8 * self.num_envs, count))
            self._used = 0
            self._hold_moves(self._stock)
        self._used += count
        return self._stock.take(np.arange(self._used - count, self._used))

    def _scheduled(self, count: int, rounds: int) -> Ints:
        """Return choices for so many rounds, (rounds, count, 2 × seats), with FREE after them.

        A ring's members hold the same place in their menus, and a seat holds one shift of e.
        """
        lines = self._scheduler.draw(count).lines(rounds)[1:, :, None]
        choices = self._random.integers(self._choices, size=(count, len(self._choices)))
        choices = np.tile(choices * (self._random.random((count, 1)) < 0.3), (rounds, 1, 1))
        choices[:, :, ::2] = np.minimum(lines, np.array(self._choices[::2]) - 1)
        return choices

    def _hold_moves(self, batch: _Batch) -> None:
        """Play a schedule in some episodes, up to a random one of the rounds in which it lies."""
        rows = np.flatnonzero(self._random.random(batch.played.size) < self.held_share)
        if not len(rows):
            return
        rounds = self.arena.scenario.cut_to_last(self.arena.rounds(_HELD_HORIZONS) + 1) - 1
        choices = self._scheduled(len(rows), rounds)
        lying = choices[:, :, 0] != FREE
        last = (lying * self._random.random(lying.shape)).argmax(axis=0)
        held = batch.take(rows)
        going = np.arange(len(rows))
        for played, chosen in enumerate(choices[: last.max(initial=-1) + 1]):
            self._advance(held, self._look(held), chosen[going].clip(0))
            ending = last[going] == played
            batch.put(rows[going[ending]], held.take(np.flatnonzero(ending)))
            held = held.take(np.flatnonzero(~ending))
            going = going[~ending]

    def _fit_scales(self) -> Scales:
        """Learn the scales of the inputs and the rewards from schedules, and random moves after."""
        batch = self._new_batch(_SAMPLED)
        samples = []
        gains = []
        for chosen in self._scheduled(_SAMPLED, self.arena.rounds(2) + self._opens):
            situation = self._look(batch)
            samples.append((known(situation), situation.memory, self._hindsight(batch)))
            anything = self._random.integers(self._choices, size=chosen.shape)
            chosen = np.where(chosen == FREE, anything, chosen)
            gains.append(self._advance(batch, situation, chosen))
        cells = min(memory.shape[1] for _, memory, _ in samples)  # A first draw hides the memory.
        own, memory, hindsight = (
            np.concatenate([sample[part][:, :width] for sample in samples])
            for part, width in enumerate([None, cells, None])
        )
        shown = _scale(memory, _MOST_CELLS)
        inputs = Inputs(_scale(own), shown, cells if len(shown.columns) else 0)
        sizes = np.abs(gains)
        usual = np.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes, 0.999)) ** 2))
        scenario = self.arena.scenario
        unit = max(usual * scenario.horizon**0.5, 1e-6 * scenario.typical_value)
        return Scales(inputs, _scale(hindsight, 2 * _MOST_CELLS), hindsight.shape[1] // 2, unit)


def _scale(sample: Floats32, most: int | None = None) -> Scale:
    return Scale.of(sample, varied_columns(finite(sample))[:most])
