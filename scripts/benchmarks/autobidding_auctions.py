"""Auctions that bid for their advertisers, from the budgets and targets that were declared."""

import vim_env


@vim_env.rule(per_bidder="bill")
def Autobidding(round: vim_env.OneAuction, pay_as_bid: bool = False) -> tuple[int, float]:
    """Rank by value over target. If the winner cannot afford the price, the round goes unsold."""
    scores = round.bids / round.targets
    winner, runner_up = vim_env.second_price(scores)
    price = scores[winner] if pay_as_bid else runner_up
    if winner >= 0 and round.bill[winner] + price <= round.budgets[winner]:
        round.bill[winner] += price
        return winner, price
    return -1, 0.0


@vim_env.rule(per_bidder="bill")
def UntilSpent(round: vim_env.OneAuction, price: float = 0.3) -> tuple[int, float]:
    """Sell every round to bidder 0 at one price, for as long as its budget covers that."""
    if round.bill[0] + price <= round.budgets[0]:
        round.bill[0] += price
        return 0, price
    return -1, 0.0
