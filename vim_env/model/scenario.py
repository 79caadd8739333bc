"""A scenario: a discount and the bidders, with their tables laid end to end for the kernels."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError, require_integer
from vim_env.model.assumptions import broken_assumptions
from vim_env.model.bidder import Bidder
from vim_env.model.curves import LINEAR
from vim_env.probability.transitions import require_discount


class Kind(NamedTuple):
    """Bidders who differ in name alone: one of them, and the numbers of all."""

    bidder: Bidder
    members: Ints


class Tables(NamedTuple):
    """Every kind's chain in one numbering. Bidder i's own state x is state `start[i] + x`."""

    start: Ints  # by bidder
    public_start: Ints  # by bidder: where its ρ = 0 stands in `first_state`
    first_state: Ints  # by public state
    public: Ints  # by state, as are the next four
    experience: Ints
    reportable: Ints
    slope: Floats
    intercept: Floats
    move_start: Ints  # by state, and one more: its moves are a slice of the next two
    successor: Ints
    probability: Floats


class Scenario:
    """An auction's environment. It is not changed once it is made.

    A bidder that breaks the theorem's assumptions is refused unless `ignore_assumptions` is set;
    `broken_assumptions` then lists what breaks. `source` is the TOML text, if there was one.
    """

    def __init__(
        self,
        discount: float,
        bidders: Sequence[Bidder],
        *,
        name: str = "scenario",
        ignore_assumptions: bool = False,
        source: str | None = None,
    ) -> None:
        self.discount = require_discount(discount)
        self.bidders = tuple(bidders)
        self.name, self.source = name, source
        if not self.bidders or not all(isinstance(each, Bidder) for each in self.bidders):
            raise InputError("bidders must be a list of at least one Bidder.")
        members: dict[str, list[int]] = {}
        for number, bidder in enumerate(self.bidders):
            members.setdefault(bidder.kind, []).append(number)
        self.kinds = tuple(Kind(self.bidders[at[0]], np.array(at)) for at in members.values())
        self.low = np.array([bidder.prior.low for bidder in self.bidders], dtype=np.float64)
        self.high = np.array([bidder.prior.high for bidder in self.bidders], dtype=np.float64)
        self._linear = all(kind.bidder.curve == LINEAR for kind in self.kinds)
        self.broken_assumptions = tuple(
            f"{self.label(kind.members[0])} breaks the assumption of {broken}."
            for kind in self.kinds
            for broken in broken_assumptions(kind.bidder)
        )
        if self.broken_assumptions and not ignore_assumptions:
            raise InputError(
                f"{self.broken_assumptions[0]} The theorem needs it. To run the scenario anyway, "
                "pass --ignore-assumptions (ignore_assumptions=True in Python)."
            )

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.bidders)} bidders, discount {self.discount:g}>"

    def __deepcopy__(self, _: object) -> "Scenario":
        """A scenario never changes, so copies share it, and the tables cached for it."""
        return self

    def label(self, bidder: int) -> str:
        """Return "bidder 1", with its name if it has one."""
        name = self.bidders[bidder].name
        name = name if name.isprintable() else repr(name)  # A line break must not start a line.
        return f"bidder {bidder} ({name})" if name else f"bidder {bidder}"

    def states(self, experience: Ints, public: Ints) -> Ints:
        """Return the states (n, k), in the numbering of `tables`, for e and ρ of that shape."""
        return self.tables.first_state[public + self.tables.public_start] + experience

    def values(self, theta: Floats, experience: Ints, public: Ints) -> Floats:
        """Return each bidder's value of a win, (n, k), for θ, e and ρ of that shape."""
        states = self.states(experience, public)
        return self.type_value(theta) * self.tables.slope[states] + self.tables.intercept[states]

    def type_value(self, theta: Floats) -> Floats:
        """Return A(θ), (n, k). The result may be `theta` itself."""
        return theta if self._linear else self.by_kind(Bidder.type_value, theta)

    worth = type_value  # Its released name.

    def types_at(self, shares: Floats) -> Floats:
        """Turn uniform numbers (n, k) into types drawn from the priors."""
        return self.by_kind(lambda bidder, share: bidder.prior.quantile(share), shares)

    def by_kind(self, function: Callable[[Bidder, Floats], Floats], columns: Floats) -> Floats:
        """Apply each bidder's own function to its column of an (n, k) array."""
        if len(self.kinds) == 1:
            return function(self.bidders[0], columns)
        result = np.empty(columns.shape)
        for bidder, members in self.kinds:
            result[:, members] = function(bidder, columns[:, members])
        return result

    def require_bidder(self, bidder: object) -> int:
        return require_integer("bidder", bidder, 0, len(self.bidders) - 1)

    def require_types(self, theta: ArrayLike) -> Floats:
        """Return one type per bidder as an array, if each lies in its prior's range."""
        count = len(self.bidders)
        try:
            types = np.array(theta, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            types = np.empty(0)
        if types.shape != (count,):
            raise InputError(f"theta is {theta!r}; give one number for each of {count} bidders.")
        for bidder in np.flatnonzero(~((self.low <= types) & (types <= self.high))).tolist():
            raise InputError(
                f"theta for {self.label(bidder)} is {types[bidder]:g}; it must be in its prior's "
                f"range, from {self.low[bidder]:g} to {self.high[bidder]:g}."
            )
        return types

    @cached_property
    def largest_value(self) -> float:
        """The largest size of any bidder's value, over types and states."""
        return max(float(_largest_values(kind.bidder).max()) for kind in self.kinds)

    @cached_property
    def typical_value(self) -> float:
        """The unit of money in observations: a top type's expected value over its first wins."""
        means = []
        for bidder, _ in self.kinds:
            values = _largest_values(bidder)
            for _ in range(16):
                means.append(float(values[0]))
                values = bidder.chain.transitions @ values
        return max(means) or self.largest_value or 1.0

    @cached_property
    def tables(self) -> Tables:
        start = np.empty(len(self.bidders), dtype=np.int64)
        public_start = np.empty_like(start)
        parts: list[tuple[np.ndarray, ...]] = []
        states = publics = moves = 0
        for bidder, members in self.kinds:
            chain, matrix = bidder.chain, bidder.chain.transitions
            start[members], public_start[members] = states, publics
            parts.append(
                (
                    chain.first_state + states,
                    chain.public,
                    chain.experience,
                    chain.private_counts[chain.public],
                    bidder.slope,
                    bidder.intercept,
                    matrix.indptr[1 if parts else 0 :].astype(np.int64) + moves,
                    matrix.indices.astype(np.int64) + states,
                    matrix.data,
                )
            )
            states, moves = states + chain.size, moves + matrix.nnz
            publics += len(chain.private_counts)
        return Tables(start, public_start, *map(np.concatenate, zip(*parts, strict=True)))


def _largest_values(bidder: Bidder) -> Floats:
    ends = bidder.type_value(np.array([[bidder.prior.low], [bidder.prior.high]]))
    return np.abs(ends * bidder.slope + bidder.intercept).max(axis=0)
