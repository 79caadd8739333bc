"""The function A(θ) through which a bidder's type enters its value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vim_env.base.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """A(θ) and its derivative. Both take an array of types and work element by element."""

    value: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]


@dataclass(frozen=True)
class _Monomial:
    factor: float
    exponent: float

    def __call__(self, theta: Floats) -> Floats:
        return self.factor * np.power(theta, self.exponent)


def power_curve(exponent: float) -> Curve:
    """Return A(θ) = θ^exponent."""
    return Curve(_Monomial(1.0, exponent), _Monomial(exponent, exponent - 1))


LINEAR = power_curve(1.0)
