"""Auctions whose equilibria are known, and an exchange whose equilibria are not."""

import numpy as np

import vim_env
from vim_env import OneAuction
from vim_env.base.arrays import Floats


@vim_env.rule
def first_price(round: OneAuction, reserve: float = 0.0) -> tuple[int, float]:
    """The highest bid wins and is paid, if it meets the reserve."""
    winner = vim_env.highest(round.bids)
    if winner < 0 or round.bids[winner] < reserve:
        return -1, 0.0
    return winner, round.bids[winner]


@vim_env.rule
def all_pay(round: OneAuction) -> tuple[int, Floats]:
    """The highest bid wins, and every bid is paid."""
    return vim_env.highest(round.bids), round.bids.copy()


@vim_env.rule(per_bidder=["spent", "brake"], memory=1)
def exchange(
    round: OneAuction,
    purses: tuple[float, ...] = (1.5, 1.0, 0.8, 3.0),
    quality: tuple[float, ...] = (1.0, 0.8, 0.6, 0.5),
) -> tuple[Floats, Floats]:
    """GSP on quality scores. The seller paces each purse, and its reserve follows the top score."""
    reserve = 0.05 if round.number == 1 else round.memory[0]
    limits = np.asarray(purses)
    left = limits - round.spent
    scores = np.where(left > 0, np.asarray(quality) * round.theta / (1 + round.brake), -1.0)
    order = vim_env.ranking(scores)
    shares = np.zeros(len(scores))
    payments = np.zeros(len(scores))
    for place, slot in enumerate(round.slots):
        bidder = order[place]
        if scores[bidder] >= reserve:
            shares[bidder] = slot
            payments[bidder] = min(slot * max(scores[order[place + 1]], reserve), left[bidder])
    round.spent[:] += payments
    round.brake[:] = np.maximum(round.brake + 2 * (payments - limits / round.rounds), 0.0)
    top = scores[order[0]]
    round.memory[0] = 0.9 * reserve + 0.03 * top if top >= reserve else reserve
    return shares, payments
