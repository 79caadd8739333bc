"""An advertiser who learns its click rate in public and its purchase rate in private.

The public state is (wins, clicks), numbered in that order, and the private state is purchases.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.spec import BidderSpec, Positive

BetaPrior = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class SponsoredSearchSpec(BidderSpec):
    model: Literal["sponsored_search"]
    click_prior: BetaPrior
    purchase_prior: BetaPrior
    depth: int = Field(ge=0)
    cost: float = 0.0

    def build(self) -> Bidder:
        public_wins, public_clicks = np.tril_indices(self.depth + 1)
        counts = public_clicks + 1
        first = np.cumsum(counts) - counts
        public = np.repeat(np.arange(len(counts)), counts)
        states = np.arange(len(public))
        wins, clicks, purchases = public_wins[public], public_clicks[public], states - first[public]
        click = (self.click_prior[0] + clicks) / (sum(self.click_prior) + wins)
        purchase = (self.purchase_prior[0] + purchases) / (sum(self.purchase_prior) + clicks)

        live = wins < self.depth
        unclicked = (public + wins + 1)[live]
        no_click, a_click = (first[unclicked + more] + purchases[live] for more in (0, 1))
        chances = [(1 - click)[live], (click * (1 - purchase))[live], (click * purchase)[live]]
        frozen = states[~live]
        sources = np.concatenate([np.tile(states[live], 3), frozen])
        targets = np.concatenate([no_click, a_click, a_click + 1, frozen])
        moves = sparse.coo_array(
            (np.concatenate([*chances, np.ones(len(frozen))]), (sources, targets))
        )
        return self._bidder(Chain(moves, counts), click * purchase, c=self.cost)
