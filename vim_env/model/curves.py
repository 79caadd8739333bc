"""The function A(θ) through which a bidder's type enters its value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vim_env.base.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """The function A through which a bidder's type enters its value.

    Args:
        value: A(θ). It takes an array of types and works element by element.
        derivative: A′(θ), likewise. It may be infinite at the lower end of the range.

    Raises:
        InputError: From the `Bidder` that is given it, if A is not finite on the prior's range, or
            is negative in the multiplicative form.

    Example:
        >>> float(Curve(np.log1p, lambda theta: 1 / (1 + theta)).derivative(1.0))
        0.5
    """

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
CONSTANT = Curve(np.ones_like, np.zeros_like)
"""A(θ) = 1, for a bidder whose value does not depend on a type."""
