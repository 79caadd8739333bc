"""Fit a check into its allowance of work, by choosing how finely to search and how much to sample.

A finer grid of reports finds narrower flaws. More sampled profiles of types give a smaller error in
the mean gain. What either costs depends on the mechanism, and is not known beforehand. So searches
are tried from the finest down, and one that costs too much is dropped at its first profile. The
cost of the first few profiles then decides how many more are sampled.
"""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from vim_env.analysis.check.best_response.allowance import (
    Allowance,
    TooManyStatesError,
    TooMuchWorkError,
)
from vim_env.analysis.check.best_response.joint import JointSpace
from vim_env.analysis.check.best_response.problem import (
    Effort,
    NewMarksError,
    Problem,
    Scouted,
    WrongAssumptionError,
)
from vim_env.analysis.check.best_response.search import BestResponses
from vim_env.analysis.check.results import BidderCheck
from vim_env.analysis.check.summary import BLOCKS, Summary
from vim_env.analysis.thresholds import GRID_POINTS
from vim_env.auction.examination import examine
from vim_env.base.arrays import Floats
from vim_env.mechanisms.interface import Mechanism
from vim_env.probability import sobol

# A liar's own types share the mechanism's answers, so each profile of rivals is solved for several.
_OWN_TYPES = 16
"""The own types that are sampled in each profile."""
_CURVE_TYPES = 21
"""The evenly spaced own types that are added to them, for the curve of gain by type."""
_OWN_TYPES_IF_CHEAP = 64
"""The own types to sample if first reports do not matter, states are few and steps are ample."""
_FEW_STATES = 32
_AMPLE_STEPS = 50_000_000
_LATTICE = (7, 5, 3, 9, 11, 13, 15)
"""The generators of the lattice on which the types of a ring's other members lie."""

_MOST_PROFILES = sobol.POINTS
_COSTLY_PROFILE = 1_600_000
"""If a profile takes more steps than this, 32 profiles are enough. Otherwise 64 are the least."""
_SPARE_STEPS = 12_000_000
"""The steps for further profiles beyond those, and for each search for an extreme type."""
_GOOD_ERROR = 0.025
"""While the standard error is above this share of the gain, more profiles are sampled."""
_STEPS_FOR_PRECISION = 80_000_000
"""The most steps that all profiles may then take."""
_STEPS_BETWEEN_REPORTS = 10_000_000
"""Progress is reported after about so many steps."""


# Finest first. A coarser search saves questions, but can miss a narrow range of paying reports.
_GIVEN_TYPES = (
    Effort(GRID_POINTS, GRID_POINTS, GRID_POINTS, 56e6, 50e6),
    Effort(GRID_POINTS, GRID_POINTS, 11, 75e6, 50e6),
    Effort(GRID_POINTS, 21, 11),
    Effort(41, 21, 6),
)
_AVERAGED = (
    Effort(GRID_POINTS, 21, GRID_POINTS, 0.2e6, 2.5e6),
    Effort(GRID_POINTS, 21, 6),
    Effort(41, 21, 6),
)
_RING = (
    Effort(GRID_POINTS, 36, 125),
    Effort(41, 27, 36),
    Effort(11, 9, 9),
)


@dataclass(frozen=True)
class Checker:
    """One bidder's or ring's check. A search must leave room for `least_profiles` of types."""

    mechanism: Mechanism
    space: JointSpace
    types: Floats | None
    tolerance: float
    key: int
    allowance: Allowance
    least_profiles: int
    progress: Callable[[float], None] = lambda share: None

    def run(self) -> tuple[BidderCheck, int]:
        """Return the result and the points on its grid, or raise `DeclinedError`."""
        given = self.types is not None
        known = examine(self.mechanism, self.space.seats)
        efforts = list(_GIVEN_TYPES if given else _AVERAGED)
        if len(self.space.seats) > 1:
            efforts = list(_RING)
        scouted = Scouted()
        while True:
            effort = efforts[0]
            problem = Problem(
                self.mechanism, self.space, self.allowance, effort, known, given, scouted
            )
            try:
                result = self._attempt(problem)
                return dataclasses.replace(result, widest_gap=problem.widest_gap), effort.points
            except NewMarksError:
                continue
            except WrongAssumptionError as error:
                (known,) = error.args
            except (TooManyStatesError, TooMuchWorkError) as error:
                del efforts[0]
                if isinstance(error, TooManyStatesError):
                    efforts = [each for each in efforts if each.points < effort.points]
                if not (efforts and problem.has_type):
                    raise

    def _attempt(self, problem: Problem) -> BidderCheck:
        self.progress(0.0)
        if self.types is None:
            return self._averaged(problem)
        own_types = self.types[None, None, self.space.seats]
        most_steps = min(_most_steps_per_profile(problem), self.allowance.left)
        response = BestResponses(problem, self.types[None], own_types, 1, most_steps)
        return Summary([response], 1, self.tolerance).result(0, 0)

    def _averaged(self, problem: Problem) -> BidderCheck:
        """Respond to one profile, then to a few, and then to as many as their cost allows."""
        allowance = self.allowance
        most = _most_steps_per_profile(problem)
        types, own_types, sampled = _profiles(problem, self.key)
        start = allowance.bulk
        responses = []
        done = 0

        def respond(up_to: int, most_steps: float = math.inf) -> None:
            nonlocal done
            part = slice(done, up_to)
            responses.append(
                BestResponses(problem, types[part], own_types[part], sampled, most_steps)
            )
            done = up_to

        respond(1, min(most, allowance.left / self.least_profiles))
        allowance.expect((allowance.bulk - start) * (BLOCKS - 1))
        overhead = allowance.spent - allowance.bulk
        respond(BLOCKS, min(2 * BLOCKS * most, allowance.left))
        overhead = allowance.spent - allowance.bulk - overhead
        each = (allowance.bulk - start) / BLOCKS  # The steps that one profile takes.
        spare = min(_SPARE_STEPS, allowance.steps / 5)
        count = _profiles_that_fit(each, overhead, spare, allowance.left)
        with suppress(TooMuchWorkError):  # If the steps run out, use the profiles that are done.
            while done < count:
                self.progress(done / count)
                respond(min(done + math.ceil(_STEPS_BETWEEN_REPORTS / each), count))
                if done == count < _MOST_PROFILES and problem.has_history:
                    affordable = min(_STEPS_FOR_PRECISION / 2, allowance.left / 8)
                    gain, error = Summary(responses, done, self.tolerance).gain
                    if done * each <= affordable and error > _GOOD_ERROR * gain + self.tolerance:
                        count *= 2
        power_of_two = 1 << (done.bit_length() - 1)  # Only so many Sobol points are evenly spread.
        summary = Summary(responses, power_of_two, self.tolerance)
        return summary.result(max(1.5 * spare - each * done, each * done / 16), each * done)


def _most_steps_per_profile(problem: Problem) -> float:
    """Return the work for one profile beyond which a coarser search is preferred."""
    if not problem.has_type:
        return math.inf  # With no θ to report, there is no coarser search.
    effort = problem.effort
    most = effort.most_steps if problem.walks_each_first_report else effort.most_steps_in_one_walk
    return most * ((2 + len(problem.space.scenario.bidders)) / 4)


def _profiles_that_fit(each: float, overhead: float, spare: float, left: float) -> int:
    """Return how many profiles to sample in all, as a power of 2. The first `BLOCKS` are done.

    A profile takes `each` steps, and each group of profiles takes `overhead` more.
    """
    count = _MOST_PROFILES
    costly = each + overhead / BLOCKS > _COSTLY_PROFILE
    while count > (32 if costly else 64) and count * each > spare:
        count //= 2
    while count > BLOCKS:
        bulk = (count - BLOCKS) * each
        if 1.1 * bulk + overhead * math.ceil(bulk / _STEPS_BETWEEN_REPORTS) <= left:
            break
        count //= 2
    return count


def _profiles(problem: Problem, key: int) -> tuple[Floats, Floats, int]:
    """Sample the types to average over.

    Returns:
        Every bidder's type in each profile, from scrambled Sobol points. Then the liars' own types
        in each profile, of shape (profiles, own types, liars). Then how many of those own types are
        sampled, on a shifted lattice over the liars' priors. For a lone bidder, the points of the
        curve by type follow the sampled ones.
    """
    scenario = problem.space.scenario
    seats = problem.space.seats
    shares = sobol.sobol_points(len(scenario.bidders), key)
    count = _OWN_TYPES if problem.has_type else 1
    small = problem.space.size <= _FEW_STATES and problem.allowance.steps >= _AMPLE_STEPS
    if small and problem.known.ignores("wins") and not problem.walks_each_first_report:
        count = _OWN_TYPES_IF_CHEAP
    # Each stratum of the prior comes first in some profile, as the first own type is studied most.
    strata = (np.arange(count) - 7 * np.arange(len(shares))[:, None]) % count
    own_shares = [(strata + shares[:, seats[0], None]) / count]
    # Evenly spread shifts could all meet the lattice in the same phase. Every profile would then
    # err in the same direction, and the standard error would not show it. So they are independent.
    shifts = np.random.default_rng([key, 1]).random((len(seats) - 1, len(shares), 1))
    for at, shift in enumerate(shifts):
        own_shares.append((strata * _LATTICE[at % len(_LATTICE)] / count + shift) % 1)
    priors = (scenario.bidders[seat].prior for seat in seats)
    own_types = np.stack([p.quantile(s) for p, s in zip(priors, own_shares, strict=True)], axis=-1)
    if problem.has_type and not problem.is_ring:
        curve = problem.grids[0].points[problem.grids[0].coarse(_CURVE_TYPES)]
        curve = curve[(scenario.low[seats[0]] <= curve) & (curve <= scenario.high[seats[0]]), None]
        own_types = np.hstack([own_types, np.tile(curve, (len(shares), 1, 1))])
    return scenario.types_at(shares), own_types, count
