"""The spaces that every view shares."""

import numpy as np
from gymnasium import spaces


def unit_box(size: int) -> spaces.Box:
    return spaces.Box(-1.0, 1.0, (size,), np.float32)


def report_space() -> spaces.Box:
    return unit_box(2)
