"""Flaws of other kinds than the built-in ones, written as a user would write them."""

import numpy as np

import vim_env


class _OneNumberEach(vim_env.VirtualIndex):
    memoryless = False

    def __init__(self, scenario):
        super().__init__(scenario)
        self.memory_size = len(scenario.bidders)


class LoyaltyDiscount(_OneNumberEach):
    """After its fifth win, a bidder who reports θ in the lower 70% of the range pays 20% less."""

    def allocate(self, round):
        winner, payments = super().allocate(round)
        modest = round.theta < self.scenario.low + 0.7 * (self.scenario.high - self.scenario.low)
        payments = np.where((round.memory >= 5) & modest, 0.8 * payments, payments)
        round.memory += winner[:, None] == np.arange(self.memory_size)
        return winner, payments


class Consolation(_OneNumberEach):
    """A bidder who lost the last round pays nothing if it wins this one."""

    def allocate(self, round):
        winner, payments = super().allocate(round)
        payments = payments * (1 - round.memory)
        round.memory[:] = winner[:, None] != np.arange(self.memory_size)
        return winner, payments
