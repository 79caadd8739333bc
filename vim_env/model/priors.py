"""Distributions of the type θ, each on a finite range.

The mechanism needs one thing of a prior: the inverse hazard rate h(θ) = (1 − F(θ)) / f(θ).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.base.subroutines import allocating_subroutine


@dataclass(frozen=True)
class Prior(ABC):
    low: float
    high: float

    def __post_init__(self) -> None:
        if not 0 <= self.low < self.high < np.inf:
            raise InputError(
                f"prior runs from low = {self.low:g} to high = {self.high:g}; it needs a finite "
                "range with 0 <= low < high."
            )

    @property
    def width(self) -> float:
        return self.high - self.low

    def quantile(self, share: Floats) -> Floats:
        """Return the types below which the given shares of the prior lie."""
        return np.minimum(np.maximum(self._quantile(share), self.low), self.high)

    def inverse_hazard(self, theta: Floats) -> Floats:
        """Return h(θ): 0 at the top of the range, and infinite where only the density is 0."""
        with np.errstate(all="ignore"):
            return np.where(theta >= self.high, 0.0, self._inverse_hazard(theta))

    @abstractmethod
    def _quantile(self, share: Floats) -> Floats: ...

    @abstractmethod
    def _inverse_hazard(self, theta: Floats) -> Floats: ...


@dataclass(frozen=True)
class Uniform(Prior):
    def _quantile(self, share: Floats) -> Floats:
        return self.low + self.width * share

    def _inverse_hazard(self, theta: Floats) -> Floats:
        return uniform_inverse_hazard(theta, self.high)


@allocating_subroutine
def uniform_inverse_hazard(theta: Floats, high: Any) -> Floats:
    """Compiled code may call this one."""
    return high - theta


@dataclass(frozen=True)
class Beta(Prior):
    """Beta(a, b), stretched to the range."""

    a: float
    b: float

    def _quantile(self, share: Floats) -> Floats:
        return self.low + self.width * special.betaincinv(self.a, self.b, share)

    def _inverse_hazard(self, theta: Floats) -> Floats:
        below, above = (theta - self.low) / self.width, (self.high - theta) / self.width
        tail = special.betainc(self.b, self.a, above)
        log_density = special.xlogy(self.a - 1, below) + special.xlogy(self.b - 1, above)
        ratio = np.exp(np.log(tail) - log_density + special.betaln(self.a, self.b))
        lost = tail < 1e-280  # The tail underflows; the ratio's own series does not.
        if lost.any():
            series = special.hyp2f1(self.a + self.b, 1, self.b + 1, above[lost])
            ratio[lost] = below[lost] * above[lost] * series / self.b
        return self.width * ratio


@dataclass(frozen=True)
class Exponential(Prior):
    """An exponential distribution, truncated to the range."""

    rate: float

    def _quantile(self, share: Floats) -> Floats:
        return self.low - special.log1p(share * np.expm1(-self.rate * self.width)) / self.rate

    def _inverse_hazard(self, theta: Floats) -> Floats:
        return -np.expm1(-self.rate * (self.high - theta)) / self.rate


@dataclass(frozen=True)
class Normal(Prior):
    """A normal distribution, truncated to the range. Logarithms keep far tails accurate."""

    mean: float
    std: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mean - self.high > 30 * self.std:
            raise InputError(
                f"prior has mean = {self.mean:g}, over 30 standard deviations above its range; "
                "raise high or std."
            )

    def _log_tail(self, theta: Floats | float) -> Floats:
        return np.asarray(special.log_ndtr((self.mean - theta) / self.std))

    def _quantile(self, share: Floats) -> Floats:
        start = self._log_tail(self.low)
        log_tail = start + special.log1p(share * np.expm1(self._log_tail(self.high) - start))
        return self.mean - self.std * special.ndtri_exp(log_tail)

    def _inverse_hazard(self, theta: Floats) -> Floats:
        mills_ratio = np.sqrt(np.pi / 2) * special.erfcx((theta - self.mean) / self.std / 2**0.5)
        return -self.std * mills_ratio * np.expm1(self._log_tail(self.high) - self._log_tail(theta))


@dataclass(frozen=True)
class SciPyPrior(Prior):
    """A continuous SciPy distribution, frozen (`stats.beta(2, 2)`) or of the newer kind."""

    distribution: Any

    def _quantile(self, share: Floats) -> Floats:
        return (getattr(self.distribution, "ppf", None) or self.distribution.icdf)(share)

    def _inverse_hazard(self, theta: Floats) -> Floats:
        tail = getattr(self.distribution, "logsf", None) or self.distribution.logccdf
        return np.exp(tail(theta) - self.distribution.logpdf(theta))


@dataclass(frozen=True)
class _NoType(Prior):
    """Stands in for the prior of a bidder who has no type: θ is always 0, and earns no rent."""

    def __post_init__(self) -> None:
        """Its range is a single point, which no other prior's may be."""

    def _quantile(self, share: Floats) -> Floats:
        return np.zeros(np.shape(share))

    def _inverse_hazard(self, theta: Floats) -> Floats:
        return np.zeros(np.shape(theta))


NO_TYPE = _NoType(0.0, 0.0)


def as_prior(prior: Any) -> Prior:
    if isinstance(prior, Prior):
        return prior
    if not (hasattr(prior, "logpdf") and hasattr(prior, "support")):
        raise InputError(
            f"prior is {prior!r}; give a continuous SciPy distribution on a finite range, such "
            "as scipy.stats.uniform(0, 1)."
        )
    low, high = prior.support()
    return SciPyPrior(float(low), float(high), prior)
