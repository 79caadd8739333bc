"""Fit a check into its allowance: how finely to search, and how many profiles of types to sample.

Searches are tried from the finest down. One that costs too much is dropped at its first profile.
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
    DisprovedError,
    Effort,
    NewMarksError,
    Problem,
    Scouted,
)
from vim_env.analysis.check.best_response.search import BestResponses
from vim_env.analysis.check.results import BidderCheck
from vim_env.analysis.check.summary import BLOCKS, Summary
from vim_env.analysis.thresholds import GRID_POINTS
from vim_env.auction.examination import examine
from vim_env.base.arrays import Floats
from vim_env.mechanisms.interface import Mechanism
from vim_env.probability import sobol

# Own types in each profile, sampled and for `by_type`. They share the answers, but not the solving.
_OWN_TYPES, _CURVE_TYPES = 16, 21
# With few states and one walk for all first reports, further own types cost little.
_OWN_TYPES_IF_CHEAP, _FEW_STATES, _AMPLE_STEPS = 64, 32, 50_000_000
_LATTICE = (7, 5, 3, 9, 11, 13, 15)  # Generators for the other members' own types
_MOST_PROFILES = sobol.POINTS  # More cost time for a smaller error.
_COSTLY_PROFILE = 1_600_000  # steps; past it 32 profiles will do, and not 64
_SPARE_STEPS = 12_000_000  # for more profiles than 64, and for each extreme type
_GOOD_ERROR = 0.025  # of the gain; a larger error buys more profiles, with `_STEPS_FOR_PRECISION`
_STEPS_FOR_PRECISION = 80_000_000
_STEPS_BETWEEN_REPORTS = 10_000_000  # of progress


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
        given, known = self.types is not None, examine(self.mechanism, self.space.seats)
        efforts = list(_RING if len(self.space.seats) > 1 else _GIVEN_TYPES if given else _AVERAGED)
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
            except DisprovedError as error:
                (known,) = error.args
            except (TooManyStatesError, TooMuchWorkError) as error:
                del efforts[0]
                if isinstance(error, TooManyStatesError):
                    efforts = [each for each in efforts if each.points < effort.points]
                if not (efforts and problem.has_type):
                    raise

    def _attempt(self, problem: Problem) -> BidderCheck:
        allowance, most = self.allowance, problem.effort.most_steps_in_one_walk
        if problem.walks_each_first_report and problem.has_type:
            most = problem.effort.most_steps
        most *= (2 + len(self.space.scenario.bidders)) / 4
        most = most if problem.has_type else math.inf  # There is no coarser search.
        self.progress(0.0)
        if self.types is not None:
            own_types, most = self.types[None, None, self.space.seats], min(most, allowance.left)
            response = BestResponses(problem, self.types[None], own_types, 1, most)
            return Summary([response], 1, self.tolerance).result(0, 0)

        types, own_types, sampled = _profiles(problem, self.key)
        start, responses, done = allowance.bulk, [], 0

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
        each, spare = (allowance.bulk - start) / BLOCKS, min(_SPARE_STEPS, allowance.steps / 5)
        count = _profiles_that_fit(each, overhead, spare, allowance.left)
        with suppress(TooMuchWorkError):  # Those that are done will have to do.
            while done < count:
                self.progress(done / count)
                respond(min(done + math.ceil(_STEPS_BETWEEN_REPORTS / each), count))
                if done == count < _MOST_PROFILES and problem.has_history:
                    affordable = min(_STEPS_FOR_PRECISION / 2, allowance.left / 8)
                    gain, error = Summary(responses, done, self.tolerance).gain
                    if done * each <= affordable and error > _GOOD_ERROR * gain + self.tolerance:
                        count *= 2
        summary = Summary(responses, 1 << (done.bit_length() - 1), self.tolerance)
        return summary.result(max(1.5 * spare - each * done, each * done / 16), each * done)


def _profiles_that_fit(each: float, overhead: float, spare: float, left: float) -> int:
    """Return a power of 2. The first `BLOCKS` are done, and each further group has `overhead`."""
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
    """Return scrambled Sobol points for the rivals, and own types for each: (p, k) and (p, t, m).

    The first own types, whose number is returned too, are a shifted lattice over the members'
    priors. For one bidder the same coarse grid follows in every profile.
    """
    scenario, seats = problem.space.scenario, problem.space.seats
    shares = sobol.sobol_points(len(scenario.bidders), key)
    count = _OWN_TYPES if problem.has_type else 1
    small = problem.space.size <= _FEW_STATES and problem.allowance.steps >= _AMPLE_STEPS
    if small and problem.known.ignores("wins") and not problem.walks_each_first_report:
        count = _OWN_TYPES_IF_CHEAP
    strata = (np.arange(count) - 7 * np.arange(len(shares))[:, None]) % count  # Each leads in turn.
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
