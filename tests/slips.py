"""Auctions whose flaw lies at one exact report, or that are flawed only after an earlier lie."""

import numpy as np

import vim_env
from vim_env.model.files.loading import parse_scenario

UNIFORM = '{ kind = "uniform", high = 1.0 }'
TARIFFS = np.where(np.arange(20) == 13, 0.0, 0.04)


def fixed_values(count, prior=UNIFORM, terms="rounds = 1", more="", assumed=True):
    lines = [terms, "[[bidders]]", f"count = {count}", 'model = "markov"', f"prior = {prior}"]
    lines += ["private_transitions = [[[1.0]]]", "b = [[1.0]]", more]
    return parse_scenario("\n".join(lines), "market", ignore_assumptions=not assumed)


def regions():
    """Two bidders of one round, who live in region 0 or 1 and may declare any of twenty."""
    row = [0.5, 0.5] + [0.0] * 18
    lines = ["rounds = 1", "[[bidders]]", "count = 2", 'model = "markov"', f"prior = {UNIFORM}"]
    lines += ['moves = "every_round"', f"private_transitions = [{[row] * 20}]"]
    return parse_scenario("\n".join([*lines, f"b = [{[1.0] * 20}]"]), "regions")


@vim_env.rule
def next_distinct_bid(round):
    """The price is the highest bid below the winner's, so a tie is overlooked."""
    winner = vim_env.highest(round.bids)
    lower = round.bids * (round.bids < round.bids[winner])
    return winner, lower.max()


@vim_env.rule
def lenient_floor(round):
    """The floor is 4, but a bid from 3.99 up is taken at its word."""
    winner, price = vim_env.second_price(round.bids, 3.99)
    return winner, min(max(price, 4.0), round.bids[winner]) * (winner >= 0)


@vim_env.rule
def tariff_by_region(round):
    """Second price with a tariff on the price, which one region does not pay."""
    markups = 1 + TARIFFS[round.experience]
    winner, price = vim_env.second_price(round.bids / markups)
    return winner, price * markups[winner]


@vim_env.rule
def large_orders(round):
    """Second price with a handling fee of 0.1, which is waived on bids from 1.5 up."""
    fees = 0.1 * (round.bids < 1.5)
    winner, price = vim_env.second_price(round.bids - fees)
    return winner, (price + fees[winner]) * (winner >= 0)


@vim_env.rule
def dearer_at_the_top(round):
    winner, price = vim_env.second_price(round.bids)
    return winner, price + (0.2 if round.bids[winner] == 1.0 else 0.0)


@vim_env.rule(per_bidder="wavered")
def no_second_thoughts(round):
    """Second price, but first price for whoever has once departed from its first report."""
    round.wavered[round.theta != round.first_reports] = 1
    winner, price = vim_env.second_price(round.bids)
    return winner, round.bids[winner] if round.wavered[winner] else price


class RangeRefund(vim_env.VirtualIndex):
    """Every report of θ between 0.71 and 0.79 brings 0.05."""

    def allocate(self, round):
        winner, payments = super().allocate(round)
        return winner, payments - 0.05 * (np.abs(round.theta - 0.75) < 0.04)


class FeeInNoise(vim_env.Mechanism):
    """An entry fee of 1, and in each round a fair bet of 30."""

    def entry_fees(self, opening):
        return np.ones_like(opening.first_reports)

    def allocate(self, round):
        winner, payments = vim_env.second_price(round.bids)
        return winner, payments + np.where(round.random.uniform(2) < 0.5, 30, -30)
