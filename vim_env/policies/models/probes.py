"""Find out by experiment whether an unknown wrapper leaves observations and actions alone.

Users write wrappers that only log or shape rewards, and a model trained behind one needs no help.
The experiments run on copies, so the user's environment does not move.
"""

import copy
from contextlib import suppress
from typing import Any

import numpy as np

_STEPS = 48


class _StandIn:
    """Takes the place of the environment below a wrapper, and notes what passes between them."""

    def __init__(self, inner: Any, count: int | None) -> None:
        self._inner = inner
        self._count = count
        self._observations = _seeded(inner.observation_space)
        self.actions: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def reset(self, **_: Any) -> Any:
        return (self._show(), {}) if self._count is None else self._show()

    def step_async(self, actions: Any) -> None:
        self.actions.append(np.array(actions))

    def step_wait(self) -> tuple[Any, ...]:
        if (count := self._count) is None:
            return self._show(), 0.0, False, False, {"won": False, "share": 0.0, "payment": 0.0}
        infos: list[dict[str, Any]] = [{} for _ in range(count)]
        return self._show(), np.zeros(count, np.float32), np.zeros(count, bool), infos

    def step(self, actions: Any) -> tuple[Any, ...]:
        self.step_async(actions)
        return self.step_wait()

    def _show(self) -> Any:
        """Every other observation is rounded, for wrappers that watch a flag such as the phase."""
        drawn = _sample(self._observations, self._count)
        self.shown = drawn.round() if len(self.actions) % 2 else drawn
        return self.shown.copy()


def is_neutral(wrapper: Any, link: str) -> bool:
    """Try a wrapper of Gymnasium, whose `link` is "env", or of a `VecEnv`, with "venv"."""
    inner = getattr(wrapper, link)
    count = wrapper.num_envs if link == "venv" else None
    with suppress(Exception):  # A wrapper that cannot be tried is not known to be neutral.
        below = _StandIn(inner, count)
        actions = _seeded(wrapper.action_space)
        clone = _copy_over(wrapper, inner, below)
        seen = clone.reset() if count else clone.reset()[0]
        for step in range(_STEPS):
            if not np.array_equal(seen, below.shown):
                return False
            action = _sample(actions, count)
            seen = clone.step(action.copy())[0]
            if len(below.actions) != step + 1 or not np.array_equal(below.actions[-1], action):
                return False
        return True
    return False


def is_neutral_for_all(env: Any) -> bool:
    """Play a wrapped PettingZoo parallel environment beside the bare one, and compare."""
    with suppress(Exception):
        pair = copy.deepcopy(env), copy.deepcopy(env.unwrapped)
        actions = _seeded(env.action_space(env.possible_agents[0]))
        for step in range(_STEPS):
            if step == 0 or not pair[1].agents:
                seen = [each.reset(seed=step)[0] for each in pair]
            else:
                moves = {agent: actions.sample() for agent in pair[1].agents}
                seen = [each.step(dict(moves))[0] for each in pair]
            if not all(np.array_equal(seen[0][agent], bare) for agent, bare in seen[1].items()):
                return False
        return True
    return False


def _copy_over(wrapper: Any, inner: Any, below: _StandIn) -> Any:
    """Copy a wrapper onto `below`. What cannot be copied, such as an open file, is shared."""
    clone = object.__new__(type(wrapper))
    for name, value in vars(wrapper).items():
        with suppress(Exception):
            value = copy.deepcopy(value, {id(inner): below, id(wrapper): clone})
        vars(clone)[name] = value
    return clone


def _seeded(space: Any) -> Any:
    space = copy.deepcopy(space)
    space.seed(0)
    return space


def _sample(space: Any, count: int | None) -> Any:
    """Draw for one environment, or for `count` of them, which all get the same."""
    drawn = np.asarray(space.sample())
    return drawn if count is None else drawn[None].repeat(count, axis=0)
