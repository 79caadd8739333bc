"""`check`: best responses for given types, or averaged over the priors."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vim_env.analysis import verdicts
from vim_env.analysis.check.joint import JointSpace, moves_forward
from vim_env.analysis.check.response import GRID_POINTS, BestResponse, Problem
from vim_env.analysis.check.wording import describe_lie
from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.base.records import Progress, Record
from vim_env.mechanisms.interface import Mechanism, MechanismLike
from vim_env.mechanisms.registry import bidders_to_try, make_mechanism, mechanism_name
from vim_env.model.loading import ScenarioLike, load_scenario
from vim_env.model.scenario import Scenario
from vim_env.probability.intervals import Sample
from vim_env.probability.streams import root_key

MOST_STATES_FOR_GIVEN_TYPES = 1_000_000
MOST_STATES_ON_AVERAGE = 20_000
_EVERY_POINT_UP_TO = 2_000  # joint states
_OWN_TYPES, _BLOCKS = 16, 8


@dataclass(frozen=True)
class BidderCheck(Record):
    bidder: int
    gain: float
    gain_error: float
    """The standard error from sampling types; 0 for given types. So too the next but one."""
    truthful_utility: float
    truthful_utility_error: float
    gain_from_any_state: float
    """The largest gain from any joint state, after any first report."""
    lowest_utility: float
    """The lowest truthful utility from any joint state after any first report, the fee aside."""
    lie: str | None


@dataclass(frozen=True)
class Check(Record):
    scenario: str
    mechanism: str
    theta: list[float] | None
    verdict: str
    tolerance: float
    grid_points: int
    bidders: list[BidderCheck]


def check(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    theta: ArrayLike | None = None,
    *,
    bidder: int | None = None,
    monitoring: bool = False,
    tolerance: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Check:
    """Return the most that a bidder who sees everything can gain by lying to truthful rivals.

    Without `theta` the gain is averaged over types, sampled with `seed`. The verdict is
    `violation` if some bidder's gain from the start is above the tolerance.
    """
    scenario = load_scenario(scenario)
    types = None if theta is None else scenario.require_types(theta)
    bidders, key = bidders_to_try(scenario, mechanism, bidder), int(root_key(seed))
    _require_small(scenario, averaged=types is None)
    built = make_mechanism(mechanism, scenario)
    if not built.memoryless:
        raise InputError(
            f"Mechanism {mechanism_name(mechanism)} does not set memoryless = True, and check "
            "takes only one with no memory and no draws. Declare it if so; else use audit."
        )
    tolerance = verdicts.choose_tolerance(tolerance, built)

    results = []
    for done, number in enumerate(bidders):
        problem = _problem(built, number, monitoring, averaged=types is None)
        profiles = _profiles(scenario, number, key) if types is None else [(types, types[[number]])]
        responses = []
        for at, profile in enumerate(profiles):
            if progress:
                progress(
                    f"Checking {scenario.label(number)}", (done + at / len(profiles)) / len(bidders)
                )
            responses.append(BestResponse(problem, *profile))
        results.append(_summary(problem, responses, tolerance))
    lying_pays = any(result.gain > tolerance for result in results)
    return Check(
        scenario.name,
        mechanism_name(mechanism),
        None if types is None else types.tolist(),
        verdicts.VIOLATION if lying_pays else verdicts.NO_VIOLATION_FOUND,
        tolerance,
        GRID_POINTS,
        results,
    )


def can_check(mechanism: Mechanism) -> bool:
    """Whether `check` takes this mechanism and its scenario, averaged over types."""
    return mechanism.memoryless and _size(mechanism.scenario) <= MOST_STATES_ON_AVERAGE


def _require_small(scenario: Scenario, averaged: bool) -> None:
    states, size = _joint_states(scenario), _size(scenario)
    limit = MOST_STATES_ON_AVERAGE if averaged else MOST_STATES_FOR_GIVEN_TYPES
    if size <= limit:
        return
    count = f"{states:,}" if states < 10**15 else f"about 10^{math.log10(states):.0f}"
    weighted = f", which count as {size:,} for their cycles" if states <= limit else ""
    given = ", or give the types with --theta" if size <= MOST_STATES_FOR_GIVEN_TYPES else ""
    raise InputError(
        f"{scenario.name} has {count} joint states{weighted}; check takes up to "
        f"{MOST_STATES_FOR_GIVEN_TYPES:,} for given types and {MOST_STATES_ON_AVERAGE:,} averaged "
        f"over types. Use `vim-env audit`, which has no such limit{given}."
    )


def _joint_states(scenario: Scenario) -> int:
    return math.prod(bidder.chain.size for bidder in scenario.bidders)


def _size(scenario: Scenario) -> int:
    """Count joint states, each 2 / (1 − δ) times if cycles call for many sweeps."""
    sweeps = 1 if moves_forward(scenario) else round(2 / (1 - scenario.discount))
    return _joint_states(scenario) * sweeps


def _problem(built: Mechanism, bidder: int, monitoring: bool, averaged: bool) -> Problem:
    space = JointSpace(built.scenario, bidder)
    if averaged:
        return Problem(built, space, monitoring, first_stride=8, later_stride=32)
    if space.size <= _EVERY_POINT_UP_TO:
        return Problem(built, space, monitoring, first_stride=1, later_stride=1)
    first_stride = 1 if space.size <= MOST_STATES_ON_AVERAGE else 8
    return Problem(built, space, monitoring, first_stride, later_stride=16)


def _profiles(scenario: Scenario, bidder: int, key: int) -> list[tuple[Floats, Floats]]:
    """Return scrambled Sobol points for the rivals, each with evenly spread own types."""
    from scipy.stats import qmc  # Slow to import, and needed here alone.

    count = 64 if _size(scenario) <= _EVERY_POINT_UP_TO else 32
    shares = qmc.Sobol(len(scenario.bidders), seed=key).random(count)
    prior, profiles = scenario.bidders[bidder].prior, []
    for at, types in enumerate(scenario.types_at(shares)):
        strata = np.roll(np.arange(_OWN_TYPES), 7 * at)  # Each stratum comes first in its turn.
        profiles.append((types, prior.quantile((strata + shares[at, bidder]) / _OWN_TYPES)))
    return profiles


def _summary(problem: Problem, responses: list[BestResponse], tolerance: float) -> BidderCheck:
    def mean_and_error(values: list[Floats]) -> tuple[float, float]:
        # Blocks of one Sobol sequence offset one another, so this error is on the high side.
        sample = Sample(np.reshape(values, (min(_BLOCKS, len(values)), -1)).mean(axis=1))
        return sample.mean, sample.standard_error

    bidder = problem.space.bidder
    worst = max(responses, key=lambda response: response.gain.max())
    at, types, lie = worst.gain.argmax(), worst.types.copy(), None
    types[bidder] = worst.own_types[at]
    if worst.gain[at] > tolerance:
        lie = describe_lie(problem, types, worst.first_report[at], worst.gain[at])
    return BidderCheck(
        bidder,
        *mean_and_error([response.gain for response in responses]),
        *mean_and_error([response.truthful for response in responses]),
        max(response.gain_from_any_state for response in responses),
        min(response.lowest_utility for response in responses),
        lie,
    )
