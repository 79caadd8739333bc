"""The Virtual Index Mechanism of Kakade, Lobel and Nazerzadeh.

The first report r fixes α and β, so that a truthful bidder's ξ is its virtual value. Rounds are
then those of the dynamic pivot on ξ. The entry fee (W − W₋ᵢ) / α − R(r) takes back all that the
bidder expects from the rounds but its information rent.
"""

from weakref import WeakKeyDictionary

import numpy as np

from vim_env.base.arrays import Bools, Floats
from vim_env.base.jit import allocating_kernel
from vim_env.mechanisms.dynamic_pivot import ALPHA, HAZARD_TERM, DynamicPivot
from vim_env.mechanisms.error_bounds import rent_tolerance
from vim_env.mechanisms.interface import Opening
from vim_env.mechanisms.rent import Lines, build_lines
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_AS_GOOD_AS_INFINITE = 1e150  # Beyond this, products would overflow.
_LINES: WeakKeyDictionary[Scenario, Lines] = WeakKeyDictionary()


class VirtualIndex(DynamicPivot):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._rent_tolerance = rent_tolerance(scenario, self.lines)
        self._multiplicative = np.array([bidder.multiplicative for bidder in scenario.bidders])

    def terms(self, first_reports: Floats) -> Floats:
        hazard_term = self.scenario.by_kind(Bidder.hazard_term, first_reports)
        return _terms(self.scenario.type_value(first_reports), hazard_term, self._multiplicative)

    def entry_fees(self, opening: Opening) -> Floats:
        return self.fees_and_rents(
            opening.first_reports, opening.terms, opening.wanted, self._rent_tolerance
        )[0]

    def fees_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, tolerance: float
    ) -> tuple[Floats, Floats]:
        contributions, rents = self.contributions_and_rents(first_reports, terms, wanted, tolerance)
        # For a bidder who is out, both parts are 0 and α is NaN, which fmax passes over.
        return contributions / np.fmax(terms[:, :, ALPHA], 1e-300) - rents, rents

    def _rent_lines(self) -> Lines:
        if self.scenario not in _LINES:
            _LINES[self.scenario] = build_lines(self.scenario)
        return _LINES[self.scenario]


@allocating_kernel
def _terms(type_value: Floats, hazard_term: Floats, multiplicative: Bools) -> Floats:
    terms = np.zeros((*type_value.shape, 2))
    for row, bidder in np.ndindex(type_value.shape):
        cut = hazard_term[row, bidder]
        alpha = 1 - cut / type_value[row, bidder] if multiplicative[bidder] else 1.0
        plays = alpha > 0 and np.abs(alpha) + np.abs(cut) < _AS_GOOD_AS_INFINITE
        terms[row, bidder, ALPHA] = alpha if plays else np.nan
        if plays and not multiplicative[bidder]:
            terms[row, bidder, HAZARD_TERM] = cut
    return terms
