"""Auctions that bid for advertisers from their budgets or targets. Play them with monitoring."""

import numpy as np

import vim_env


@vim_env.rule(per_bidder=["multiplier", "spent"])
def budget_pacing(round: vim_env.OneAuction, step: float = 2.0) -> tuple[int, float]:
    """Second price, on bids that are shaded to spread each declared budget over the rounds.

    This is the adaptive pacing of Balseiro and Gur (2019). An advertiser bids its value divided by
    1 + μ, but never more than it has left. Its multiplier μ rises when it spends more in a round
    than an even share of its budget, and falls when it spends less.
    """
    bids = np.minimum(round.bids / (1 + round.multiplier), round.budgets - round.spent)
    winner, price = vim_env.second_price(bids)
    for bidder in range(len(bids)):
        paid = price if bidder == winner else 0.0
        even_share = round.budgets[bidder] / round.rounds
        round.spent[bidder] += paid
        round.multiplier[bidder] = max(round.multiplier[bidder] + step * (paid - even_share), 0.0)
    return winner, price


@vim_env.rule
def rank_score(round: vim_env.OneAuction, decay: float = 0.5) -> tuple[int, float]:
    """The highest value times a score wins, and pays its value over its declared target.

    This is the auction of Xing and others (2023), for advertisers whose budgets do not bind. The
    score is exp(−decay × target), and any that falls with the target would do. A lower target then
    wins more, but at prices that miss the true one.
    """
    winner, _ = vim_env.second_price(round.bids * np.exp(-decay * round.targets))
    return winner, round.bids[winner] / round.targets[winner]
