"""The entry points of the exact check, which finds the most that a bidder can gain by lying.

`check` is for users, and refuses a job that is too large, with the cause. `check_within` is for the
audit, which gives it a small allowance of work and goes on without it if the job does not fit.
"""

import dataclasses
import math
from collections.abc import Iterable

from numpy.typing import ArrayLike

from vim_env.analysis import verdicts
from vim_env.analysis.check.best_response.allowance import (
    Allowance,
    DeclinedError,
    TooManyStatesError,
    TooMuchWorkError,
)
from vim_env.analysis.check.best_response.joint import JointSpace, joint_states
from vim_env.analysis.check.best_response.walk import MOST_STATES_WITH_MEMORY
from vim_env.analysis.check.effort import Checker
from vim_env.analysis.check.results import BidderCheck, Check
from vim_env.analysis.seats import label_of, seats_to_try
from vim_env.analysis.thresholds import GRID_POINTS
from vim_env.analysis.tolerances import ToleranceLike, choose_tolerance
from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.base.records import Progress
from vim_env.mechanisms.interface import Mechanism, MechanismLike
from vim_env.mechanisms.registry import make_mechanism, mechanism_name
from vim_env.model.files.loading import ScenarioLike, as_scenario
from vim_env.model.scenario import Scenario
from vim_env.probability.streams import root_key

__all__ = ["BidderCheck", "Check", "check", "check_within"]

# Joint states. An average solves the problem for dozens of profiles, so it takes fewer.
MOST_STATES_FOR_GIVEN_TYPES = 1_000_000
MOST_STATES_ON_AVERAGE = 20_000
MOST_STEPS = 600_000_000  # for a ring or a mechanism with memory: about 100 CPU seconds
MOST_STEPS_WITHOUT_MEMORY = 6_000_000_000  # for one bidder, whose work the joint states bound
# A search is made coarser unless so many profiles fit. An audit, with less to spend, takes fewer.
_LEAST_PROFILES = 40
_LEAST_IN_AN_AUDIT = 10


def check(
    scenario: ScenarioLike,
    mechanism: MechanismLike = "virtual-index",
    theta: ArrayLike | None = None,
    *,
    bidder: int | None = None,
    coalition: Iterable[int] | None = None,
    monitoring: bool = False,
    tolerance: ToleranceLike = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Check:
    """Find the most that a bidder who sees everything can gain by lying to truthful rivals.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanism: A name or a factory. It may have memory, but must draw nothing.
        theta: One type for each bidder. Without it, figures are averaged over sampled types.
        bidder: Check this bidder alone. By default a built-in mechanism is checked for one bidder
            of each kind, and any other for every bidder.
        coalition: In place of `bidder`, two or more who lie together for their summed utility.
        monitoring: Whether the mechanism sees the true private states.
        tolerance: A mean gain up to this size is no violation. The default is the mechanism's
            `error_bound`, or a millionth of the largest value, and holds for each type too. A
            share, such as "5%", is of each bidder's truthful utility.
        seed: Chooses the sampled types.
        progress: Called with the name of the stage and the share that is done.

    Returns:
        A `Check`, with a `BidderCheck` for each bidder or one for the coalition. Its verdict is
        `violation` if a gain from the start is above the tolerance, on average or for one type. It
        is `inconclusive` if the job fit only on a coarse grid of reports, or if a tolerance that
        was given lies within the error of the mean.

    Raises:
        InputError: An argument is wrong, the mechanism draws random numbers, or the job is too
            large. The message says which.
        MechanismError: A user's mechanism raised, or returned no auction's outcome.

    Example:
        >>> result = check("static", "first-price", theta=[0.9, 0.5], bidder=0)
        >>> result.verdict, round(result.bidders[0].gain, 6)
        ('violation', 4.0)
    """
    scenario = as_scenario(scenario)
    given = None if theta is None else scenario.require_types(theta)
    types = _known_types(scenario) if given is None else given
    all_seats = seats_to_try(scenario, mechanism, bidder, coalition)
    key = int(root_key(seed))
    _require_few_states(scenario, averaged=types is None)
    built = make_mechanism(mechanism, scenario)
    allowed = choose_tolerance(tolerance, built)

    results = []
    verdict_of_each = []
    grid_points = GRID_POINTS
    for done, seats in enumerate(all_seats):

        def report(share: float, done: int = done) -> None:
            if progress:
                stage = f"Checking {label_of(scenario, all_seats[done])}"
                progress(stage, (done + share) / len(all_seats))

        simple = len(seats) == 1 and not (built.memory_size or scenario.has_limits)
        allowance = Allowance(MOST_STEPS_WITHOUT_MEMORY if simple else MOST_STEPS)
        try:
            space = JointSpace(scenario, seats, monitoring)
            result, points = Checker(
                built, space, types, allowed.amount, key, allowance, _LEAST_PROFILES, report
            ).run()
        except DeclinedError as error:
            raise InputError(_refusal(error, mechanism, scenario, types is None)) from None
        own = allowed.for_utility(result.truthful_utility)
        results.append(dataclasses.replace(result, tolerance=own.amount))
        verdict_of_each.append(result.verdict(own.amount, own.is_allowance))
        grid_points = min(grid_points, points)

    if grid_points < GRID_POINTS:  # A coarse grid can convict, but it cannot pass.
        verdict_of_each.append(verdicts.INCONCLUSIVE)
    verdict = verdicts.gravest(verdict_of_each)
    listed = None if given is None else given.tolist()
    name = mechanism_name(mechanism)
    gap = max(each.widest_gap for each in results)
    largest = max(each.tolerance or 0.0 for each in results)
    return Check(
        scenario.name, name, listed, verdict, largest, grid_points, results, widest_gap=gap
    )


def check_within(
    mechanism: Mechanism,
    seats: tuple[int, ...],
    *,
    monitoring: bool,
    tolerance: float,
    seed: int,
    steps: float,
) -> BidderCheck | None:
    """Check one bidder or ring, averaged over types, if that fits in an allowance of work.

    To fit, it may sample as few as 8 profiles of types, which `gain_error` shows, or use a coarser
    grid of reports. Either way the gain is that of lies that can be played.

    Args:
        mechanism: A built mechanism. It stays usable.
        seats: The bidder, or the ring's members in rising order.
        monitoring: Whether the mechanism sees the true private states.
        tolerance: A gain up to this size is not put into words.
        seed: Chooses the sampled types.
        steps: The allowance. It is counted, never timed; a CPU second holds about 6 million.

    Returns:
        The result, or None if the mechanism draws random numbers or the job does not fit.

    Raises:
        MechanismError: A user's mechanism raised, or returned no auction's outcome.

    Example:
        >>> built = make_mechanism("second-price", "static")
        >>> check_within(built, (0,), monitoring=False, tolerance=1e-6, seed=0, steps=15e6).gain
        0.0
    """
    scenario = mechanism.scenario
    key = int(root_key(seed))
    types = _known_types(scenario)
    states = joint_states(scenario)
    if states > _most_states(types is None) or states * len(scenario.bidders) > steps:
        return None
    try:
        space = JointSpace(scenario, seats, monitoring)
        allowance = Allowance(steps)
        checker = Checker(mechanism, space, types, tolerance, key, allowance, _LEAST_IN_AN_AUDIT)
        return checker.run()[0]
    except DeclinedError:
        return None


def _known_types(scenario: Scenario) -> Floats | None:
    """Return the types if no bidder has a θ, so that there is nothing to average over."""
    return None if scenario.has_type.any() else scenario.low


def _most_states(averaged: bool) -> int:
    return MOST_STATES_ON_AVERAGE if averaged else MOST_STATES_FOR_GIVEN_TYPES


def _require_few_states(scenario: Scenario, averaged: bool) -> None:
    states = joint_states(scenario)
    if states <= _most_states(averaged):
        return
    count = f"{states:,}" if states < 10**15 else f"about 10^{math.log10(states):.0f}"
    given = ", or give the types with --theta" if states <= MOST_STATES_FOR_GIVEN_TYPES else ""
    raise InputError(
        f"{scenario.name} has {count} joint states, which are combinations of the bidders' "
        f"states. check takes up to {MOST_STATES_ON_AVERAGE:,}, or {MOST_STATES_FOR_GIVEN_TYPES:,} "
        f"if the types are given. Use `vim-env audit`, which has no such limit{given}."
    )


def _refusal(
    error: DeclinedError, mechanism: MechanismLike, scenario: Scenario, averaged: bool
) -> str:
    sentences = [
        f"check cannot solve {mechanism_name(mechanism)} on {scenario.name}, because it {error}."
    ]
    if isinstance(error, TooManyStatesError):
        sentences.append(
            "check has to go through every combination of the bidders' values, the mechanism's "
            f"memory and the round's number, and can handle at most {MOST_STATES_WITH_MEMORY:,}. "
            "Try fewer bidders, rounds or `points`, and cap any counter or sum in the memory."
        )
    if averaged and isinstance(error, TooMuchWorkError):
        sentences.append("It may fit if you give the bidders' types with --theta.")
    sentences.append("The command `vim-env audit` has no such limit.")
    return " ".join(sentences)
