"""A scenario: the terms of sale and the bidders, with their tables laid end to end for kernels."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError, UnfitScenarioError, require_integer
from vim_env.base.wording import written
from vim_env.model.assumptions import broken_assumptions
from vim_env.model.bidder import Bidder, Clicks
from vim_env.model.curves import LINEAR
from vim_env.model.spending import SpendingLimits
from vim_env.model.terms_of_sale import (
    require_room_for_limits,
    require_rounds,
    require_slots,
    require_weight_of_next_round,
)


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

    Args:
        discount: δ, above 0 and below 1. With `rounds` it may be 1.
        bidders: A `Bidder` for each, numbered from 0.
        name: A label for output.
        ignore_assumptions: Take bidders that break the theorem's assumptions.
            `broken_assumptions` then lists what breaks.
        source: The TOML text, if there was one.
        slots: What each round sells, from the best down. Each is above 0 and at most 1, and a
            bidder who gets it gets that share of its value.
        rounds: The number of the last round. By default there is none.

    Raises:
        InputError: An argument is wrong, or an assumption is broken.

    Example:
        >>> import vim_env
        >>> Scenario(0.5, vim_env.load_scenario("duel").bidders, name="impatient")
        <Scenario 'impatient': 2 bidders, discount 0.5>
    """

    def __init__(
        self,
        discount: float,
        bidders: Sequence[Bidder],
        *,
        name: str = "scenario",
        ignore_assumptions: bool = False,
        source: str | None = None,
        slots: Sequence[float] | Floats = (1.0,),
        rounds: int | None = None,
    ) -> None:
        self.slots = require_slots(slots)
        self.rounds = require_rounds(rounds)
        self.has_slots = self.slots.tolist() != [1.0]
        self.bidders = tuple(bidders)
        self.name = name
        self.source = source
        if not self.bidders or not all(isinstance(each, Bidder) for each in self.bidders):
            raise InputError("bidders must be a list of at least one Bidder.")
        limited = [number for number, each in enumerate(self.bidders) if each.spending_keys]
        self._advertisers = limited
        self.has_limits = bool(limited)
        """Whether any bidder has a budget, a target or a cost of money."""
        if limited:
            key = self.bidders[limited[0]].spending_keys[0]
            require_room_for_limits(key, self.label(limited[0]), discount, self.rounds)
        self.limits = SpendingLimits([bidder.spending for bidder in self.bidders], self.rounds)
        self.discount = require_weight_of_next_round(discount, self.rounds)
        members: dict[str, list[int]] = {}
        for number, bidder in enumerate(self.bidders):
            members.setdefault(bidder.kind, []).append(number)
        self.kinds = tuple(Kind(self.bidders[at[0]], np.array(at)) for at in members.values())
        self.low = np.array([bidder.prior.low for bidder in self.bidders], dtype=np.float64)
        self.high = np.array([bidder.prior.high for bidder in self.bidders], dtype=np.float64)
        self.lowest_report, self.highest_report = np.array(
            [bidder.reports for bidder in self.bidders], dtype=np.float64
        ).T.copy()
        self.reports_beyond_priors = any(kind.bidder.reports_beyond_prior for kind in self.kinds)
        self.has_type = np.array([bidder.has_type for bidder in self.bidders])
        self.bids_by_type = np.array([bidder.bids_by_type for bidder in self.bidders])
        self.every_round = np.array([bidder.every_round for bidder in self.bidders])
        self.curve_count = max(len(bidder.curves) for bidder in self.bidders)
        self.curves_vary = self.curve_count > 1
        self.has_clicks = all(bidder.clicks is not None for bidder in self.bidders)
        self._linear = all(kind.bidder.curve == LINEAR for kind in self.kinds)
        self.broken_assumptions = tuple(
            f"{self.label(kind.members[0])} breaks the assumption of {broken}."
            for kind in self.kinds
            for broken in broken_assumptions(kind.bidder)
        )
        self.ignores_assumptions = ignore_assumptions
        self.require_assumptions("The theorem")

    def __repr__(self) -> str:
        terms = f"discount {self.discount:g}" + (
            f", slots {self.slots.tolist()}" if self.has_slots else ""
        )
        terms += f", rounds {self.rounds}" if self.rounds else ""
        return f"<Scenario {self.name!r}: {len(self.bidders)} bidders, {terms}>"

    def __deepcopy__(self, _: object) -> "Scenario":
        """A scenario never changes, so copies share it, and the tables cached for it."""
        return self

    @property
    def horizon(self) -> float:
        """The sum of all the rounds' weights: 1 / (1 − δ) if there is no last one."""
        return float(self.weight_from(1))

    def weight_from(self, number: Any) -> Any:
        """Return the summed weights of the rounds from this one on, if its own weight is 1."""
        if not self.rounds:
            return 1 / (1 - self.discount)
        left = np.maximum(self.rounds + 1.0 - number, 0.0)
        if self.discount == 1:
            return left
        return np.expm1(left * np.log(self.discount)) / np.expm1(np.log(self.discount))

    def cut_to_last(self, rounds: int) -> int:
        """Return so many rounds, or all that there are if that is fewer."""
        return min(rounds, self.rounds or rounds)

    @property
    def first_learner(self) -> int | None:
        """The first bidder whose value can be moved by a win, if there is one."""
        return next((int(at[0]) for each, at in self.kinds if each.wins_move_value), None)

    @property
    def newer_terms(self) -> list[Any]:
        """The slots and the rounds, for digests. Empty by default, so that stored ones hold."""
        return [self.slots.tolist(), self.rounds or 0] if self.has_slots or self.rounds else []

    @property
    def identity(self) -> list[Any]:
        """Plain values that are equal for scenarios that differ in names alone."""
        return [self.discount, [bidder.kind for bidder in self.bidders], *self.newer_terms]

    def slot_of(self, share: float) -> int | None:
        """Return the number, from 1, of the first slot of that size, if there is one."""
        fitting = np.flatnonzero(np.abs(self.slots - share) <= 1e-6 * share)
        return int(fitting[0]) + 1 if len(fitting) else None

    def name_share(self, share: float) -> str:
        """Return "slot 2", "a share of 0.37" or "nothing"."""
        if self.has_slots and (slot := self.slot_of(share)):
            return f"slot {slot}"
        return f"a share of {written(share)}" if share else "nothing"

    def require_assumptions(self, needer: str, but: tuple[str, ...] = ()) -> None:
        """Refuse a broken assumption, unless it is ignored or named in `but`."""
        for broken in () if self.ignores_assumptions else self.broken_assumptions:
            if not any(f"assumption of {name}:" in broken for name in but):
                raise UnfitScenarioError(
                    f"{broken} {needer} needs it. To run the scenario anyway, pass "
                    "--ignore-assumptions (ignore_assumptions=True in Python)."
                )

    def has_advertiser(self, seats: Iterable[int]) -> bool:
        """Whether any of these bidders has a budget, a target or a cost of money."""
        return any(seat in self._advertisers for seat in seats)

    def why_not_quasilinear(self) -> str | None:
        """Return a clause that names a bidder with limits, if there is one."""
        if not self._advertisers:
            return None
        first = self._advertisers[0]
        return f"{self.label(first)} has a {self.bidders[first].spending_keys[0]}"

    def refusal_of_limits(self, needer: str) -> str | None:
        """Say why a mechanism that rests on value minus payment is unfit here, if it is."""
        if (cause := self.why_not_quasilinear()) is None:
            return None
        return (
            f"{self.name}: {cause}. The proof that {needer} is truthful needs bidders who maximise "
            "value minus payment, with no limit on what they spend. Use a mechanism such as "
            "second-price, or write a rule that reads round.budgets and round.targets."
        )

    def require_one_slot(self, needer: str, advice: str) -> None:
        if self.has_slots:
            raise UnfitScenarioError(
                f"{needer} sells one whole item, but {self.name} has slots = "
                f"{self.slots.tolist()}. {advice}"
            )

    def label(self, bidder: int) -> str:
        """Return "bidder 1", with its name if it has one."""
        name = self.bidders[bidder].name
        name = name if name.isprintable() else repr(name)  # A line break must not start a line.
        return f"bidder {bidder} ({name})" if name else f"bidder {bidder}"

    def states(self, experience: Ints, public: Ints) -> Ints:
        """Return the states (n, k), in the numbering of `tables`, for e and ρ of that shape."""
        if len(self.kinds) > 1 or np.shape(public)[-1:] != self.low.shape:
            public = public + self.tables.public_start  # Slow over short rows; else it adds zeros.
        return self.tables.first_state.take(public) + experience

    def values(self, theta: Floats, experience: Ints, public: Ints) -> Floats:
        """Return each bidder's value of a win, (n, k), for θ, e and ρ of that shape."""
        states = self.states(experience, public)
        values = self.type_value(theta, public)
        return values * self.tables.slope.take(states) + self.tables.intercept.take(states)

    def type_value(self, theta: Floats, public: Ints | None = None) -> Floats:
        """Return A, (n, k), which may be `theta` itself. `public` is needed if curves vary."""
        if self._linear:
            return theta
        if public is None or not self.curves_vary:
            return self.by_kind(Bidder.type_value, theta)
        return self.by_kind(Bidder.type_value, *np.broadcast_arrays(theta, public))

    worth = type_value  # Its released name.

    def within_priors(self, reports: Floats) -> Floats:
        """Take each report of θ, (n, k), that is outside its prior's range as the nearest end."""
        return np.minimum(np.maximum(reports, self.low), self.high)

    def types_at(self, shares: Floats) -> Floats:
        """Turn uniform numbers (n, k) into types drawn from the priors."""
        return self.by_kind(lambda bidder, share: bidder.prior.quantile(share), shares)

    def by_kind(self, function: Callable[..., Floats], *arrays: np.ndarray) -> Floats:
        """Call `function(bidder, …)` on each bidder's own columns of these (n, k) arrays."""
        if len(self.kinds) == 1:
            return function(self.bidders[0], *arrays)
        result = np.empty(arrays[0].shape)
        for bidder, members in self.kinds:
            result[..., members] = function(bidder, *(array[..., members] for array in arrays))
        return result

    def by_curve(self, function: Callable[..., Floats], theta: Floats) -> Floats:
        """Return `function(bidder, θ, ρ)` for each curve, (n, k, curve_count).

        A bidder with fewer curves repeats its last.
        """
        if function is Bidder.type_value and not self.curves_vary:
            return self.type_value(theta)[..., None]
        if not self.curves_vary:
            return self.by_kind(function, theta)[..., None]
        result = np.empty((*theta.shape, self.curve_count))
        for bidder, members in self.kinds:
            for curve in range(self.curve_count):
                public = min(curve, len(bidder.curves) - 1)
                result[..., members, curve] = function(bidder, theta[..., members], public)
        return result

    def clicks(self, public: Ints) -> Ints:
        """Return each advertiser's clicks so far, (n, k), in these public states."""
        start, table = self._clicks
        return table.so_far[start + public]

    def click_rates(self, public: Ints) -> Floats:
        """Return the posterior mean of each advertiser's click rate, (n, k)."""
        start, table = self._clicks
        return table.rate[start + public]

    def require_sponsored_search(self, needer: str) -> None:
        for number, bidder in enumerate(self.bidders):
            if bidder.clicks is None:
                raise InputError(
                    f"{needer} needs every bidder to have the model sponsored_search, as in the "
                    f"scenario duel; {self.label(number)} of {self.name} has another."
                )

    def require_bidder(self, bidder: object) -> int:
        return require_integer("bidder", bidder, 0, len(self.bidders) - 1)

    def require_report(self, bidder: int, theta: float) -> float:
        """Return a report of θ as a float, if the bidder may make it."""
        low, high = self.bidders[bidder].reports
        is_beyond_prior = self.bidders[bidder].reports_beyond_prior
        if is_beyond_prior and isinstance(theta, numbers.Real):
            if low <= theta <= high:
                return float(theta)
            raise InputError(
                f"theta for {self.label(bidder)} is {theta:g}; it must be in the range of its "
                f"reports, from {low:g} to {high:g}."
            )
        types = self.low.tolist()
        types[bidder] = theta
        return float(self.require_types(types)[bidder])

    def require_types(self, theta: ArrayLike | None) -> Floats:
        """Return one type per bidder as an array, if each lies in its prior's range.

        Bidders who have no type may be left out, or given 0.
        """
        count = len(self.bidders)
        typed = int(self.has_type.sum())
        try:
            types = np.array([] if theta is None else theta, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            types = np.empty((0, 0))
        if types.shape == (typed,):
            types, given = np.zeros(count), types
            types[self.has_type] = given
        if types.shape != (count,):
            whom = f"{count} bidders" if typed == count else f"the {typed} that have a type"
            fix = (
                f"give one number for each of {whom}"
                if typed
                else "these bidders have no type, and need none"
            )
            raise InputError(f"theta is {'missing' if theta is None else repr(theta)}; {fix}.")
        for bidder in np.flatnonzero(~((self.low <= types) & (types <= self.high))).tolist():
            rule = "that bidder has no type, so leave it out or give 0"
            if self.has_type[bidder]:
                span = f"from {self.low[bidder]:g} to {self.high[bidder]:g}"
                rule = f"it must be in its prior's range, {span}"
            raise InputError(f"theta for {self.label(bidder)} is {types[bidder]:g}; {rule}.")
        return types

    @cached_property
    def largest_value(self) -> float:
        """The largest size of any bidder's value, over types and states."""
        return max(float(kind.bidder.largest_values.max()) for kind in self.kinds)

    @cached_property
    def typical_value(self) -> float:
        """The unit of money in observations: a top type's expected value over its first wins."""
        means = []
        for bidder, _ in self.kinds:
            values = bidder.largest_values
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
            chain = bidder.chain
            matrix = bidder.chain.transitions
            start[members] = states
            public_start[members] = publics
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
            states = states + chain.size
            moves = moves + matrix.nnz
            publics += len(chain.private_counts)
        return Tables(start, public_start, *map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def kind_of(self) -> Ints:
        """Each bidder's place in `kinds`."""
        kind_of = np.empty(len(self.bidders), np.int64)
        for number, kind in enumerate(self.kinds):
            kind_of[kind.members] = number
        return kind_of

    @cached_property
    def curve_of_state(self) -> Ints:
        """Which of its bidder's curves holds, by state in the numbering of `tables`."""
        return np.concatenate([bidder.curve_of_state for bidder, _ in self.kinds])

    @cached_property
    def _clicks(self) -> tuple[Ints, Clicks]:
        """Where each bidder's ρ = 0 stands in one table. Like values can hide unlike clicks."""
        self.require_sponsored_search("Reading clicks or click rates")
        start = {}
        parts = []
        used = 0
        for bidder in self.bidders:
            if bidder not in start and bidder.clicks is not None:
                start[bidder] = used
                used = used + len(bidder.clicks.rate)
                parts.append(bidder.clicks)
        table = Clicks(*map(np.concatenate, zip(*parts, strict=True)))
        return np.array([start[bidder] for bidder in self.bidders]), table
