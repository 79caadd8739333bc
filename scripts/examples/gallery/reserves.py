"""Second-price auctions whose reserves react to bids."""

import numpy as np

import vim_env


@vim_env.rule(per_bidder="highest")
def ratchet(round: vim_env.OneAuction, share: float = 0.8) -> tuple[int, float]:
    """A bidder's reserve is a share of its own highest bid so far.

    Amin, Rostamizadeh and Syed (2013) study buyers who game a seller that learns from them.
    """
    winner, price = vim_env.second_price(round.bids, share * round.highest)
    for bidder, bid in enumerate(round.bids):
        round.highest[bidder] = max(round.highest[bidder], bid)
    return winner, price


@vim_env.rule(per_bidder="last_rival")
def rival_reserve(round: vim_env.OneAuction, eager: bool = False) -> tuple[int, float]:
    """A bidder's reserve is 0.25 plus half of its best rival's last bid.

    Learning each reserve from the others is the remedy of Kanoria and Nazerzadeh (2021). A lazy
    reserve is applied after ranking, and an eager one before (Paes Leme, Pál and Vassilvitskii,
    2016).
    """
    reserves = 0.25 + 0.5 * round.last_rival
    admitted = round.bids.copy()
    for bidder, bid in enumerate(round.bids):
        round.last_rival[bidder] = vim_env.best_rival(round.bids, bidder)
        if eager and bid < reserves[bidder]:
            admitted[bidder] = -np.inf
    return vim_env.second_price(admitted, reserves)


@vim_env.rule
def soft_floor(round: vim_env.OneAuction, floor: float = 0.5) -> tuple[int, float]:
    """The floor is a reserve for bids above it, and a winner below it pays its own bid.

    Zeithammer (2019) analyses this practice of ad exchanges.
    """
    winner = vim_env.highest(round.bids)
    return winner, min(round.bids[winner], vim_env.best_rival(round.bids, winner, floor))
