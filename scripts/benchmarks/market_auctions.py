"""Auctions with long horizons, more bidders and continuous memory. `markets.py` has their gains."""

import numpy as np

import vim_env
from vim_env import OneAuction
from vim_env.base.arrays import Floats

Sale = tuple[int, float]


def _net_of(bids: Floats, fees: Floats) -> Sale:
    """A second-price auction on what is left of each bid after its owner's fee."""
    winner, price = vim_env.second_price(bids - fees)
    return winner, price + fees[winner]


@vim_env.rule
def SaleDay(round: OneAuction) -> Sale:
    """Every fourteenth round is sold at half the second price."""
    winner, price = vim_env.second_price(round.bids)
    return winner, price if round.number % 14 else price / 2


@vim_env.rule(per_bidder="turnover")
def LaunchTier(round: OneAuction) -> Sale:
    """A win costs a fee of 48, but for those whose turnover in the first 60 rounds was 4,000."""
    winner, bill = _net_of(round.bids, 48.0 * (round.turnover < 4000 - 1e-6))
    if round.number <= 60 and winner >= 0:
        round.turnover[winner] += bill
    return winner, bill


@vim_env.rule(per_bidder="trend")
def AverageFloor(round: OneAuction) -> Sale:
    """Each bidder's floor is half as much again as a moving average of its bids."""
    sale = vim_env.second_price(round.bids, 1.5 * round.trend)
    for bidder, bid in enumerate(round.bids):
        round.trend[bidder] += (bid - round.trend[bidder]) / 10
    return sale


@vim_env.rule(memory=8)
def ThompsonFloor(round: OneAuction) -> Sale:
    """The seller learns which of the floors 200 to 800 earns most, by Thompson sampling."""
    tries = round.memory[:4]
    takings = round.memory[4:]
    beliefs = np.empty(4)
    for floor in range(4):
        # Box and Muller's normal
        size = round.random.uniform()
        angle = round.random.uniform()
        variance = 300**2 / (1 + tries[floor])
        error = np.sqrt(-2 * np.log(size) * variance) * np.cos(2 * np.pi * angle)
        beliefs[floor] = (500 + takings[floor]) / (1 + tries[floor]) + error
    chosen = vim_env.highest(beliefs)
    winner, price = vim_env.second_price(round.bids, 200.0 + 200 * chosen)
    tries[chosen] += 1
    takings[chosen] += price * (winner >= 0)
    return winner, price


@vim_env.rule
def ProxyFirstPrice(round: OneAuction) -> Sale:
    """The winner pays its bid, shaded for it as in the equilibrium of a single round."""
    top = vim_env.highest(round.bids)
    return top, round.bids[top] * (1 - 1 / len(round.bids))


@vim_env.rule(per_bidder="marks")
def KeyAccount(round: OneAuction) -> Sale:
    """A tenth bid over 350 brings its maker a floor of 340 for good."""
    sale = vim_env.second_price(round.bids, 340.0 * (round.marks == 10))
    for bidder, bid in enumerate(round.bids):
        round.marks[bidder] += bid > 350 and round.marks[bidder] < 10
    return sale


@vim_env.rule
def PriceCap(round: OneAuction) -> Sale:
    """Nobody pays more than 350, which only 3% of the types would."""
    winner, price = vim_env.second_price(round.bids)
    return winner, 350.0 if price > 350 else price


@vim_env.rule
def CategoryFee(round: OneAuction) -> Sale:
    """The fee is 10 for each step of the category that the bidder itself declares."""
    return _net_of(round.bids, 10.0 * round.experience)


@vim_env.rule
def ShareLottery(round: OneAuction) -> Sale:
    """Bids are lottery tickets, and the winner pays half of its own."""
    reached = np.cumsum(round.bids)
    winner = np.searchsorted(reached, round.random.uniform() * reached[-1])
    return winner, round.bids[winner] / 2


@vim_env.rule
def ResampledBids(round: OneAuction) -> Sale:
    """Truthful in expectation: a bid in twenty is lowered at random, and repaid well if it wins."""
    scores = round.bids.copy()
    lowered = round.random.uniform(len(round.bids)) < 0.05
    for bidder in range(len(scores)):
        shrunk = round.random.uniform() ** (1 / 0.95)
        scores[bidder] *= shrunk if lowered[bidder] else 1.0
    top = vim_env.highest(scores)
    return top, round.bids[top] * (1 - 20 * lowered[top])


@vim_env.rule(per_bidder="debt")
def Invoice(round: OneAuction) -> tuple[int, Floats]:
    """Truthful: second prices are owed, with interest at the discount rate, and billed monthly."""
    winner, price = vim_env.second_price(round.bids)
    debts = round.debt / round.discount
    debts[winner] += price
    bills = debts * (round.number % 30 == 0)
    round.debt = debts - bills
    return winner, bills
