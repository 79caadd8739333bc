"""Distributions of the type θ, each on a finite range.

The mechanism needs one thing of a prior: the inverse hazard rate h(θ) = (1 − F(θ)) / f(θ).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.base.subroutines import allocating_subroutine

_FARTHEST = 30  # standard deviations; beyond, a normal density underflows


@dataclass(frozen=True)
class Prior(ABC):
    low: float
    high: float

    def __post_init__(self) -> None:
        if not -np.inf < self.low < self.high < np.inf:
            raise InputError(f"{self._range}; it needs a finite range with low < high.")

    def require_not_negative(self) -> "Prior":
        """A type or a value is never below 0. A shock may be."""
        if self.low < 0:
            raise InputError(f"{self._range}; it needs a finite range with 0 <= low < high.")
        return self

    @property
    def _range(self) -> str:
        return f"prior runs from low = {self.low:g} to high = {self.high:g}"

    @property
    def jumps(self) -> Floats:
        """The types at which the density jumps."""
        return np.empty(0)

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
        below = (theta - self.low) / self.width
        above = (self.high - theta) / self.width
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
        if self.mean - self.high > _FARTHEST * self.std:
            raise InputError(
                f"prior has mean = {self.mean:g}, over {_FARTHEST} standard deviations above its "
                "range; raise high or std."
            )

    def _quantile(self, share: Floats) -> Floats:
        return _normal_quantile(share, self.low, self.high, self.mean, self.std)

    def _inverse_hazard(self, theta: Floats) -> Floats:
        return _normal_inverse_hazard(theta, self.high, self.mean, self.std)


@dataclass(frozen=True)
class LogNormal(Prior):
    """log θ is normal, with standard deviation `sigma`, and truncated to the range."""

    median: float
    sigma: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_not_negative()
        if np.log(self.median / self.high) > _FARTHEST * self.sigma:
            raise InputError(
                f"prior has median = {self.median:g}, over {_FARTHEST} sigmas above its range; "
                "raise high or sigma."
            )

    @np.errstate(divide="ignore")
    def _quantile(self, share: Floats) -> Floats:
        low, high, mean = np.log([self.low, self.high, self.median])
        return np.exp(_normal_quantile(share, low, high, mean, self.sigma))

    def _inverse_hazard(self, theta: Floats) -> Floats:
        high, mean = np.log([self.high, self.median])
        of_log = _normal_inverse_hazard(np.log(theta), high, mean, self.sigma)
        return np.where(theta > 0, theta * of_log, np.inf)


def _normal_log_tail(x: Any, mean: float, std: float) -> Floats:
    return np.asarray(special.log_ndtr((mean - x) / std))


def _normal_quantile(share: Floats, low: float, high: float, mean: float, std: float) -> Floats:
    start, end = (_normal_log_tail(x, mean, std) for x in (low, high))
    return mean - std * special.ndtri_exp(start + special.log1p(share * np.expm1(end - start)))


def _normal_inverse_hazard(x: Floats, high: float, mean: float, std: float) -> Floats:
    mills_ratio = np.sqrt(np.pi / 2) * special.erfcx((x - mean) / std / 2**0.5)
    log_cut = _normal_log_tail(high, mean, std) - _normal_log_tail(x, mean, std)
    return -std * mills_ratio * np.expm1(log_cut)


@dataclass(frozen=True)
class Histogram(Prior):
    """Flat between each two `edges`, with these `masses`, which sum to 1."""

    edges: tuple[float, ...]
    masses: tuple[float, ...]

    @property
    def jumps(self) -> Floats:
        return np.array(self.edges[1:-1])

    def _quantile(self, share: Floats) -> Floats:
        held = np.flatnonzero(self.masses)
        masses = np.take(self.masses, held)
        starts = np.take(self.edges, held)
        below = np.cumsum(masses) - masses
        at = np.maximum(np.searchsorted(below, share) - 1, 0)
        inside = np.minimum((share - below[at]) / masses[at], 1.0)
        return starts[at] + np.diff(self.edges)[held][at] * inside

    def _inverse_hazard(self, theta: Floats) -> Floats:
        masses = np.array(self.masses)
        at = np.searchsorted(self.jumps, theta, side="right")
        later = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
        beyond = np.where(later > 0, later * np.diff(self.edges) / masses, 0.0)
        return np.where(
            (later + masses)[at] > 0, np.take(self.edges, at + 1) - theta + beyond[at], 0
        )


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
        return prior.require_not_negative()
    if not (hasattr(prior, "logpdf") and hasattr(prior, "support")):
        raise InputError(
            f"prior is {prior!r}; give a continuous SciPy distribution on a finite range, such "
            "as scipy.stats.uniform(0, 1)."
        )
    low, high = prior.support()
    return SciPyPrior(float(low), float(high), prior).require_not_negative()


@contextmanager
def named(key: str) -> Iterator[None]:
    """Reword an error from the block for a distribution that stands under another key.

    A distribution's own messages open with the key `prior`.
    """
    try:
        yield
    except InputError as error:
        raise InputError(key + str(error).removeprefix("prior")) from None
