"""The gallery's `ratchet` rule written as a batched class, to time the two forms."""

import numpy as np

import vim_env
from vim_env.base.arrays import Floats, Ints


class BatchedRatchet(vim_env.Mechanism):
    def __init__(self, scenario: vim_env.Scenario) -> None:
        super().__init__(scenario)
        self.memory_size = len(scenario.bidders)

    def allocate(self, round: vim_env.Round) -> tuple[Ints, Floats]:
        bids = round.bids
        winner, payments = vim_env.second_price(bids, 0.8 * round.memory)
        np.maximum(round.memory, bids, out=round.memory)
        return winner, payments
