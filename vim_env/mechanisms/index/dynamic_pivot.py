"""Index mechanisms, which weigh each value as ξ = α v + β and maximise the discounted sum of ξ.

The highest index of ξ wins if it is above 0, and pays for the delay that it causes its rivals:
((1 − δ) W₋ᵢ − β) / α. With α = 1 and β = 0 this is Bergemann and Välimäki's dynamic pivot, the
dynamic form of VCG. `weights` has the formulas, and `solvers` work out indices and W.
"""

import dataclasses

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.guard import borrowed
from vim_env.mechanisms.index import weights
from vim_env.mechanisms.index.solvers import make_solver
from vim_env.mechanisms.index.solvers.solver import Settlement
from vim_env.mechanisms.interface import Mechanism, Round
from vim_env.mechanisms.shares import Allocation
from vim_env.model.scenario import Scenario


class DynamicPivot(Mechanism):
    memoryless = True
    _leaves_rents = False
    _for_one_auction = False

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.solver = make_solver(scenario, self._leaves_rents, self._for_one_auction)
        self.error_bound = self.solver.utility_error_bound()
        borrowed.declare(self.error_bound)
        self._terms_shape = len(scenario.bidders), 1 + scenario.curve_count

    def terms(self, first_reports: Floats) -> Floats:
        terms = np.zeros((len(first_reports), *self._terms_shape))
        terms[:, :, weights.ALPHA] = 1.0
        return terms

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        """Return the winners, or with slots the shares, and the payments."""
        return self.settle(round)[:2]

    def settle(self, round: Round, winner: Ints | None = None) -> Settlement:
        """Play a round. Given a `winner`, price that allocation and not the index rule's."""
        bidders, columns = self._terms_shape
        rows = len(round.theta)
        alike = round.theta.shape == round.experience.shape == round.public.shape == (rows, bidders)
        if not (alike and round.terms.shape == (rows, bidders, columns)):
            raise ValueError(
                "The round's arrays are misshapen; a wrapper must pass on `terms` too."
            )
        borrowed.declare(self.error_bound)
        return self.solver.settle(self.as_taken(round), winner)

    def as_taken(self, round: Round) -> Round:
        """Return the round with each report of θ that is out of range moved to the nearest end."""
        low, high = self._range_of_reports()
        theta = round.theta
        if not theta.size or (low.max() <= theta.min() and theta.max() <= high.min()):
            return round
        return dataclasses.replace(round, theta=np.minimum(np.maximum(theta, low), high))

    def _range_of_reports(self) -> tuple[Floats, Floats]:
        return self.scenario.lowest_report, self.scenario.highest_report

    def surplus(self, types: Floats) -> Floats:
        """Return W at the start, (n,), when everyone reports these types."""
        return self.solver.surplus(weights.coefficients(self.scenario, self.terms(types), types))
