"""A mechanism as a class: each round is a second-price auction with a reserve."""

import numpy as np

import vim_env


class ReservePrice(vim_env.Mechanism):
    memoryless = True  # It keeps no memory and draws nothing.
    reserve = 0.1

    def allocate(self, round: vim_env.Round) -> tuple[np.ndarray, np.ndarray]:
        # `bids` has a row for each auction and a column for each bidder.
        return vim_env.second_price(round.bids, self.reserve)
