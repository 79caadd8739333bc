"""The two training environments of one-step PPO: first reports, and rounds.

An action is an offset from the truth. Its reward is how much better it does than its antithetic
action, the same distance to the other side of the policy's mean, played from the same state with
common random numbers. That has the gradient of the gain itself, with most of the noise gone. It is
averaged over several futures (conditional Monte Carlo), which the policy never sees.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from vim_agents.adversaries.arena import Arena
from vim_agents.formats import Arrays
from vim_agents.learning.array_env import ArrayVecEnv
from vim_agents.learning.network import (
    OFFSETS_ONLY,
    NetworkPolicy,
    deviate,
    strongest_rivals,
    varied_columns,
)
from vim_env.auction import observations as layout
from vim_env.base.arrays import Bools, Floats, Floats32
from vim_env.policies.playout import Position

_RIVALS_SHOWN = 4  # In a crowd, more inputs would mostly add noise.
_PULL = 0.15  # towards the truth in a crowd, in units of the rewards' spread
_PULL_IN_SELF_PLAY = 0.04  # More would raise the bids of an equilibrium.
_WAY_BACK = 0.1  # into the range of reports, in the same units
_IDLE_SHARE = 0.05  # of the episodes in which no report seems to matter, kept all the same


class View(NamedTuple):
    """What stands between observations and a learner's network, and between that and a policy."""

    rivals: int | None
    """If set, only so many are shown: the strongest, in order."""
    matrix: Floats32  # The network's input is observations @ matrix + shift.
    shift: Floats32
    to_outputs: Floats32  # A matrix from the learner's actions to a policy's outputs.

    @classmethod
    def plain(cls, size: int, to_outputs: Floats32) -> "View":
        """Return the view that shows observations of that size as they are."""
        return cls(None, np.eye(size, dtype=np.float32), np.zeros(size, np.float32), to_outputs)

    def arrays(self) -> Arrays:
        return {name: np.asarray(x) for name, x in self._asdict().items() if x is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "View":
        rivals = int(arrays["rivals"]) if "rivals" in arrays else None
        return cls(rivals, arrays["matrix"], arrays["shift"], arrays["to_outputs"])


def _standardising(seen: Floats32) -> tuple[Floats32, Floats32]:
    """Return the matrix and the shift that give each column of a sample mean 0 and spread 1.

    The first report is shown as its distance from θ. The last payment is left out, as are constant
    and repeated columns. Unlike a `Scale` this is linear, so a network's first layer can absorb it.
    """
    shown = np.eye(seen.shape[1], dtype=np.float32)
    shown[layout.THETA, layout.FIRST_REPORT] = seen[0, layout.PHASE] - 1
    shown[:, layout.PAID] = 0.0
    sample = seen @ shown
    mean = sample.mean(axis=0, dtype=np.float64)
    spread = sample.std(axis=0, dtype=np.float64)
    used = [at for at in varied_columns(sample) if spread[at] > 1e-6] or [0]
    matrix = np.eye(len(mean))[:, used] / np.maximum(spread[used], 1e-3)
    return shown @ matrix.astype(np.float32), -(mean @ matrix).astype(np.float32)


class OneStepEnv(ArrayVecEnv):
    """Keep `policy` up to date with both learners' means. With no `view`, one is fitted."""

    to_outputs: Floats32  # As in a view, but for any crowd.

    def __init__(self, arena: Arena, size: int, futures: int, view: View | None) -> None:
        self.arena = arena
        self.futures = futures
        shown = max(_RIVALS_SHOWN, len(arena.scenario.slots) + 1)
        is_ranked = arena.simulator.bidders > shown + 1 or arena.simulator.has_shares
        self.policy = NetworkPolicy(rivals=view.rivals if view else shown if is_ranked else None)
        self.random = np.random.default_rng(arena.keys(1))
        self._unit = 0.0
        self._noise: float | None = None
        self.view = view or View(
            self.policy.rivals,
            *_standardising(self._narrowed(self._sample_observations(size))),
            np.float32(arena.game.lie_scale) * self.to_outputs,
        )
        observation_space = spaces.Box(-np.inf, np.inf, self.view.shift.shape, np.float32)
        super().__init__(size, observation_space, spaces.Box(-100, 100, (2,), np.float32))

    @abstractmethod
    def _sample_observations(self, size: int) -> Floats32:
        """Return observations like those that the learner will meet."""

    def prevent_drift(self, spread: Floats) -> None:
        """From now on, add slight rewards that hold a policy where it can still learn.

        A report that changes nothing has no gradient, so it drifts. When the rivals change, it may
        then be too far from any report that matters. So a mean beyond the range of θ is drawn back
        into the range, and a round's report is drawn towards the truth. `spread` is that of the
        learner's two actions.
        """
        self._noise = float(spread[0] * self.view.to_outputs[0, 0])

    def _way_back(self, actions: Floats32) -> Floats32:
        """Return the reward for moving back into the range of θ."""
        if self._noise is None:
            return np.zeros(len(actions), np.float32)
        offset = self.policy.outputs(self._seen)[:, 0]
        mean = self._seen[:, layout.TRUE_THETA] + offset
        outwards = np.sign(mean) * (np.abs(mean) > 1 + self._noise)
        noise = (actions @ self.view.to_outputs)[:, 0] - offset
        return (-_WAY_BACK * outwards * noise / self._noise).astype(np.float32)

    def _observe(self, position: Position) -> Floats32:
        return self.arena.observe(position)[:, 0]

    def _narrowed(self, seen: Floats32) -> Floats32:
        return seen if self.policy.rivals is None else strongest_rivals(seen, self.policy.rivals)

    def _show(self, position: Position) -> Floats32:
        self._position, self._seen = position, self._observe(position)
        return self._narrowed(self._seen) @ self.view.matrix + self.view.shift

    def _with_antithetic(self, actions: Floats32) -> Floats32:
        """Return each action beside its antithetic one, (n, 2, 2)."""
        outputs = actions @ self.view.to_outputs
        mean = self.policy.outputs(self._seen)
        return np.stack([deviate(self._seen, each) for each in (outputs, 2 * mean - outputs)], 1)

    def _mean_differences(self, utilities: Floats) -> Floats:
        return (utilities[::2] - utilities[1::2]).reshape(-1, self.futures).mean(axis=1)

    def _in_units(self, advantages: Floats) -> Floats32:
        """Divide by a running spread, so that the unit of money does not matter."""
        spread = float(np.sqrt(np.mean(advantages**2)))
        self._unit = 0.9 * self._unit + 0.1 * spread if self._unit else spread
        floor = 1e-9 * self.arena.scenario.typical_value
        return (advantages / max(self._unit, floor)).astype(np.float32)


class OpeningEnv(OneStepEnv):
    """The learner makes the first report, and `policy` plays the rounds."""

    to_outputs = np.array([[0.5, 0, 0], [0, 0, 2]], np.float32)

    def _sample_observations(self, size: int) -> Floats32:
        return self._observe(self.arena.start(size))

    def reset(self) -> Floats32:
        return self._show(self.arena.start(self.num_envs))

    def _step(self, actions: Floats32) -> VecEnvStepReturn:
        arena = self.arena
        size = self.num_envs
        pairs = self._position.take(np.arange(size).repeat(2))
        arena.step(pairs, self._with_antithetic(actions).reshape(-1, 1, 2))
        totals = arena.play_out(arena.futures(pairs, self.futures), arena.game.seat(self.policy))
        advantages = self._mean_differences(arena.summed(totals.utility))
        rewards = self._in_units(advantages) + self._way_back(actions)
        return self.reset(), rewards, np.ones(size, bool), self._unread_infos()


class RoundEnv(OneStepEnv):
    """The learner makes one round's report, which is judged with the truth told from then on.

    If it `plays_on`, `policy` takes the place of that truth.

    Episodes begin with the first reports of `policy`. Where the learner `opens`, those are moved by
    noise of `opening_spread`, and a `wild_share` of episodes begin with any report at all. So the
    rounds are played well after first reports that `policy` has yet to discover.
    """

    to_outputs = OFFSETS_ONLY
    opening_spread = 0.2
    wild_share = 0.2

    def __init__(
        self, arena: Arena, size: int, futures: int, view: View | None, opens: bool, plays_on: bool
    ) -> None:
        self._opens = opens
        self._plays_on = plays_on
        super().__init__(arena, size, futures, view)

    def _sample_observations(self, size: int) -> Floats32:
        position = self._opened(min(size, 512))
        seen = []
        for _ in range(self.arena.rounds(2)):
            seen.append(self._observe(position))
            self.arena.step(position)
        return np.concatenate(seen)

    def reset(self) -> Floats32:
        return self._show(self._opened(self.num_envs))

    def _opened(self, count: int) -> Position:
        """Return episodes that are about to play round 1."""
        if self._opens:
            return self._opened_to_matter(count)
        position = self.arena.start(count)
        self.arena.step(position, self.policy(self._observe(position))[:, None])
        return position

    def _opened_to_matter(self, count: int) -> Position:
        """A first report can put a bidder out. So open more, and prefer those where it is in."""
        arena = self.arena
        random = self.random
        tried = 3 * count
        position = arena.start(tried)
        actions = self._varied_first_reports(self._observe(position))
        arena.step(position, actions[:, None])

        lowest = position.copy()
        highest = position.copy()
        ones = np.ones((tried, 1, 2), np.float32)
        matters = arena.step(lowest, -ones) != arena.step(highest, ones)
        matters |= self._differ(lowest, highest) | (random.random(tried) < _IDLE_SHARE)
        return position.take(np.argsort(~matters, kind="stable")[:count])

    def _varied_first_reports(self, seen: Floats32) -> Floats32:
        outputs = self.policy.outputs(seen)
        outputs[:, 0] += self.opening_spread * self.random.standard_normal(len(seen))
        actions = deviate(seen, outputs)
        wild = self.random.random(len(seen)) < self.wild_share
        actions[wild, 0] = self.random.uniform(-1.2, 1.4, wild.sum())
        return actions

    def _differ(self, one: Position, other: Position) -> Bools:
        """Return where the round just played may have given the two runs different futures."""
        wins_matter = (
            self.arena.game.wins_move_states or not self.arena.simulator.known.ignores_counts
        )
        differ = (one.episodes.shares != other.episodes.shares).any(axis=1) & wins_matter
        differ |= (one.episodes.memory != other.episodes.memory).any(axis=1)
        totals = self.arena.game.totals
        differ |= (totals(one.episodes) != totals(other.episodes)).any(axis=1)
        return differ | (one.state != other.state).any(axis=1)

    def _step(self, actions: Floats32) -> VecEnvStepReturn:
        arena = self.arena
        played = self._position
        before = played.copy()
        opposed = played.copy()
        sides = self._with_antithetic(actions)
        advantages = arena.step(played, sides[:, :1]) - arena.step(opposed, sides[:, 1:])
        going = ~arena.simulator.are_over(played.episodes)
        apart = np.flatnonzero(self._differ(played, opposed) & going)
        if len(apart):
            # A round that draws is not played again: that it diverged tells of its draws.
            if not arena.simulator.known.draws_nothing:
                after = Position.join([played.take(apart), opposed.take(apart)])
                order = np.arange(after.size).reshape(2, -1).T.ravel()
                pairs = arena.futures(after.take(order), self.futures)
            else:
                pairs = arena.futures(before.take(apart.repeat(2)), self.futures)
                told = sides[apart].repeat(self.futures, axis=0).reshape(-1, 1, 2)
                advantages[apart] = self._mean_differences(arena.step(pairs, told))
            afterwards = arena.game.seat(self.policy) if self._plays_on else None
            later = arena.summed(arena.play_out(pairs, afterwards, "pairs meet").utility)
            advantages[apart] += arena.scenario.discount * self._mean_differences(later)
        rewards = self._in_units(advantages) + self._way_back(actions)
        if arena.game.lie_scale < 1:
            rewards -= _PULL * self._moved_from_truth(actions)
        elif self._noise is not None:
            rewards -= _PULL_IN_SELF_PLAY * self._moved_from_truth(actions)
        ended = arena.simulator.ends(played.episodes)
        if ended.any():
            played.put(np.flatnonzero(ended), self._opened(int(ended.sum())))
        return self._show(played), rewards, ended, self._unread_infos()

    def _moved_from_truth(self, actions: Floats32) -> Floats32:
        """Return how much farther from the truth each action is than its antithetic one.

        In a crowd most reports change nothing. Without a slight cost on this, the policy would
        drift down until it never wins, where nothing could bring it back.
        """
        mean = self.policy.outputs(self._seen)[:, :2] / self.view.to_outputs.diagonal()
        return (np.abs(actions) - np.abs(2 * mean - actions)).sum(axis=1)
