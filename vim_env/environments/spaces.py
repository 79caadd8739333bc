"""The spaces that every view shares. They are marked, so that a saved model tells what it saw."""

import numpy as np
from gymnasium import spaces

from vim_env.policies.marks import OBSERVATION, REPORT, marked


def unit_box(size: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (size,), np.float32)


def observation_space(size: int) -> spaces.Box:
    return marked(unit_box(size), OBSERVATION)


def report_space() -> spaces.Box:
    return marked(unit_box(2), REPORT)
