"""Index mechanisms, which weigh each value as ξ = α v + β and play the bandit of the ξ.

The highest index of ξ wins if it is above 0, and pays for the delay that it causes its rivals:
((1 − δ) W₋ᵢ − β) / α. With α = 1 and β = 0 this is Bergemann and Välimäki's dynamic pivot.

The `terms` of a bidder are α and a hazard term m, such that ξ = (α A(θ̂) − m) × slope + intercept.
An α that is NaN puts the bidder out.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vim_env.bandit.arms import SIZE, START, Arm
from vim_env.bandit.bandit import BY_INDEX, NOBODY, Bandit, Packed, contest, unpack
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.errors import InputError
from vim_env.base.jit import allocating_kernel
from vim_env.mechanisms.error_bounds import utility_error_bound
from vim_env.mechanisms.interface import Mechanism, Round
from vim_env.mechanisms.rent import Lines, contributions_and_rents, no_lines
from vim_env.model.scenario import Scenario

ALPHA, HAZARD_TERM = 0, 1

_BANDITS: WeakKeyDictionary[Scenario, Bandit] = WeakKeyDictionary()


class Settlement(NamedTuple):
    winner: Ints
    payments: Floats
    indices: Floats  # −∞ for a bidder who is out


class DynamicPivot(Mechanism):
    memoryless = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if scenario.every_round.any() or scenario.curves_vary:
            raise InputError("The index mechanisms need bidders who move on wins, with one curve.")
        self.bandit = _bandit_of(scenario)
        self.lines = self._rent_lines()
        self.error_bound = utility_error_bound(scenario, self.bandit, self.lines)

    def terms(self, first_reports: Floats) -> Floats:
        terms = np.zeros((*first_reports.shape, 2))
        terms[:, :, ALPHA] = 1.0
        return terms

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        return self.settle(round)[:2]

    def settle(self, round: Round, winner: Ints | None = None) -> Settlement:
        """Play a round. Given a `winner`, price that allocation and not the index rule's."""
        tables, shape = self.scenario.tables, round.theta.shape
        alike = round.experience.shape == round.public.shape == shape
        if not (alike and round.terms.shape == (*shape, 2) and shape[1] == len(tables.start)):
            raise ValueError(
                "The round's arrays are misshapen; a wrapper must pass on `terms` too."
            )
        chosen = np.empty(shape[0], np.int64) if winner is None else winner.copy()
        settlement = Settlement(chosen, np.zeros(shape), np.empty(shape))
        _settle(
            self.bandit.packed, tables.first_state, tables.public_start,
            round.terms, self.scenario.type_value(round.theta), round.experience, round.public,
            round.wanted, winner is None, *settlement,
        )  # fmt: skip
        return settlement

    def contributions_and_rents(
        self, first_reports: Floats, terms: Floats, wanted: Bools, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Return W − W₋ᵢ and the rents, (n, k) each, with everyone at the start state."""
        type_value = self.scenario.type_value(first_reports)
        return contributions_and_rents(
            self.bandit.packed, self.lines, first_reports, type_value,
            self.coefficients(terms, first_reports), wanted, tolerance,
        )  # fmt: skip

    def surplus(self, types: Floats) -> Floats:
        """Return W at the start, (n,), when everyone reports these types."""
        return self.bandit.best_rewards(self.coefficients(self.terms(types), types))

    def coefficients(self, terms: Floats, theta: Floats) -> Floats:
        """Return s, (n, k), such that ξ = s × slope + intercept. It is NaN for whoever is out."""
        return terms[:, :, ALPHA] * self.scenario.type_value(theta) - terms[:, :, HAZARD_TERM]

    def _rent_lines(self) -> Lines:
        return no_lines(len(self.scenario.bidders))


def _bandit_of(scenario: Scenario) -> Bandit:
    """Build a scenario's tables once, for all its mechanisms and environments."""
    if scenario not in _BANDITS:
        kind_of = np.empty(len(scenario.bidders), np.int64)
        arms = []
        for number, (bidder, members) in enumerate(scenario.kinds):
            kind_of[members] = number
            moves = bidder.chain.transitions
            arms.append(Arm(moves, bidder.slope, bidder.intercept, not bidder.multiplicative))
        _BANDITS[scenario] = Bandit(arms, kind_of, scenario.discount)
    return _BANDITS[scenario]


@allocating_kernel
def offset(alpha: Any, hazard_term: Any, slope: Any, intercept: Any) -> Any:
    """Return β, from numbers or from arrays."""
    return (1 - alpha) * intercept - hazard_term * slope


@allocating_kernel
def _settle(
    packed: Packed,
    first_state: Ints,
    public_start: Ints,
    terms: Floats,
    type_value: Floats,
    experience: Ints,
    public: Ints,
    wanted: Bools,
    by_index: bool,
    winner: Ints,
    payments: Floats,
    indices: Floats,
) -> None:
    arms, workshop, work = unpack(packed)
    s, states = np.empty(len(wanted)), np.empty(len(wanted), np.int64)
    for row in range(len(type_value)):
        for i in range(len(wanted)):
            s[i] = terms[row, i, ALPHA] * type_value[row, i] - terms[row, i, HAZARD_TERM]
            at = public_start[i] + public[row, i]
            states[i] = first_state[at] + experience[row, i] if 0 <= at < len(first_state) else -1
            if not 0 <= states[i] - arms.layout[i, START] < arms.layout[i, SIZE]:
                raise ValueError("A bidder has no such public state or experience.")
        pulled = BY_INDEX if by_index else winner[row]
        i, delay = contest(arms, workshop, work, s, states, pulled, wanted, indices[row])
        winner[row] = i
        if i != NOBODY and wanted[i]:
            alpha, state = terms[row, i, ALPHA], states[i]
            hazard_term = terms[row, i, HAZARD_TERM]
            beta = offset(alpha, hazard_term, workshop.slope[state], workshop.intercept[state])
            payments[row, i] = (delay - beta) / alpha
