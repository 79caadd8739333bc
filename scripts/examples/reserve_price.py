"""A mechanism of one's own: each round is a second-price auction with a reserve."""

import numpy as np

import vim_env


class ReservePrice(vim_env.Mechanism):
    memoryless = True  # It keeps no memory and draws nothing, so `check` accepts it.
    reserve = 0.1

    def allocate(self, round: vim_env.Round) -> tuple[np.ndarray, np.ndarray]:
        # Each array has a row for each auction and a column for each bidder.
        bids = self.scenario.values(round.theta, round.experience, round.public)
        winner = np.where(bids.max(axis=1) > self.reserve, bids.argmax(axis=1), -1)
        won = winner[:, None] == np.arange(bids.shape[1])
        price = np.where(won, self.reserve, bids).max(axis=1, keepdims=True, initial=self.reserve)
        return winner, won * price
