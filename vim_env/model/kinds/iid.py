"""A bidder whose value is drawn afresh in every round. Only a budget or a target can be its type.

The value is one of `points` equally likely numbers: the quantiles of `draw` at (j + ½) / `points`.
The private state e is j.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.kinds import limits
from vim_env.model.kinds.spec import BidderSpec, PriorSpec, Whole, distribution
from vim_env.model.priors import NO_TYPE


class IidSpec(BidderSpec):
    model: Literal["iid"]
    draw: PriorSpec = Field(discriminator="kind")
    points: Whole = Field(default=16, ge=1, le=limits.POINTS)

    def checked_size(self) -> limits.Size:
        return limits.Size(self.points, self.points**2)

    def build(self) -> Bidder:
        draw = distribution("draw", self.draw)
        return Bidder(
            NO_TYPE,
            Chain(np.full((self.points, self.points), 1 / self.points)),
            draw.quantile((np.arange(self.points) + 0.5) / self.points),
            form="additive",
            theta_weight=0.0,
            moves="every_round",
            **self._shared_arguments(NO_TYPE),
        )
