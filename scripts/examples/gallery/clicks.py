"""Pay-per-click auctions that must learn the click rates. `trials` is the scenario's depth."""

import numpy as np

import vim_env


def sell_clicks(round: vim_env.OneAuction, free: int, trials: int) -> tuple[int, float]:
    """Show each ad `free` times for nothing, and then sell by bid per click × estimated rate.

    The estimate is an upper confidence bound from an ad's first `trials` showings. The winner pays,
    for each click, the least bid that would have won.
    """
    winner = vim_env.highest(-round.shown)
    price = 0.0
    if round.shown[winner] >= free:
        estimate = round.clicks / round.shown + 1 / np.sqrt(round.shown)
        winner, score = vim_env.second_price(round.bids / round.click_rate * estimate)
        price = score / estimate[winner] * round.click_rate[winner]
    round.shown[winner] = min(round.shown[winner] + 1, trials)
    return winner, price


@vim_env.rule(per_bidder="shown")
def explore_then_commit(round: vim_env.OneAuction, trials: int = 3) -> tuple[int, float]:
    """All the learning happens in free rounds, which no bid can change.

    Babaioff, Sharma and Slivkins (2009), and Devanur and Kakade (2009).
    """
    return sell_clicks(round, trials, trials)


@vim_env.rule(per_bidder="shown")
def ucb(round: vim_env.OneAuction, trials: int = 3) -> tuple[int, float]:
    """After one free showing each, it learns from paid rounds, so bids steer what it learns.

    The index is that of Auer, Cesa-Bianchi and Fischer (2002), with a fixed width.
    """
    return sell_clicks(round, 1, trials)
