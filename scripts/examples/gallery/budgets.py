"""Mechanisms that keep an account for each bidder."""

import numpy as np

import vim_env


@vim_env.rule(per_bidder="balance")
def bank_account(round: vim_env.OneAuction) -> tuple[int, np.ndarray]:
    """A posted price that the buyer's past surplus buys down, for values uniform on [0, 1].

    After Mirrokni, Paes Leme, Tang and Zuo (2016). A price p is worth (1 − p)² / 2 to a buyer who
    has not yet seen its value. The fee takes back just what the discount from 0.5 adds to that, so
    the balance does not change what the buyer expects, and no lie about it pays.
    """
    price = 0.5
    fee = 0.0
    for cheaper in (0.25, 0.0):
        cost = (1 - cheaper) ** 2 / 2 - 1 / 8
        if cost <= round.balance[0]:
            price = cheaper
            fee = cost
    buys = round.bids[0] >= price
    surplus = round.bids[0] - price if buys else 0.0
    round.balance[0] = min(round.balance[0] - fee + surplus, 1.0)
    return 0 if buys else -1, np.array([fee + price * buys])


@vim_env.rule(per_bidder="multiplier")
def pacing(round: vim_env.OneAuction, target: float = 0.1, step: float = 1.0) -> tuple[int, float]:
    """Second price on bids that are shaded so that each bidder spends about `target` a round.

    This is the adaptive pacing of Balseiro and Gur (2019), run by the seller: a bid is divided by
    1 + μ, and μ follows the overspending by gradient steps.
    """
    winner, price = vim_env.second_price(round.bids / (1 + round.multiplier))
    for bidder in range(len(round.bids)):
        spent = price if bidder == winner else 0.0
        round.multiplier[bidder] = max(round.multiplier[bidder] + step * (spent - target), 0.0)
    return winner, price
