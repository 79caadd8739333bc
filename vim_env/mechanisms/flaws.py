"""The Virtual Index Mechanism with one flaw planted. Audits are measured against these."""

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.dynamic_pivot import ALPHA, HAZARD_TERM, offset
from vim_env.mechanisms.interface import Opening, Round, highest_positive, runner_up, winners_mask
from vim_env.mechanisms.virtual_index import VirtualIndex
from vim_env.model.scenario import Scenario


class SizedFlaw(VirtualIndex):
    def __init__(self, scenario: Scenario, factor: float) -> None:
        super().__init__(scenario)
        self.factor = factor


class ScaledFee(SizedFlaw):
    def entry_fees(self, opening: Opening) -> Floats:
        return self.factor * super().entry_fees(opening)


class ScaledPrice(SizedFlaw):
    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        winner, payments = super().allocate(round)
        return winner, self.factor * payments


class ExperienceRebate(SizedFlaw):
    """Refunds the winner a share of the highest B that it could report, less the B that it did."""

    def __init__(self, scenario: Scenario, factor: float) -> None:
        super().__init__(scenario, factor)
        self._shortfall = np.concatenate(
            [
                np.maximum.reduceat(each.b, each.chain.first_state)[each.chain.public] - each.b
                for each, _ in scenario.kinds
            ]
        )

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        winner, payments = super().allocate(round)
        shortfall = self._shortfall[self.scenario.states(round.experience, round.public)]
        return winner, payments - self.factor * shortfall * winners_mask(winner, payments.shape[1])


class IndexPrice(VirtualIndex):
    """Prices the best rival's index, at least 0, in place of (1 − δ) W₋ᵢ."""

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        winner, _, indices = self.settle(round)
        won = winners_mask(winner, indices.shape[1])
        states, tables = self.scenario.states(round.experience, round.public), self.scenario.tables
        alpha, hazard_term = round.terms[:, :, ALPHA], round.terms[:, :, HAZARD_TERM]
        beta = offset(alpha, hazard_term, tables.slope[states], tables.intercept[states])
        return winner, np.where(won, (runner_up(indices, won) - beta) / alpha, 0.0)


class Greedy(VirtualIndex):
    """Allocates to the highest positive current ξ."""

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        states, tables = self.scenario.states(round.experience, round.public), self.scenario.tables
        s = self.coefficients(round.terms, round.theta)
        current = np.nan_to_num(s * tables.slope[states] + tables.intercept[states], nan=-1.0)
        return self.settle(round, highest_positive(current))[:2]
