"""One bidder: a prior, a chain and a separable value.

    multiplicative   v = A(θ) B(e, ρ) − C(ρ)
    additive         v = A(θ) weight(ρ) + B(e, ρ)

Both are v = A(θ) × slope(state) + intercept(state), which is all that later layers read.
"""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError, require_choice
from vim_env.model.chain import Chain
from vim_env.model.curves import LINEAR, Curve
from vim_env.model.priors import as_prior

FORMS = ("multiplicative", "additive")


class Bidder:
    """`b` has one number per state of the chain; `c` and `theta_weight` one per public state."""

    def __init__(
        self,
        prior: Any,
        chain: Chain,
        b: ArrayLike,
        *,
        form: str = "multiplicative",
        curve: Curve = LINEAR,
        c: ArrayLike | None = None,
        theta_weight: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        require_choice("form", form, FORMS)
        self.multiplicative = form == "multiplicative"
        if (theta_weight if self.multiplicative else c) is not None:
            unused = "theta_weight" if self.multiplicative else "c"
            raise InputError(f"{unused} has no meaning in the {form} form; remove it.")
        self.prior, self.chain, self.curve, self.name = as_prior(prior), chain, curve, name
        self.b = _table("b", b, chain.size, "state")
        publics = len(chain.private_counts)
        if self.multiplicative:
            cost = _table("c", 0.0 if c is None else c, publics, "public state")
            self.slope, self.intercept = self.b, 0.0 - cost[chain.public]
        else:
            weight = 1.0 if theta_weight is None else theta_weight
            self.slope = _table("theta_weight", weight, publics, "public state")[chain.public]
            self.intercept = self.b
        self._require_usable_curve()

    def type_value(self, theta: Floats) -> Floats:
        """Return A(θ)."""
        return _apply(self.curve.value, theta)

    def marginal_type_value(self, theta: Floats) -> Floats:
        """Return A′(θ)."""
        return _apply(self.curve.derivative, theta)

    def hazard_term(self, theta: Floats) -> Floats:
        """Return h(θ) A′(θ), by which the virtual type value falls short of A(θ)."""
        inverse_hazard = self.prior.inverse_hazard(theta)
        if self.curve == LINEAR:
            return inverse_hazard
        with np.errstate(invalid="ignore"):
            return inverse_hazard * self.marginal_type_value(theta)

    def virtual_type_value(self, theta: Floats) -> Floats:
        """Return A − h A′, so that the virtual value is this × slope + intercept."""
        return self.type_value(theta) - self.hazard_term(theta)

    # Released names for the same three.
    worth, markdown, virtual_worth = type_value, hazard_term, virtual_type_value

    @cached_property
    def type_grid(self) -> Floats:
        """Types on which the curve and the theorem's assumptions are checked."""
        return np.linspace(self.prior.low, self.prior.high, 1025)

    @cached_property
    def largest_type_value(self) -> float:
        return float(np.abs(self.type_value(self.type_grid)).max())

    @cached_property
    def kind(self) -> str:
        """A digest that is equal for bidders who differ in name alone."""
        moves, types = self.chain.transitions, self.type_grid[::16]
        tables = [moves.indptr, moves.indices, moves.data, self.chain.private_counts]
        tables += [
            self.slope,
            self.intercept,
            types,
            self.type_value(types),
            self.hazard_term(types),
        ]
        digest = hashlib.sha256(bytes([self.multiplicative]))
        for table in tables:
            digest.update(np.asarray(table, dtype=np.float64).tobytes())
        return digest.hexdigest()

    def _require_usable_curve(self) -> None:
        type_value = self.type_value(self.type_grid)
        bad = ~np.isfinite(type_value) | (self.multiplicative & (type_value < 0))
        if bad.any():
            raise InputError(
                f"curve gives A({self.type_grid[bad][0]:g}) = {type_value[bad][0]:g}; A must be "
                "finite on the prior's range, and not negative in the multiplicative form."
            )


def _apply(function: Any, theta: Floats) -> Floats:
    """Call a user's function, which may return a constant or be infinite at an end."""
    with np.errstate(all="ignore"):
        return np.zeros(np.shape(theta)) + function(theta)


def _table(name: str, numbers: ArrayLike, size: int, entry: str) -> Floats:
    try:
        table = np.array(numbers, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table of numbers, one per {entry}.") from None
    if table.ndim and table.size != size:
        raise InputError(f"{name} has {table.size} numbers; it needs {size}, one per {entry}.")
    if not np.isfinite(table).all():
        raise InputError(f"{name} holds {table[~np.isfinite(table)][0]}; it must be finite.")
    return np.zeros(size) + table.ravel()
