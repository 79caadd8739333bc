"""The Virtual Index Mechanism of Kakade, Lobel and Nazerzadeh.

The first report r fixes α and β, so that a truthful bidder's ξ is its virtual value. Rounds are
then those of the dynamic pivot on ξ. The entry fee (W − W₋ᵢ) / α − R(r) takes back all that the
bidder expects from the rounds but its information rent.
"""

from typing import Any

import numpy as np

from vim_env.base.arrays import Bools, Floats
from vim_env.base.jit import kernel
from vim_env.base.subroutines import Tiered, inline_subroutine
from vim_env.mechanisms.guard import borrowed
from vim_env.mechanisms.index.dynamic_pivot import DynamicPivot
from vim_env.mechanisms.index.weights import ALPHA, HAZARD_TERM
from vim_env.mechanisms.interface import Opening
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_AS_GOOD_AS_INFINITE = 1e150  # Beyond this, products would overflow.


class VirtualIndex(DynamicPivot):
    """The paper's mechanism, as a class to build your own on.

    Args:
        scenario: The `Scenario`. If wins move any bidder's value, then no value may move in every
            round, and there must be one whole item and no last round.

    Raises:
        InputError: The scenario is not so, breaks an assumption, or has too large a chain.

    Example:
        >>> class NoFee(VirtualIndex):
        ...     def entry_fees(self, opening):
        ...         return 0 * super().entry_fees(opening)
    """

    _leaves_rents = True

    def __init__(self, scenario: Scenario) -> None:
        scenario.require_assumptions("The theorem of the Virtual Index Mechanism")
        super().__init__(scenario)
        self.multiplicative = np.array([bidder.multiplicative for bidder in scenario.bidders])

    def terms(self, first_reports: Floats) -> Floats:
        """Return α and the hazard terms, (n, k, 1 + curves). α is NaN for whoever is out."""
        first_reports = self.scenario.within_priors(first_reports)
        type_value = self.scenario.by_curve(Bidder.type_value, first_reports)
        hazard_term = self.scenario.by_curve(Bidder.hazard_term, first_reports)
        terms = np.zeros((len(first_reports), *self._terms_shape))
        write_terms.for_work(3 * hazard_term.size)(
            type_value, hazard_term, self.multiplicative, terms
        )
        return terms

    def entry_fees(self, opening: Opening) -> Floats:
        """Return (W − W₋ᵢ) / α − R, (n, k), for the `wanted` bidders."""
        return self.fees_and_rents(opening.first_reports, opening.terms, opening.wanted)[0]

    def fees_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the entry fees and the rents R, (n, k) each."""
        if terms.shape != (len(first_reports), *self._terms_shape):
            raise ValueError("The terms are misshapen; a wrapper must pass on `terms` too.")
        borrowed.declare(self.error_bound)
        contributions, rents = self.solver.contributions_and_rents(
            self.scenario.within_priors(first_reports), terms, wanted, thorough
        )
        return entry_fee(contributions, terms[:, :, ALPHA], rents), rents

    def _range_of_reports(self) -> tuple[Floats, Floats]:
        """The mechanism rests on the priors, which say nothing of a type beyond them."""
        return self.scenario.low, self.scenario.high


@inline_subroutine
def entry_fee(contribution: Any, alpha: Any, rent: Any) -> Any:
    """Return (W − W₋ᵢ) / α − R, for numbers or arrays."""
    # For a bidder who is out, both parts are 0 and α is NaN, which fmax passes over.
    return contribution / np.fmax(alpha, 1e-300) - rent


@Tiered
@kernel
def write_terms(
    type_value: Floats, hazard_term: Floats, multiplicative: Bools, terms: Floats
) -> None:
    """Write α and the hazard terms among zeros."""
    rows, bidders, curves = hazard_term.shape
    for row in range(rows):
        for i in range(bidders):
            alpha = 1 - hazard_term[row, i, 0] / type_value[row, i, 0] if multiplicative[i] else 1.0
            plays = alpha > 0
            for curve in range(curves):
                plays &= abs(alpha) + abs(hazard_term[row, i, curve]) < _AS_GOOD_AS_INFINITE
            terms[row, i, ALPHA] = alpha if plays else np.nan
            if plays and not multiplicative[i]:
                for curve in range(curves):
                    terms[row, i, HAZARD_TERM + curve] = hazard_term[row, i, curve]
