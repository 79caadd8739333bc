"""Beta-binomial priors for the groups of a report, pooled where data is thin.

Each row draws its own rate from its group's Beta(κμ, κ(1 − μ)), and its successes at that rate.

- μ is the group's observed rate, with the whole market's Beta prior counted as extra trials.
- κ maximizes the likelihood of the group's rows, under a log-normal prior around the κ that all
  groups share. That one is fitted likewise, around the κ of the market taken as one group.

The likelihood has the Cox-Reid adjustment for μ having come from the same rows. So a group of one
row says nothing of κ, and takes the shared one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from vim_env.base.arrays import Bools, Floats, Ints

_DEFAULT_SUCCESSES = 4.0  # With no evidence, a rate's standard deviation is about half its mean.
# Standard deviations of log κ around its centre. Wider ones trust a few noisy rows more.
_MARKET_SPREAD = 1.5
_GROUP_SPREAD = 1.0
_CONCENTRATIONS = (0.1, 1e8)  # From rates that are all near 0 or 1, to rates that never vary.


def fit_rates(
    successes: Floats, trials: Floats, groups: Ints, wanted: Sequence[int]
) -> list[tuple[float, float]]:
    """Return each wanted group's Beta(a, b). Successes beyond a row's trials are left out."""
    count = int(groups.max()) + 1
    tried = trials > 0
    successes = np.minimum(successes, trials)[tried]
    trials = trials[tried]
    groups = groups[tried]

    rate = (successes.sum() + 0.5) / (trials.sum() + 1)
    default = _DEFAULT_SUCCESSES / min(rate, 1 - rate)
    market = _concentration(
        successes, trials, np.zeros_like(groups), np.array([rate]), default, _MARKET_SPREAD
    )
    means = (np.bincount(groups, successes, count) + market * rate) / (
        np.bincount(groups, trials, count) + market
    )
    several = np.bincount(groups, minlength=count)[groups] > 1

    def fitted(rows: Bools, centre: float, spread: float) -> float:
        return _concentration(successes[rows], trials[rows], groups[rows], means, centre, spread)

    shared = fitted(several, market, _MARKET_SPREAD)
    priors = []
    for group in wanted:
        mean = float(means[group])
        own = fitted(several & (groups == group), shared, _GROUP_SPREAD)
        priors.append((mean * own, (1 - mean) * own))
    return priors


def _concentration(
    successes: Floats, trials: Floats, groups: Ints, means: Floats, centre: float, spread: float
) -> float:
    from scipy.optimize import minimize_scalar

    if len(trials) < 2:
        return float(np.clip(centre, *_CONCENTRATIONS))
    present, groups, rows = np.unique(groups, return_inverse=True, return_counts=True)
    means = means[present]
    failures = trials - successes

    def loss(log_concentration: float) -> float:
        concentration = np.exp(log_concentration)
        a = concentration * means
        b = concentration * (1 - means)
        likelihood = special.betaln(a[groups] + successes, b[groups] + failures).sum()
        likelihood -= rows @ special.betaln(a, b)
        information = np.bincount(groups, trials * (concentration + 1) / (concentration + trials))
        penalty = ((log_concentration - np.log(centre)) / spread) ** 2
        return float((np.log(information).sum() + penalty) / 2 - likelihood)

    low, high = np.log(_CONCENTRATIONS)
    best = minimize_scalar(loss, bounds=(low, high), method="bounded", options={"xatol": 1e-4})
    return float(np.exp(best.x))
