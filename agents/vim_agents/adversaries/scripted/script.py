"""Lies that shift or scale the truth, in the units of an action: the range of reports is 2 wide."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from vim_env.auction import observations as layout
from vim_env.base.arrays import Floats32, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.policies.deviations import Traits

_AFTER = ("any", "win", "loss")


@dataclass(frozen=True)
class Script:
    """A shift moves a report of θ; a scale stretches its distance from the bottom of the range."""

    first_shift: float = 0.0
    first_scale: float = 0.0
    first_lead: float = 0.0
    """Shifts the first report by this times the bidder's lead in type over its best rival."""
    later_shift: float = 0.0
    later_scale: float = 0.0
    later_lead: float = 0.0
    experience_shift: float = 0.0
    from_wins: int = 0
    """Later lies wait until the bidder has won this often."""
    after: Literal["any", "win", "loss"] = "any"
    """The kind of round that later lies follow."""

    @property
    def traits(self) -> Traits:
        return Traits(deterministic=True, lies_in_rounds=self.lies_in_rounds)

    @property
    def lies_in_rounds(self) -> bool:
        return any((self.later_shift, self.later_scale, self.later_lead, self.experience_shift))

    def amounts(self) -> dict[str, float]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.type is float}

    def plus(self, name: str, amount: float) -> "Script":
        return replace(self, **{name: getattr(self, name) + amount})

    def times(self, factor: float) -> "Script":
        return replace(self, **{name: factor * x for name, x in self.amounts().items()})  # type: ignore[arg-type]

    @functools.cached_property
    def numbers(self) -> Floats32:
        return np.array(
            [*(getattr(self, name) for name in _NUMBERS), _AFTER.index(self.after)], np.float32
        )

    def __call__(self, observations: Floats32) -> Floats32:
        first = np.zeros(len(observations), np.int64)
        return _shade(np.ascontiguousarray(observations), self.numbers[None], first)


_NUMBERS = [field.name for field in fields(Script)][:-1]


class Scripts:
    """Plays several scripts in one batch, each in an equal run of rows."""

    def __init__(self, scripts: Sequence[Script]) -> None:
        self._numbers = np.array([script.numbers for script in scripts])
        self.traits = Traits(True, any(script.lies_in_rounds for script in scripts))

    def start(self, count: int) -> Floats32:
        return (np.arange(count)[:, None] * len(self._numbers) // count).astype(np.float32)

    def act(self, observations: Floats32, state: Floats32) -> tuple[Floats32, Floats32]:
        which = state[:, 0].astype(np.int64)
        return _shade(np.ascontiguousarray(observations), self._numbers, which), state


@allocating_kernel
def _shade(observations: Floats32, scripts: Floats32, which: Ints) -> Floats32:
    """A row of `scripts` holds a script's fields, in order."""
    actions = observations[:, layout.TRUE_THETA : layout.TRUE_EXPERIENCE + 1].copy()
    for row in range(len(observations)):
        seen = observations[row]
        script = scripts[which[row]]
        theta = seen[layout.THETA]
        rival = np.float32(-1)
        at = 0
        for column in range(
            layout.PRIVATE_SIZE, len(seen) - layout.RIVAL_SIZE + 1, layout.RIVAL_SIZE
        ):
            rival = max(rival, seen[column])
        if seen[layout.PHASE] <= 0:
            waits = seen[layout.WINS] * layout.WINS_SHOWN <= script[7] - 0.5
            if waits or (script[8] and (seen[layout.WON] > 0) != (script[8] == 1)):
                actions[row, 0] = theta
                continue
            actions[row, 1] = min(max(actions[row, 1] + script[6], -1), 1)
            at = 3
        moved = script[at] + script[at + 1] * (theta + 1) + script[at + 2] * (theta - rival)
        actions[row, 0] = min(max(theta + moved, -1), 1)
    return actions
