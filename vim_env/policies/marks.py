"""What a learner's actions mean, written on its space so that a saved model still carries it.

stable-baselines3 stores a model's spaces in its file, but not the wrappers that made them. A mark
is a tuple of plain values, so the file opens without this package. Marks are a stored format: add
new kinds, and change none.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from gymnasium import spaces

from vim_env.auction.actions import require_actions
from vim_env.base.arrays import Floats32
from vim_env.base.errors import InputError, require_integer

Space = TypeVar("Space", bound=spaces.Space)

ToReports: TypeAlias = Callable[[Any, Floats32], Floats32]
"""From a learner's n actions and the truthful reports, (n, 2), to its reports, (n, 2)."""

OBSERVATION = "observation"
REPORT = "report"
OFFSET = "offset"
GRID = "grid"

FULL_OFFSET = 2.0
"""The offset that leads from one end of the range of reports to the other."""

_ATTRIBUTE = "vim_env_mark"


def marked(space: Space, *mark: Any) -> Space:
    setattr(space, _ATTRIBUTE, mark)
    return space


def mark_of(space: object) -> tuple[Any, ...]:
    """Return the kind of mark and its parameters; the kind is None if there is no mark."""
    return getattr(space, _ATTRIBUTE, (None,))


def is_box(space: object, reach: float, shape: tuple[int, ...]) -> bool:
    """Whether this is the box of that shape from −reach to reach."""
    if not isinstance(space, spaces.Box) or space.shape != shape:
        return False
    return bool((space.low == -reach).all() and (space.high == reach).all())


def offset_space(scale: float) -> spaces.Box:
    reach = FULL_OFFSET / scale
    return marked(spaces.Box(-reach, reach, (2,), np.float32), OFFSET, float(scale))


def grid_space(theta_points: int, experience_points: int) -> spaces.Discrete:
    thetas = require_integer("theta_points", theta_points, 0, 1000)
    states = require_integer("experience_points", experience_points, 0, 1000)
    return marked(spaces.Discrete((thetas + 1) * (states + 1)), GRID, thetas, states)


def require_report_space(space: object, wrapper: str) -> None:
    if not is_box(space, 1, (2,)):
        raise InputError(
            f"{wrapper} gives reports, but the environment below it takes actions in {space}; "
            "put it below any other wrapper that changes the action."
        )


def to_reports(space: object) -> ToReports:
    """Return the translation that goes with a space of offsets, or of points on a grid."""
    kind, *parameters = mark_of(space)
    return {OFFSET: Offsets, GRID: GridChoices}[kind](*parameters)


class Offsets:
    def __init__(self, scale: float) -> None:
        self._scale = np.float32(scale)

    def __call__(self, actions: Any, truthful: Floats32) -> Floats32:
        return truthful + self._scale * require_actions(actions, truthful.shape, "the learner")


class GridChoices:
    """Along each axis, choice 0 is the truth and the others are evenly spaced from −1 to 1."""

    def __init__(self, theta_points: int, experience_points: int) -> None:
        axes = (np.r_[np.nan, np.linspace(-1, 1, n)] for n in (theta_points, experience_points))
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self._points = points.reshape(-1, 2).astype(np.float32)

    def __call__(self, actions: Any, truthful: Floats32) -> Floats32:
        chosen = np.asarray(actions)
        count = len(self._points)
        whole = chosen.dtype.kind in "iu" and chosen.size == truthful.size // 2
        if not whole or chosen.min() < 0 or chosen.max() >= count:
            raise InputError(
                f"The action is {actions!r:.60}; it must be a whole number from 0 to {count - 1}, "
                "one for each environment."
            )
        points = self._points[chosen.reshape(truthful.shape[:-1])]
        return np.where(np.isnan(points), truthful, points)
