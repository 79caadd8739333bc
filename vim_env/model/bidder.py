"""One bidder: a prior, a chain and a separable value.

    multiplicative   v = A(θ) B(e, ρ) − C(ρ)
    additive         v = A(θ, ρ) weight(ρ) + B(e, ρ)

Both are v = A × slope(state) + intercept(state), which is all that later layers read. Most bidders
have one curve A(θ) for all public states, and then the methods below need no `public`.
"""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError, require_choice
from vim_env.model.chain import Chain
from vim_env.model.curves import CONSTANT, LINEAR, Curve
from vim_env.model.priors import NO_TYPE, Prior, as_prior
from vim_env.model.spending import KEYS, read_terms, require_one_distribution

FORMS = ("multiplicative", "additive")
MOVES = ("on_win", "every_round")

Public: TypeAlias = Ints | int | None
"""Public states ρ that broadcast against the types. None will do where A does not depend on ρ."""


class Clicks(NamedTuple):
    """What the seller knows of an advertiser, by public state."""

    so_far: Ints
    rate: Floats  # The posterior mean of clicks per impression.


class ReportRange(NamedTuple):
    """The reports of θ that a bidder may make."""

    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


class Bidder:
    """A bidder whose value of a win depends on its type θ and on the state of its chain.

    Args:
        prior: The distribution of θ: a continuous SciPy distribution on a finite range that starts
            at 0 or above. A bidder with a `budget`, a `target` or a `cost_of_money` may have None
            here, and A is then 1.
        chain: The `Chain` of its public state ρ and private state e.
        b: B, one number per state of the chain.
        form: "multiplicative", for A(θ) B − C, or "additive", for A(θ, ρ) weight + B.
        curve: A, as a `Curve`. The additive form also takes a list, with one per public state.
        c: C, one number per public state, in the multiplicative form. The default is 0.
        theta_weight: The weight of A, one number per public state, in the additive form. The
            default is 1.
        moves: "on_win" if the chain moves after each of the bidder's wins, or "every_round" if it
            moves before each round, whoever won.
        name: A label for output.
        reports: The lowest and the highest θ that it may report. That range must hold the prior's,
            which is the default.
        budget: The most that it may pay in an episode. By default there is no limit.
        target: The least value that it must win for each unit of money that it pays, over an
            episode. By default there is no limit. Either limit may be a distribution, given as a
            prior is. That limit is then the bidder's type θ, and `prior` must be None.
        cost_of_money: What a unit of money costs it, from 0 to 1. The default is 1. With 0, it
            maximises its value within its limits.

    Raises:
        InputError: An argument has the wrong size, is not finite or does not suit the form.

    Example:
        >>> from scipy import stats
        >>> bidder = Bidder(stats.uniform(0, 1), Chain([[0.5, 0.5], [0, 1]]), b=[1, 2])
        >>> bidder.values(0.25).tolist()
        [0.25, 0.5]
    """

    clicks: Clicks | None = None
    """Set for the model `sponsored_search` alone."""

    def __init__(
        self,
        prior: Any,
        chain: Chain,
        b: ArrayLike,
        *,
        form: str = "multiplicative",
        curve: Curve | Sequence[Curve] = LINEAR,
        c: ArrayLike | None = None,
        theta_weight: ArrayLike | None = None,
        moves: str = "on_win",
        name: str = "",
        reports: tuple[float, float] | None = None,
        budget: Any = None,
        target: Any = None,
        cost_of_money: float | None = None,
    ) -> None:
        require_choice("form", form, FORMS)
        require_choice("moves", moves, MOVES)
        self.multiplicative = form == "multiplicative"
        self.every_round = moves == "every_round"
        if (theta_weight if self.multiplicative else c) is not None:
            unused = "theta_weight" if self.multiplicative else "c"
            raise InputError(f"{unused} has no meaning in the {form} form; remove it.")
        if not isinstance(chain, Chain):
            raise InputError(f"chain is {chain!r:.60}; give a vim_env.Chain of the transitions.")
        given = zip(KEYS, (budget, target, cost_of_money), strict=True)
        self.spending_keys = [key for key, value in given if value is not None]
        self.spending, private_limit = read_terms(budget, target, cost_of_money)
        if self.spending_keys and prior in (None, NO_TYPE):
            if curve != LINEAR:
                raise InputError("curve has no meaning without a prior, since A is then 1.")
            prior = private_limit or NO_TYPE
            curve = CONSTANT
        else:
            require_one_distribution(self.spending)
        self.prior = as_prior(prior)
        self.chain = chain
        self.name = name
        self.has_type: bool = self.prior.width > 0
        self.bids_by_type = self.has_type and not self.spending.private_limit
        """Whether a report of θ changes its bid. If not, only a report of e can."""
        self.reports = _report_range(reports, self.prior)
        self.reports_beyond_prior = self.reports != (self.prior.low, self.prior.high)
        self.b = _table("b", b, chain.size, "state")
        publics = len(chain.private_counts)
        self.curves = _curves(curve, publics, self.multiplicative)
        self.curves_vary = len(self.curves) > 1
        self.curve = self.curves if self.curves_vary else self.curves[0]
        if self.multiplicative:
            cost = _table("c", 0.0 if c is None else c, publics, "public state")
            self.slope = self.b
            self.intercept = 0.0 - cost[chain.public]
        else:
            weight = 1.0 if theta_weight is None else theta_weight
            self.slope = _table("theta_weight", weight, publics, "public state")[chain.public]
            self.intercept = self.b
        self._require_usable_curves()

    def values(self, theta: ArrayLike) -> Floats:
        """Return the value of a win for each of these types in each state, (…, states)."""
        by_curve = self.type_value(np.asarray(theta, float)[..., None], np.arange(len(self.curves)))
        return by_curve[..., self.curve_of_state] * self.slope + self.intercept

    def type_value(self, theta: Floats, public: Public = None) -> Floats:
        """Return A(θ, ρ)."""
        return self._evaluate("value", theta, public)

    def marginal_type_value(self, theta: Floats, public: Public = None) -> Floats:
        """Return A′, the derivative of A in θ."""
        return self._evaluate("derivative", theta, public)

    def hazard_term(self, theta: Floats, public: Public = None) -> Floats:
        """Return h(θ) A′, by which the virtual type value falls short of A."""
        inverse_hazard = self.prior.inverse_hazard(theta)
        if self.curve == LINEAR:
            return inverse_hazard
        with np.errstate(invalid="ignore"):
            return inverse_hazard * self.marginal_type_value(theta, public)

    def virtual_type_value(self, theta: Floats, public: Public = None) -> Floats:
        """Return A − h A′, so that the virtual value is this × slope + intercept."""
        return self.type_value(theta, public) - self.hazard_term(theta, public)

    # Released names for the same three.
    worth = type_value
    markdown = hazard_term
    virtual_worth = virtual_type_value

    @cached_property
    def curve_of_state(self) -> Ints:
        """Which of `curves` holds, by state."""
        return self.chain.public * self.curves_vary

    @cached_property
    def type_grid(self) -> Floats:
        """Types on which the curves and the theorem's assumptions are checked."""
        return np.linspace(self.prior.low, self.prior.high, 1025)

    @cached_property
    def report_grid(self) -> Floats:
        """The same, over all that may be reported."""
        if not self.reports_beyond_prior:
            return self.type_grid
        return np.union1d(self.type_grid, np.linspace(*self.reports, len(self.type_grid)))

    def grid_with_jumps(self, stride: int = 1) -> Floats:
        """Return `type_grid`, or every so many of it, with both sides of the density's jumps."""
        jumps = self.prior.jumps
        below = np.maximum(jumps - 1e-13 * self.prior.high, self.prior.low)
        grid = self.type_grid[::stride]
        return np.union1d(grid, np.r_[below, jumps]) if len(jumps) else grid

    @cached_property
    def wins_move_value(self) -> bool:
        """Whether a win can lead from the start to a state with another value."""
        if self.every_round or self.chain.size == 1:
            return False
        reached = csgraph.breadth_first_order(self.chain.transitions, 0, return_predecessors=False)
        return any(
            np.ptp(each[reached]) for each in (self.slope, self.intercept, self.curve_of_state)
        )

    @cached_property
    def largest_type_value(self) -> float:
        """The largest size of A, over all that may be reported."""
        sizes = (np.abs(_apply(each.value, self.report_grid)).max() for each in self.curves)
        return float(max(sizes))

    @cached_property
    def largest_values(self) -> Floats:
        """The largest size of the value over the types, by state."""
        return np.abs(self.values([self.prior.low, self.prior.high])).max(axis=0)

    @cached_property
    def kind(self) -> str:
        """A digest that is equal for bidders whose priors, values, moves and limits are alike."""
        moves = self.chain.transitions
        types = self.grid_with_jumps(16)
        tables = [moves.indptr, moves.indices, moves.data, self.chain.private_counts]
        tables += [self.slope, self.intercept, types]
        for public in range(len(self.curves)):
            tables += [self.type_value(types, public), self.hazard_term(types, public)]
        if self.reports_beyond_prior:
            tables.append(np.array(self.reports))
        if self.spending_keys:
            tables += [np.array(self.spending), self.prior.quantile(np.linspace(0, 1, 65))]
        digest = hashlib.sha256(bytes([self.multiplicative + 2 * self.every_round]))
        for table in tables:
            digest.update(np.asarray(table, dtype=np.float64).tobytes())
        return digest.hexdigest()

    def _evaluate(self, part: str, theta: Floats, public: Public) -> Floats:
        if self.curve == LINEAR and part == "value":
            return np.add(theta, 0.0, dtype=np.float64)
        if not self.curves_vary:
            return _apply(getattr(self.curves[0], part), theta)
        if public is None:
            raise InputError(
                "This bidder has one curve for each public state, so A needs `public` as well as θ."
            )
        types, publics = np.broadcast_arrays(theta, public)
        result = np.empty(types.shape)
        for rho in np.unique(publics):
            here = publics == rho
            result[here] = _apply(getattr(self.curves[rho], part), types[here])
        return result

    def _require_usable_curves(self) -> None:
        for public in range(len(self.curves)):
            type_value = self.type_value(self.report_grid, public)
            bad = ~np.isfinite(type_value) | (self.multiplicative & (type_value < 0))
            if bad.any():
                name = f"curve[{public}]" if self.curves_vary else "curve"
                raise InputError(
                    f"{name} gives A({self.report_grid[bad][0]:g}) = {type_value[bad][0]:g}; A "
                    "must be finite on the prior's range and for all that may be reported, and not "
                    "negative in the multiplicative form."
                )


def _report_range(reports: Any, prior: Prior) -> ReportRange:
    if reports is None:
        return ReportRange(prior.low, prior.high)
    if prior is NO_TYPE:
        raise InputError("reports has no meaning for a bidder who has no type; remove it.")
    try:
        low, high = map(float, reports)
    except (TypeError, ValueError):
        raise InputError(f"reports is {reports!r:.60}; give two numbers, low and high.") from None
    if not (0 <= low <= prior.low < prior.high <= high < np.inf):
        raise InputError(
            f"reports runs from low = {low:g} to high = {high:g}; it must be a finite range that "
            f"starts at 0 or above, and holds the prior's, from {prior.low:g} to {prior.high:g}."
        )
    return ReportRange(low, high)


def _curves(curve: Any, publics: int, multiplicative: bool) -> tuple[Curve, ...]:
    """Return one curve per public state, or a single one if they are all the same."""
    if hasattr(curve, "value") and hasattr(curve, "derivative"):
        return (curve,)
    if not isinstance(curve, list | tuple) or not all(isinstance(each, Curve) for each in curve):
        raise InputError(
            f"curve is {curve!r:.60}; give a vim_env.Curve of A(θ) and its derivative, or in the "
            "additive form a list of them."
        )
    if multiplicative:
        raise InputError(
            "curve is a list, but in the multiplicative form A cannot depend on the public state; "
            'give one Curve, or set form="additive".'
        )
    if len(curve) != publics:
        raise InputError(
            f"curve has {len(curve)} entries; it needs {publics}, one per public state."
        )
    return (curve[0],) if all(each == curve[0] for each in curve) else tuple(curve)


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
