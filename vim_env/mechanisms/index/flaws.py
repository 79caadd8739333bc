"""The Virtual Index Mechanism with one flaw planted. Audits are measured against these."""

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.mechanisms.index import weights
from vim_env.mechanisms.index.virtual_index import VirtualIndex
from vim_env.mechanisms.interface import Opening, Round
from vim_env.mechanisms.ranking import highest_positive, runner_up, winners_mask
from vim_env.mechanisms.shares import Allocation
from vim_env.model.scenario import Scenario


def require_one_slot(scenario: Scenario, name: str) -> None:
    scenario.require_one_slot(name, "Of the planted flaws, scaled-fee and scaled-price take slots.")


class SizedFlaw(VirtualIndex):
    def __init__(self, scenario: Scenario, factor: float) -> None:
        super().__init__(scenario)
        self.factor = factor


class ScaledFee(SizedFlaw):
    def entry_fees(self, opening: Opening) -> Floats:
        return self.factor * super().entry_fees(opening)


class ScaledPrice(SizedFlaw):
    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        winner, payments = super().allocate(round)
        return winner, self.factor * payments


class ExperienceRebate(SizedFlaw):
    """Refunds the winner a share of the highest B that it could report, less the B that it did."""

    def __init__(self, scenario: Scenario, factor: float) -> None:
        require_one_slot(scenario, "experience-rebate")
        super().__init__(scenario, factor)
        self._shortfall = np.concatenate(
            [
                np.maximum.reduceat(each.b, each.chain.first_state)[each.chain.public] - each.b
                for each, _ in scenario.kinds
            ]
        )

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        winner, payments = super().allocate(round)
        shortfall = self._shortfall[self.scenario.states(round.experience, round.public)]
        return winner, payments - self.factor * shortfall * winners_mask(winner, payments.shape[1])


class IndexPrice(VirtualIndex):
    """Prices the best rival's index, at least 0, in place of (1 − δ) W₋ᵢ."""

    def __init__(self, scenario: Scenario) -> None:
        require_one_slot(scenario, "index-price")
        super().__init__(scenario)

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        winner, _, indices = self.settle(round)
        best_rival = runner_up(indices, winners_mask(winner, indices.shape[1]))
        return winner, weights.payments(self.scenario, round, winner, best_rival)


class Greedy(VirtualIndex):
    """Allocates to the highest positive current ξ."""

    def __init__(self, scenario: Scenario) -> None:
        require_one_slot(scenario, "greedy")
        super().__init__(scenario)

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        current = weights.current(self.scenario, self.as_taken(round))
        return self.settle(round, highest_positive(current))[:2]
