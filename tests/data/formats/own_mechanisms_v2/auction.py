"""The winner pays part of the gap between its own bid and the next."""

import vim_env

LEAST = [0.0, 0.0]


@vim_env.rule(per_bidder="spent")
def shaded(round, share=1.0):
    winner, price = vim_env.second_price(round.bids, LEAST[0])
    return winner, price + share * (round.bids[winner] - price)


class Shaded(vim_env.Mechanism):
    def allocate(self, round):
        winner, payments = vim_env.second_price(round.bids)
        return winner, payments + (payments > 0) * (round.bids - payments)
