"""Lies of a few plain numbers, in the units of an action: the prior's range is 2 wide."""

from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from vim_env.auction import observations as layout
from vim_env.auction.deviations import Traits
from vim_env.base.arrays import Floats32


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

    def __call__(self, observations: Floats32) -> Floats32:
        theta, opening = observations[:, layout.THETA], observations[:, layout.PHASE] > 0
        later = ~opening
        if self.from_wins:
            later &= observations[:, layout.WINS] * layout.WINS_SHOWN > self.from_wins - 0.5
        if self.after != "any":
            later &= (observations[:, layout.WON] > 0) == (self.after == "win")
        lead: Floats32 | float = 0.0
        if self.first_lead or self.later_lead:
            rivals = observations[:, layout.PRIVATE_SIZE :: layout.RIVAL_SIZE]
            lead = theta - rivals.max(axis=1, initial=-1.0)

        actions = np.empty((len(observations), 2), np.float32)
        first = self.first_shift + self.first_scale * (theta + 1) + self.first_lead * lead
        other = self.later_shift + self.later_scale * (theta + 1) + self.later_lead * lead
        actions[:, 0] = theta + opening * first + later * other
        actions[:, 1] = observations[:, layout.TRUE_EXPERIENCE] + later * self.experience_shift
        return actions.clip(-1, 1, out=actions)
