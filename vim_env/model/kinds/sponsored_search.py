"""An advertiser who learns its click rate in public and its purchase rate in private.

The public state is (wins, clicks), numbered in that order, and the private state is purchases.
"""

import math
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError
from vim_env.model.bidder import Bidder, Clicks
from vim_env.model.chain import Chain
from vim_env.model.kinds import limits
from vim_env.model.kinds.impressions import Advertiser, Lattice, build_lattice, lattice_size
from vim_env.model.kinds.spec import Positive, TypedBidderSpec, Whole

BetaPrior = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class SponsoredSearchSpec(TypedBidderSpec):
    model: Literal["sponsored_search"]
    click_prior: BetaPrior
    purchase_prior: BetaPrior
    depth: Whole = Field(ge=0)
    cost: float = 0.0
    impressions_per_round: Whole = Field(default=1, ge=1, le=limits.IMPRESSIONS_PER_ROUND)

    def checked_size(self) -> limits.Size:
        if self.impressions_per_round > 1:
            return self._merged_size
        return limits.require_depth(self.depth, _single_impression_size)

    def build(self) -> Bidder:
        impressions = self.impressions_per_round
        if impressions == 1:
            lattice = self._single_impression_lattice()
        else:
            lattice = build_lattice(self._advertiser, self._merged_size)
        chain = Chain(lattice.moves, lattice.private_counts)
        click, purchase = self._rates(
            impressions * lattice.wins[chain.public], lattice.clicks[chain.public], chain.experience
        )
        bidder = self._bidder(chain, impressions * click * purchase, c=impressions * self.cost)
        bidder.clicks = Clicks(lattice.clicks, click[chain.first_state])
        return bidder

    def _rates(self, impressions: Ints, clicks: Ints, purchases: Ints) -> tuple[Floats, Floats]:
        """Return the posterior means of the click rate and the purchase rate."""
        return (
            (self.click_prior[0] + clicks) / (sum(self.click_prior) + impressions),
            (self.purchase_prior[0] + purchases) / (sum(self.purchase_prior) + clicks),
        )

    @property
    def _advertiser(self) -> Advertiser:
        (a, b) = self.click_prior
        (c, d) = self.purchase_prior
        return Advertiser(a, b, c, d, self.impressions_per_round, self.depth)

    @cached_property
    def _merged_size(self) -> limits.Size:
        limits.require_depth(self.depth, lambda depth: limits.Size(depth + 1, depth + 1))
        for key in ("click_prior", "purchase_prior"):
            if max(prior := getattr(self, key)) > limits.PRIOR_WEIGHT:
                raise InputError(
                    f"{key} is {prior}; with impressions_per_round above 1 the limit is "
                    f"{limits.PRIOR_WEIGHT:,} for each number. Scale both down."
                )
        size = lattice_size(self._advertiser, limits.PER_BIDDER)
        if excess := size.excess(limits.PER_BIDDER):
            raise InputError(
                f"impressions_per_round is {self.impressions_per_round} and depth is {self.depth}, "
                f"which passes the limit of {excess} for a bidder. Lower either."
            )
        return size

    def _single_impression_lattice(self) -> Lattice:
        public_wins, public_clicks = np.tri(self.depth + 1, dtype=bool).nonzero()
        counts = public_clicks + 1
        first = np.cumsum(counts) - counts
        public = np.repeat(np.arange(len(counts)), counts)
        states = np.arange(len(public))
        wins = public_wins[public]
        clicks = public_clicks[public]
        purchases = states - first[public]
        click, purchase = self._rates(wins, clicks, purchases)

        live = wins < self.depth
        unclicked = (public + wins + 1)[live]
        no_click, a_click = (first[unclicked + more] + purchases[live] for more in (0, 1))
        chances = [(1 - click)[live], (click * (1 - purchase))[live], (click * purchase)[live]]
        frozen = states[~live]  # They come last, and have one move where the others have three.
        targets = np.concatenate([np.array([no_click, a_click, a_click + 1]).ravel("F"), frozen])
        chance = np.concatenate([np.array(chances).ravel("F"), np.ones(len(frozen))])
        starts = np.concatenate([[0], (1 + 2 * live).cumsum()])
        moves = sparse.csr_array((chance, targets, starts), shape=(len(states), len(states)))
        return Lattice(public_wins, public_clicks, counts, moves)


def _single_impression_size(depth: int) -> limits.Size:
    states = math.comb(depth + 3, 3)
    live = math.comb(depth + 2, 3)
    return limits.Size(states, states + 2 * live)
