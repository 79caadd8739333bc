"""Mechanisms for two bidders, whose payments rest on what a bidder expects of its rival."""

import numpy as np

import vim_env

SHOCKS = (0.125, 0.375, 0.625, 0.875)  # Those of the scenario `handicap`.


def handicap_fees(opening: vim_env.OneAuction) -> np.ndarray:
    """Take half of what a bidder expects from the rounds. The rest is its information rent."""
    fees = np.zeros(2)
    virtual = 2 * opening.first_reports - 1
    for bidder in range(2):
        for own in SHOCKS:
            for other in SHOCKS:
                rival = max(virtual[1 - bidder] + other, 0.0)
                fees[bidder] += max(virtual[bidder] + own - rival, 0.0) / len(SHOCKS) ** 2
    return fees / (1 - opening.discount) / 2


@vim_env.rule(entry_fees=handicap_fees)
def handicap(round: vim_env.OneAuction) -> tuple[int, float]:
    """A first report r buys a premium of 1 − r, which is added to each later second price.

    Eső and Szentes (2007), repeated, for types that are uniform on [0, 1].
    """
    premiums = 1 - round.first_reports
    winner, price = vim_env.second_price(round.bids - premiums)
    return winner, price + premiums[winner]


@vim_env.rule
def expected_externality(round: vim_env.OneAuction) -> tuple[int, np.ndarray]:
    """The highest bid wins, and each pays the other the value that its bid is expected to displace.

    d'Aspremont and Gérard-Varet (1979), for values uniform on [0, 1]. The payments sum to 0.
    """
    displaced = round.bids**2 / 2
    return vim_env.highest(round.bids), displaced - displaced[::-1]
