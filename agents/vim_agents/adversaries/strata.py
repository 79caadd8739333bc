"""Importance sampling of a bidder's own type, for markets in which few of its types ever win.

The prior is cut into strata of equal chance. A stratum is drawn more often where the bidder wins
more, and an episode's weight undoes that, so weighted means stay unbiased. Part of the draws
follow the prior, which bounds the weights (a defensive mixture: Hesterberg, 1995).
"""

from dataclasses import dataclass

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.model.priors import Prior

STRATA = 20  # More follow the types more closely, with fewer episodes in each.

_FROM_PRIOR = 0.25  # of the draws; no weight is then above 4
_CROWDED = 0.2  # A bidder who wins in a greater share of episodes is sampled from its prior.


def edges_of(prior: Prior) -> Floats:
    """Return the ends of the strata, in rising order."""
    return prior.quantile(np.linspace(0, 1, STRATA + 1))


def stratum_of(prior: Prior, theta: Floats) -> Ints:
    return np.searchsorted(edges_of(prior)[1:-1], theta, side="right")


@dataclass(frozen=True, eq=False)
class TypeSampler:
    prior: Prior
    chances: Floats  # by stratum

    @classmethod
    def fit(cls, prior: Prior, theta: Floats, won: Floats) -> "TypeSampler | None":
        """`won` is the value won in each of some truthful episodes. None stands for the prior."""
        if not 0 < np.mean(won != 0) < _CROWDED:
            return None
        squares = np.bincount(stratum_of(prior, theta), np.square(won), STRATA)
        # Neyman's allocation, blurred since a lie also draws in the types next to those that win.
        spread = np.convolve(np.pad(np.sqrt(squares), 2, "edge"), [1, 2, 4, 2, 1], "valid")
        return cls(prior, _FROM_PRIOR / STRATA + (1 - _FROM_PRIOR) * spread / spread.sum())

    def types_at(self, shares: Floats) -> Floats:
        """Turn uniform numbers into types."""
        reached = np.append(0, np.cumsum(self.chances))
        return self.prior.quantile(np.interp(shares, reached, np.linspace(0, 1, STRATA + 1)))

    def weights(self, theta: Floats) -> Floats:
        return 1 / (STRATA * self.chances[stratum_of(self.prior, theta)])
