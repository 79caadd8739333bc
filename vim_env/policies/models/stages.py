"""What the libraries' own wrappers do to observations and actions, redone over a batch.

A wrapper keeps its memory for the environments that it wraps. A stage is handed its memory, one
row for each episode, so that it can play any episodes in any order.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats32
from vim_env.policies.marks import ToReports


class Stage(NamedTuple):
    """One wrapper's work on observations."""

    apply: Callable[[np.ndarray, Floats32, Bools], np.ndarray]
    """From observations, the memory (changed in place) and which episodes begin now."""
    memory_size: int = 0


def _memoryless(function: Callable[[np.ndarray], np.ndarray]) -> Stage:
    return Stage(lambda seen, memory, opening: function(seen))


def _reshaping(wrapper: Any, inner: Any) -> Stage:
    space = wrapper.observation_space
    return _memoryless(lambda seen: seen.reshape(-1, *space.shape).astype(space.dtype))


def _rescaling(wrapper: Any, inner: Any) -> Stage:
    return _memoryless(wrapper.func)  # It is affine, so it broadcasts over a batch.


def _vec_normalizing(wrapper: Any, inner: Any) -> Stage:
    return _memoryless(wrapper.normalize_obs)


def _normalizing(wrapper: Any, inner: Any) -> Stage:
    """The wrapper's own method would also update its statistics."""

    def normalize(seen: np.ndarray) -> np.ndarray:
        moments = wrapper.obs_rms
        return ((seen - moments.mean) / np.sqrt(moments.var + wrapper.epsilon)).astype(np.float32)

    return _memoryless(normalize)


def _stacking(shape: tuple[int, ...], count: int, padding: Any, join: Callable[..., Any]) -> Stage:
    """Before an episode's start stands `padding`, or its first observation if that is None."""

    def stack(seen: np.ndarray, memory: Floats32, opening: Bools) -> np.ndarray:
        earlier = memory.reshape(len(seen), count - 1, *shape)
        frames = np.concatenate([earlier, seen[:, None]], axis=1)
        frames[opening, :-1] = seen[opening, None] if padding is None else padding
        memory[:] = frames[:, 1:].reshape(memory.shape)
        return join(frames)

    return Stage(stack, (count - 1) * math.prod(shape))


def _vec_stacking(wrapper: Any, inner: Any) -> Stage:
    stacked = wrapper.stacked_obs

    def join(frames: np.ndarray) -> np.ndarray:
        return np.concatenate(frames.swapaxes(0, 1), axis=stacked.stack_dimension)

    return _stacking(inner.observation_space.shape, stacked.n_stack, 0.0, join)


def _frame_stacking(wrapper: Any, inner: Any) -> Stage:
    padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
    return _stacking(inner.observation_space.shape, wrapper.stack_size, padding, np.asarray)


def _affine_actions(wrapper: Any) -> ToReports:
    return lambda actions, truthful: wrapper.func(actions)


def _binned_actions(wrapper: Any) -> ToReports:
    return lambda actions, truthful: np.array([wrapper.action(each) for each in actions])


OBSERVATION_STAGES: dict[str, Callable[[Any, Any], Stage]] = {
    "DtypeObservation": _reshaping,
    "FlattenObservation": _reshaping,
    "FrameStackObservation": _frame_stacking,
    "NormalizeObservation": _normalizing,
    "RescaleObservation": _rescaling,
    "ReshapeObservation": _reshaping,
    "VecFrameStack": _vec_stacking,
    "VecNormalize": _vec_normalizing,
}

ACTION_STAGES: dict[str, Callable[[Any], ToReports]] = {
    "ClipAction": _affine_actions,
    "DiscretizeAction": _binned_actions,
    "RescaleAction": _affine_actions,
}

NEUTRAL = {
    "Autoreset", "ClipReward", "GainOverTwin", "HumanRendering", "Monitor", "NormalizeReward",
    "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo",
    "RenderCollection", "TimeLimit", "TransformReward", "VecCheckNan", "VecMonitor",
    "VecVideoRecorder",
}  # fmt: skip
"""Wrappers that change neither observations nor actions."""
