"""The training environment of whole-episode PPO.

The reward is the seats' own less that of a twin that follows the baseline, which takes out most
of what the types and luck contribute. The ending is averaged over, so PPO's gamma is δ. Episodes
are cut at random, and the critic's value of what was left is added to the last reward.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vim_agents.adversaries.arena import Arena
from vim_agents.learning import moves
from vim_agents.learning.array_env import ArrayVecEnv
from vim_agents.learning.menu_policy import MemoryScale, Menu, Situation, moves_of, new_records
from vim_agents.learning.moves import Mover
from vim_agents.learning.network import Features
from vim_env.auction.deviations import start_of
from vim_env.auction.playout import Position
from vim_env.base.arrays import Bools, Floats, Floats32, Ints

_BLIND_SHARE = 0.2  # of the episodes hide the memory, so that the policy can do without it.
_HELD_SHARE = 0.3  # of the episodes begin with one move held for some rounds (exploring starts).
_MOST_MEMORY_CELLS = 48
_LARGEST_REWARD = 30.0  # in units of the rewards' spread


class _Batch(NamedTuple):
    played: Position
    twin: Position
    twin_state: Floats32  # the baseline's
    records: Floats32
    blind: Bools

    def take(self, rows: Ints) -> "_Batch":
        positions = (each.take(rows) for each in self[:2])
        return _Batch(*positions, *(each[rows] for each in self[2:]))  # type: ignore[arg-type]

    def put(self, rows: Ints, source: "_Batch") -> None:
        self.played.put(rows, source.played)
        self.twin.put(rows, source.twin)
        for array, new in zip(self[2:], source[2:], strict=True):
            array[rows] = new


class EpisodeEnv(ArrayVecEnv):
    """Set `critic` before the first step. Unless it `opens`, the learner starts at round 1."""

    critic: Callable[[Floats32], Floats32]

    def __init__(
        self, arena: Arena, mover: Mover, menus: Sequence[Menu], opens: bool, size: int
    ) -> None:
        self.arena, self._mover, self._menus, self._opens = arena, mover, menus, opens
        self._random = np.random.default_rng(arena.keys(1))
        self._choices = [len(part) for menu in menus for part in menu]
        self._horizon = 1 / (1 - arena.scenario.discount)
        self.held_share = _HELD_SHARE if arena.game.has_memory else 0.0
        self._stock, self._used = self._new_batch(0), 0
        self._survey()
        inputs = spaces.Box(-np.inf, np.inf, self.features.shift.shape, np.float32)
        super().__init__(size, inputs, spaces.MultiDiscrete(self._choices))

    def reset(self) -> Floats32:
        self._batch = self._from_stock(self.num_envs)
        return self._show()

    def _step(self, actions: np.ndarray) -> VecEnvStepReturn:
        batch, discount = self._batch, self.arena.scenario.discount
        gains = self._advance(batch, self._situation, moves_of(self._menus, actions))
        rewards = (gains / self._unit).clip(-_LARGEST_REWARD, _LARGEST_REWARD).astype(np.float32)
        cut = self._random.random(self.num_envs) < 0.7 / self._horizon
        if len(rows := np.flatnonzero(cut)):
            left = batch.take(rows)
            rewards[rows] += discount * self.critic(self._inputs(self._look(left), left.blind))
            batch.put(rows, self._from_stock(len(rows)))
        return self._show(), rewards, cut, self._empty_infos()

    def _show(self) -> Floats32:
        self._situation = self._look(self._batch)
        return self._inputs(self._situation, self._batch.blind)

    def _look(self, batch: _Batch) -> Situation:
        return Situation.of(self._mover, self.arena.observe(batch.played, True), batch.records)

    def _inputs(self, situation: Situation, blind: Bools) -> Floats32:
        return self.features(self._raw_inputs(situation, blind))

    def _raw_inputs(self, situation: Situation, blind: Bools) -> Floats32:
        inputs = situation.inputs(self.scale)
        inputs[blind, -1 - np.count_nonzero(self.scale.weight) :] = 0.0
        return inputs

    def _advance(self, batch: _Batch, situation: Situation, chosen: Floats32) -> Floats:
        arena = self.arena
        actions, batch.records[:] = situation.play(self._mover, chosen)
        baseline = arena.act(batch.twin, arena.game.baseline, batch.twin_state)
        return arena.step(batch.played, actions) - arena.step(batch.twin, baseline)

    def _random_moves(self, count: int) -> Floats32:
        return moves_of(
            self._menus, self._random.integers(self._choices, size=(count, len(self._choices)))
        )

    def _new_batch(self, count: int) -> _Batch:
        arena, played = self.arena, self.arena.start(max(count, 1))
        count = played.size
        batch = _Batch(
            played,
            played.copy(),
            start_of(arena.game.baseline, count),
            new_records(count, len(self._menus)),
            self._random.random(count) < _BLIND_SHARE,
        )
        if not self._opens:
            truth = np.tile(np.array(moves.TRUTH, np.float32), (count, len(self._menus), 1))
            self._advance(batch, self._look(batch), truth)
        return batch

    def _from_stock(self, count: int) -> _Batch:
        """Episodes are started many at a time, which is far cheaper than a few at each step."""
        if self._used + count > self._stock.played.size or not self._used:
            self._stock, self._used = self._new_batch(max(8 * self.num_envs, count)), 0
            self._hold_moves(self._stock)
        self._used += count
        return self._stock.take(np.arange(self._used - count, self._used))

    def _hold_moves(self, batch: _Batch) -> None:
        """Random play seldom repeats a move for long, and so never meets what that would bring."""
        rows = np.flatnonzero(self._random.random(batch.played.size) < self.held_share)
        longest = int(np.clip(2 * self._horizon, 4, 40))
        lengths = np.ceil(longest * self._random.random(len(rows)) ** 2)
        held, chosen = batch.take(rows), self._random_moves(len(rows))
        for length in range(1, longest + 1):
            if not len(rows):
                break
            self._advance(held, self._look(held), chosen.copy())
            ending, going = np.flatnonzero(lengths <= length), np.flatnonzero(lengths > length)
            batch.put(rows[ending], held.take(ending))
            held, rows, lengths, chosen = (
                held.take(going),
                rows[going],
                lengths[going],
                chosen[going],
            )

    def _survey(self) -> None:
        """Learn the scales of the memory, the inputs and the rewards from sticky random play."""
        batch, situations, gains = self._new_batch(256), [], []
        chosen = self._random_moves(256)
        for _ in range(int(np.clip(2 * self._horizon, 10, 40))):
            situations.append(self._look(batch._replace(records=batch.records.copy())))
            switching = self._random.random(256) < 0.15
            chosen[switching] = self._random_moves(256)[switching]
            gains.append(self._advance(batch, situations[-1], chosen.copy()))
        cells = min(each.memory.shape[1] for each in situations)
        memory = np.concatenate([each.memory[:, :cells] for each in situations])
        memory = np.nan_to_num(memory, posinf=0, neginf=0).astype(np.float64)
        spread = memory.std(axis=0)
        used = (spread > 0) & (np.cumsum(spread > 0) <= _MOST_MEMORY_CELLS)
        weight = np.divide(1, spread, out=np.zeros(cells), where=used)
        self.scale = MemoryScale(memory.mean(axis=0).astype(np.float32), weight.astype(np.float32))
        self.features = Features.standardising(
            np.concatenate([self._raw_inputs(each, batch.blind) for each in situations])
        )
        sizes = np.abs(gains)
        usual = np.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes, 0.999)) ** 2))
        self._unit = max(usual * self._horizon**0.5, 1e-6 * self.arena.scenario.typical_value)
