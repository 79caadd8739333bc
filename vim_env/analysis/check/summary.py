"""Turn the best responses to many sampled profiles of types into one result.

The result has the mean gain with its standard error, the best lie in words, and the gain by type.
If the user gave the types, there is one profile, and the error is 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from vim_env.analysis.by_type import WeakestType, WorstType
from vim_env.analysis.check.advertiser_words import describe_advertisers_lie
from vim_env.analysis.check.best_response.problem import Problem
from vim_env.analysis.check.best_response.search import BestResponses, truthful_outcomes
from vim_env.analysis.check.explanation import describe_lie
from vim_env.analysis.check.extremes import highest_type
from vim_env.analysis.check.results import BidderCheck, MemberCheck, TypeCheck
from vim_env.analysis.thresholds import STANDARD_ERRORS
from vim_env.base.arrays import Floats
from vim_env.probability.intervals import Sample

BLOCKS = 8
"""The standard error comes from the means of so many blocks of profiles.

More blocks would make it steadier. But each would be less evenly spread, which inflates the error.
"""


class Summary:
    """Sums up the first `profiles` of the responses.

    In each profile the sampled own types come first, and give the means. Any further own types are
    the same in all profiles, and give the curve by type.
    """

    def __init__(self, responses: list[BestResponses], profiles: int, tolerance: float) -> None:
        def joined(part: Callable[[BestResponses], Floats]) -> Floats:
            return np.concatenate([part(each) for each in responses])[:profiles]

        self._responses = responses
        self._tolerance = tolerance
        self._problem: Problem = responses[0].problem
        self._sampled = responses[0].searched
        self._types = joined(lambda r: r.types)
        self._own_types = joined(lambda r: r.own_types)
        self._gain = joined(lambda r: r.gain)
        self._first_report = joined(lambda r: r.first_report)
        self._best = joined(lambda r: r.best)
        self._truthful = joined(lambda r: r.truthful)

    @property
    def gain(self) -> tuple[float, float]:
        """The mean and its standard error."""
        return _mean_and_error(self._gain[:, : self._sampled])

    def result(self, spare_steps: float, steps_so_far: float) -> BidderCheck:
        """Each search for an extreme type may take `spare_steps`."""
        lie = self._lie()
        (gain, gain_error) = self.gain
        utility, utility_error = _mean_and_error(self._truthful[:, : self._sampled, 0])
        return BidderCheck(
            self._problem.space.seats[0],
            gain,
            gain_error,
            utility,
            utility_error,
            max(each.gain_from_any_state for each in self._responses),
            min(each.lowest_utility for each in self._responses),
            lie,
            **self._ring(),
            **self._by_type(spare_steps, steps_so_far),
        )

    def _lie(self) -> str | None:
        """Describe the lie with the largest gain, if one gains more than the tolerance."""
        gain = self._gain[:, : self._sampled]
        if gain.max() <= self._tolerance:
            gain = self._gain  # A lie may pay only the very lowest or highest type.
        profile, own = np.unravel_index(gain.argmax(), gain.shape)
        if gain[profile, own] <= self._tolerance:
            return None
        types = self._types[profile].copy()
        types[self._problem.space.seats] = self._own_types[profile, own]
        with self._problem.allowance.overdrawn():  # It takes one more walk.
            first_report = self._first_report[profile, own]
            describe = describe_advertisers_lie if self._problem.follows_totals else describe_lie
            return describe(self._problem, types, first_report, gain[profile, own])

    def _ring(self) -> dict[str, Any]:
        if not self._problem.is_ring:
            return {}
        seats = self._problem.space.seats
        lies = self._gain[..., None] > self._tolerance / 1000
        _, *gains, revenue = np.mean(lies * (self._best - self._truthful), axis=(0, 1)).tolist()
        utilities = self._truthful.mean(axis=(0, 1))[1:-1].tolist()
        members = [MemberCheck(*each) for each in zip(seats, gains, utilities, strict=True)]
        return {"coalition": seats, "members": members, "revenue_lost": 0.0 - revenue}

    def _by_type(self, spare_steps: float, steps_so_far: float) -> dict[str, Any]:
        problem = self._problem
        curve = slice(self._sampled, None)
        theta = self._own_types[0, curve, 0]
        if not len(theta):
            return {}
        gain = self._gain[:, curve]
        utility = self._truthful[:, curve, 0]

        def everywhere(more: Floats) -> Floats:
            return np.tile(more[:, None], (len(self._types), 1, 1))

        def loss_at(more: Floats) -> Floats:
            return -truthful_outcomes(problem, self._types, everywhere(more))[..., 0]

        def gain_at(more: Floats) -> Floats:
            problem.allowance.expect(steps_so_far / 2)
            return BestResponses(problem, self._types, everywhere(more), len(more)).gain

        with problem.allowance.at_most(spare_steps):
            weakest, losses = highest_type(theta, -utility, loss_at, self._tolerance)
        with problem.allowance.at_most(spare_steps):
            worst, gains = highest_type(theta, gain, gain_at, self._tolerance)
        rows = np.column_stack([theta, gain.mean(axis=0), utility.mean(axis=0)]).tolist()
        return {
            "worst_type": WorstType(worst, *_with_interval(gains)),
            "weakest_type": WeakestType(weakest, *_with_interval(-losses)),
            "by_type": [TypeCheck(*row) for row in rows],
        }


def _with_interval(samples: Floats) -> tuple[float, float, float, float]:
    mean, error = _mean_and_error(samples)
    return mean, mean - STANDARD_ERRORS * error, mean + STANDARD_ERRORS * error, error


def _mean_and_error(samples: Floats) -> tuple[float, float]:
    """Return the mean and its standard error, from samples with a row for each profile."""
    # Blocks of one Sobol sequence offset one another, so this error is on the high side.
    sample = Sample(samples.reshape(min(BLOCKS, len(samples)), -1).mean(axis=1))
    return sample.mean, sample.standard_error
