"""What a rule has answered in each auction of a batch."""

from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.rules.one_auction import Answer
from vim_env.mechanisms.shares import Allocation, as_shares
from vim_env.model.scenario import Scenario

GAVE_SHARES = -2
"""In place of a winner's number."""


class Results(NamedTuple):
    winners: Ints
    shares: Floats  # Only the rows that `GAVE_SHARES` are filled in.
    payments: Floats  # Of an opening, the fees.

    @classmethod
    def no_sales(cls, size: int, bidders: int) -> "Results":
        winners = np.empty(size, np.int64)
        winners.fill(-1)
        return cls(winners, np.empty((size, bidders)), np.zeros((size, bidders)))

    def put(self, row: int, answer: Answer) -> None:
        given, self.payments[row] = answer
        if isinstance(given, np.ndarray):
            self.winners[row] = GAVE_SHARES
            self.shares[row] = given
        else:
            self.winners[row] = given

    def answer(self, row: int) -> Answer:
        winner = int(self.winners[row])
        return self.shares[row] if winner == GAVE_SHARES else winner, self.payments[row]

    def allocation(self, scenario: Scenario) -> Allocation:
        """Return the winners, or shares if any auction gave those."""
        gave_shares = self.winners == GAVE_SHARES
        if not np.count_nonzero(gave_shares):
            return self.winners
        named = as_shares(np.maximum(self.winners, -1), scenario)
        return np.where(gave_shares[:, None], self.shares, named)
