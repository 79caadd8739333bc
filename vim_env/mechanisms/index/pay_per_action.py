"""The Virtual Index Mechanism, billed by the purchase: the foil for "no need to monitor".

A round's price is billed in the next round, as price × (rise in reported e) / (δ m), where m is the
expected rise from the state reported at the win. A truthful advertiser so pays the same on average.
But one that hides a purchase is not billed for it, so this is truthful only with monitoring.
"""

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.index.virtual_index import VirtualIndex
from vim_env.mechanisms.interface import Round
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

# The memory is the last winner's open bill: 1 + its number, its price for each purchase, and the e
# that it reported at the win. It is all 0 if nobody owes, or only a bidder who is not `wanted`.
_DEBTOR, _RATE, _PURCHASES = range(3)


class PayPerAction(VirtualIndex):
    memoryless = False
    memory_size = 3

    def __init__(self, scenario: Scenario) -> None:
        scenario.require_sponsored_search("pay-per-action")
        scenario.require_one_slot("pay-per-action", "Use virtual-index, gsp or vcg.")
        super().__init__(scenario)
        self._expected_rise = np.concatenate([_expected_rise(each) for each, _ in scenario.kinds])

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        winner, payments = super().allocate(round)
        bills = round.memory.copy()
        rows = np.arange(len(winner))
        sold = winner >= 0

        price = payments[rows, winner]
        rise = self._expected_rise[
            self.scenario.states(round.experience, round.public)[rows, winner]
        ]
        later = np.flatnonzero(sold & round.wanted[winner] & (rise > 0) & (price != 0))
        payments[later, winner[later]] = 0.0
        round.memory[:] = 0.0
        round.memory[later, _DEBTOR] = 1 + winner[later]
        round.memory[later, _RATE] = price[later] / (self.scenario.discount * rise[later])
        round.memory[later, _PURCHASES] = round.experience[later, winner[later]]

        owing = np.flatnonzero(bills[:, _DEBTOR])
        debtor = bills[owing, _DEBTOR].astype(np.int64) - 1
        purchases = round.experience[owing, debtor] - bills[owing, _PURCHASES]
        payments[owing, debtor] += bills[owing, _RATE] * purchases.clip(0)
        return winner, payments


def _expected_rise(bidder: Bidder) -> Floats:
    """Return m by state. It is exactly 0 where no purchase can follow."""
    moves = bidder.chain.transitions.tocoo()
    experience = bidder.chain.experience
    rises = (experience[moves.col] - experience[moves.row]).clip(0)
    return np.bincount(moves.row, moves.data * rises, bidder.chain.size).astype(np.float64)
