"""Budgets, targets for return on spend, and what money is worth to a bidder.

Let V be the value that a bidder wins in an episode, and S the money that it pays. A bidder with a
budget B, a target τ and a cost of money λ wants to

    maximise V − λS, subject to S ≤ B and V ≥ τS.

If it ends an episode with either limit broken, it loses all of V, provided that V is positive. An
ordinary bidder has λ = 1 and no limits. One limit may be the bidder's private type θ.

An auction often meets a limit exactly, so a limit counts as kept to within rounding. A liar must
not profit from that allowance, as it would by declaring a target that is lower in the last digit,
and so winning every tie. Two rules prevent it:

- A bidder who declares a looser limit than its true one must keep the true one with the allowance
  to spare.
- A report of θ that is all but true is taken as the truth. Any real lie then moves V or S by far
  more than the allowance.
"""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats
from vim_env.base.errors import InputError
from vim_env.model.priors import Prior, as_prior, named

KEYS = ("budget", "target", "cost_of_money")

_ALLOWANCE = 1e-12
"""The allowance for rounding, as a share of the totals, in an episode of up to 1,000 rounds."""
_ALL_BUT_TRUE = 1e-9
"""A report of θ within this share of the true θ is taken as the truth."""


class SpendingTerms(NamedTuple):
    """One bidder's limits. A limit that is the bidder's type is NaN here."""

    budget: float = np.inf
    target: float = 0.0
    cost_of_money: float = 1.0

    @property
    def private_limit(self) -> str | None:
        """The limit that the type θ stands for: "budget", "target" or None."""
        if np.isnan(self.budget):
            return "budget"
        return "target" if np.isnan(self.target) else None

    @property
    def has_budget(self) -> bool:
        return self.budget != np.inf

    @property
    def has_target(self) -> bool:
        return self.target != 0

    @property
    def can_break(self) -> bool:
        return self.has_budget or self.has_target


def read_terms(budget: Any, target: Any, cost_of_money: Any) -> tuple[SpendingTerms, Prior | None]:
    """Check a bidder's arguments. Return its terms, and the distribution of any private limit."""
    if _is_distribution(budget) and _is_distribution(target):
        raise InputError(_two_distributions("budget", "target"))
    terms = SpendingTerms()
    private = None
    if _is_distribution(budget):
        private = _as_distribution("budget", budget)
        terms = terms._replace(budget=np.nan)
    elif budget is not None:
        terms = terms._replace(budget=_require_budget(budget))
    if _is_distribution(target):
        private = _as_distribution("target", target)
        terms = terms._replace(target=np.nan)
    elif target is not None:
        terms = terms._replace(target=_require_target(target))
    if cost_of_money is not None:
        terms = terms._replace(cost_of_money=_require_cost_of_money(cost_of_money))
    return terms, private


def require_one_distribution(terms: SpendingTerms) -> None:
    """Call this for a bidder who has a prior."""
    if terms.private_limit:
        raise InputError(_two_distributions("prior", terms.private_limit))


def _two_distributions(one: str, other: str) -> str:
    return (
        f"{one} and {other} are both distributions, but a bidder has only one private number. At "
        f"most one of prior, budget and target may be a distribution, so make {other} a number."
    )


def _is_distribution(given: Any) -> bool:
    return isinstance(given, Prior) or hasattr(given, "logpdf")


def _as_distribution(key: str, given: Any) -> Prior:
    with named(key):
        return as_prior(given)


def _as_number(key: str, given: Any, kinds: str) -> float:
    if not isinstance(given, numbers.Real) or isinstance(given, bool):
        raise InputError(f"{key} is {given!r:.60}; it must be {kinds}.")
    return float(given)


def _require_budget(given: Any) -> float:
    budget = _as_number("budget", given, "a number or a distribution")
    if not budget > 0:
        raise InputError(f"budget is {budget:g}; it must be above 0. For no budget, leave it out.")
    return budget


def _require_target(given: Any) -> float:
    target = _as_number("target", given, "a number or a distribution")
    if not 0 <= target < np.inf:
        raise InputError(
            f"target is {target:g}; it must be a finite number of at least 0. It is the value that "
            "the bidder wants for each unit of money, so a return of 150% is 1.5."
        )
    return target


def _require_cost_of_money(given: Any) -> float:
    cost = _as_number("cost_of_money", given, "a number from 0 to 1")
    if not 0 <= cost <= 1:
        hint = f" For {cost:g}%, write {cost / 100:g}." if 1 < cost <= 100 else ""
        raise InputError(f"cost_of_money is {cost:g}; it must be from 0 to 1.{hint}")
    return cost


class Accounts(NamedTuple):
    """What bidders have won and paid in whole episodes, and which limits that breaks."""

    value: Floats
    spend: Floats
    is_over_budget: Bools
    is_under_target: Bools

    @property
    def is_broken(self) -> Bools:
        return self.is_over_budget | self.is_under_target

    @property
    def forfeit(self) -> Floats:
        """The value that the last round takes back."""
        return np.where(self.is_broken, np.maximum(self.value, 0.0), 0.0)


class SpendingLimits:
    """The terms of k bidders. The last axis of every array here is by bidder."""

    def __init__(self, terms: Sequence[SpendingTerms], rounds: int | None) -> None:
        self._budgets, self._targets, self.cost_of_money = np.array(terms).T.copy()
        self._budget_is_type = np.isnan(self._budgets)
        self._target_is_type = np.isnan(self._targets)
        self.can_break: Bools = np.array([each.can_break for each in terms])
        self._allowance = _ALLOWANCE * max((rounds or 1) / 1000, 1.0)

    def budgets(self, theta: Floats) -> Floats:
        """Return the budgets that these types, or reports of them, stand for. None is ∞."""
        return np.where(self._budget_is_type, theta, self._budgets)

    def targets(self, theta: Floats) -> Floats:
        """Return the targets that these types, or reports of them, stand for. None is 0."""
        return np.where(self._target_is_type, theta, self._targets)

    def as_heard(self, reports: Floats, theta: Floats) -> Floats:
        """Return the reports of θ, with the truth in place of any that is all but true."""
        is_all_but_true = np.abs(reports - theta) <= _ALL_BUT_TRUE * theta
        return np.where(is_all_but_true & self.can_break, theta, reports)

    def accounts(self, value: Floats, spend: Floats, theta: Floats, declared: Floats) -> Accounts:
        """Judge the totals of whole episodes, for these true types and first reports."""
        budgets = self.budgets(theta)
        targets = self.targets(theta)
        budget_slack = self._allowance * np.abs(spend)
        budget_slack = np.where(self.budgets(declared) > budgets, -budget_slack, budget_slack)
        target_slack = self._allowance * np.abs(value)
        target_slack = np.where(self.targets(declared) < targets, -target_slack, target_slack)
        is_over_budget = spend > budgets + budget_slack
        is_under_target = (targets > 0) & (value < targets * spend - target_slack)
        return Accounts(*np.broadcast_arrays(value, spend, is_over_budget, is_under_target))

    def liquid_welfare(self, value: Floats, theta: Floats) -> Floats:
        """Return the most that each bidder would pay for the value that it has won.

        That is min(B, V / τ), after Xing and others, *Truthful Auctions for Automated Bidding in
        Online Advertising* (2023). Without a target it is min(B, V). No bidder would pay more than
        V / λ either.
        """
        targets = self.targets(theta)
        least_return = np.where(targets > 0, np.maximum(targets, self.cost_of_money), 1.0)
        return np.minimum(self.budgets(theta), value / least_return)
