"""Revenue and welfare, beside the paper's upper bound on revenue.

All mechanisms meet the same types and the same experience. The bound is the expected virtual
surplus W, which is exact for each profile of types and is averaged over the same profiles.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vim_env.auction.examination import examine
from vim_env.auction.observations import INFORMATION
from vim_env.auction.simulator import Simulator
from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError, require_choice, require_integer
from vim_env.base.records import Progress, Record
from vim_env.base.version import VERSION
from vim_env.mechanisms.index.solvers import obstacle
from vim_env.mechanisms.index.virtual_index import VirtualIndex
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import make_mechanism, mechanism_name
from vim_env.model.files.loading import ScenarioLike, as_scenario
from vim_env.model.scenario import Scenario
from vim_env.policies.playout import Totals, play_out
from vim_env.policies.seating import ProfileLike, seat_profile
from vim_env.probability import streams
from vim_env.probability.intervals import Estimate, Sample

DEFAULT_MECHANISMS = ("virtual-index", "dynamic-pivot", "myerson", "second-price")
CONFIDENCE = 0.99
CAVEAT = "Bidders are truthful here, even where that would not be in their interest."

_NUMBERS_AT_ONCE = 30_000


@dataclass(frozen=True)
class BidderSpending(Record):
    """One bidder's totals in an episode, in a scenario with budgets or targets."""

    bidder: int
    value: Estimate
    spend: Estimate
    return_on_spend: float | None
    """Its mean value over its mean spend, or None if that spend is not above 0."""
    broken: Estimate
    """The share of the episodes that end with its budget or its target broken."""


@dataclass(frozen=True)
class MechanismFigures(Record):
    """One mechanism's discounted revenue, and the winners' discounted value."""

    mechanism: str
    revenue: Estimate
    welfare: Estimate
    liquid_welfare: Estimate | None = None
    """The most that the bidders would pay for what they won, within their limits."""
    bidders: list[BidderSpending] | None = None
    """Like `liquid_welfare`, this is None unless some bidder has a budget or a target."""


@dataclass(frozen=True)
class Simulation(Record):
    """What `simulate` returns."""

    scenario: str
    episodes: int
    confidence: float
    revenue_bound: Estimate | None
    mechanisms: list[MechanismFigures]
    note: str = CAVEAT
    version: str = VERSION
    against: list[int] | None = None
    """The bidders who follow a policy, and not the truth."""


def simulate(
    scenario: ScenarioLike,
    mechanisms: Sequence[MechanismLike] | MechanismLike | None = None,
    episodes: int = 100_000,
    *,
    monitoring: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
    against: ProfileLike | None = None,
    information: str = "full",
) -> Simulation:
    """Estimate each mechanism's discounted revenue and welfare. By default all tell the truth.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        mechanisms: A name or a factory, or a list of them. The default is those of virtual-index,
            dynamic-pivot, myerson and second-price that take the scenario. With slots, vcg and gsp
            stand in for the last.
        episodes: How many episodes each mechanism plays, at least 2.
        monitoring: Whether the mechanisms see the true private experience.
        seed: The same seed repeats the result.
        progress: Called with the name of the stage and the share that is done.
        against: A training folder, or `{bidder: policy}`, as in `audit`. These bidders follow
            these policies under every mechanism, and the rest tell the truth.
        information: What a policy of your own is shown, as in `audit`: "full" or "private". A
            saved policy sees what it was trained on.

    Returns:
        A `Simulation`, whose figures are estimates with 99% intervals. `revenue_bound` is the most
        that a truthful and individually rational mechanism can earn. It is None where
        virtual-index refuses the scenario.

    Raises:
        InputError: An argument is wrong, or a mechanism refuses the scenario.
        MechanismError: A user's mechanism failed.

    Example:
        >>> revenue = simulate("static", "second-price", episodes=10_000).mechanisms[0].revenue
        >>> revenue.low < 10 / 3 < revenue.high
        True
    """
    scenario = as_scenario(scenario)
    root = streams.root_key(seed)
    episodes = require_integer("episodes", episodes, 2)
    if mechanisms is None:
        mechanisms = default_mechanisms(scenario)
    if isinstance(mechanisms, str) or callable(mechanisms):
        mechanisms = [mechanisms]
    if not mechanisms:
        raise InputError("mechanisms is empty; name at least one.")
    require_choice("information", information, INFORMATION)
    policies = {} if against is None else _policies(against, scenario, information)
    profile = seat_profile(policies, scenario, information)
    built = [make_mechanism(each, scenario) for each in mechanisms]
    games = [Simulator(scenario, each, monitoring, known=examine(each)) for each in built]
    optimal = None if why_no_bound(scenario) else VirtualIndex(scenario)
    bound = Sample()
    tallies = [_Tally(scenario) for _ in games]

    chunk = max(_NUMBERS_AT_ONCE // len(scenario.bidders), 1)
    for start in range(0, episodes, chunk):
        if progress:
            progress("Simulating", start / episodes)
        keys = streams.first_keys(root, start, min(chunk, episodes - start))
        types = games[0].start(keys).theta
        if optimal:
            bound.add(optimal.surplus(types))
        for simulator, tally in zip(games, tallies, strict=True):
            tally.add(play_out(simulator, simulator.start(keys, types), profile), types)

    figures = [
        tally.figures(mechanism_name(each)) for each, tally in zip(mechanisms, tallies, strict=True)
    ]
    revenue_bound = bound.estimate(CONFIDENCE) if optimal else None
    return Simulation(
        scenario.name,
        episodes,
        CONFIDENCE,
        revenue_bound,
        figures,
        note=_caveat(sorted(policies), scenario),
        against=None if against is None else sorted(policies),
    )


class _Tally:
    """The samples of one mechanism's figures."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._revenue = Sample()
        self._welfare = Sample()
        self._liquid_welfare = Sample()
        followed = scenario.bidders if scenario.has_limits else ()
        self._by_bidder = [(Sample(), Sample(), Sample()) for _ in followed]

    def add(self, totals: Totals, types: Floats) -> None:
        self._revenue.add(totals.payment.sum(axis=1))
        self._welfare.add(totals.value.sum(axis=1))
        if (accounts := totals.accounts) is None:
            return
        liquid_welfare = self._scenario.limits.liquid_welfare(accounts.value, types)
        self._liquid_welfare.add(liquid_welfare.sum(axis=1))
        for bidder, (value, spend, broken) in enumerate(self._by_bidder):
            value.add(accounts.value[:, bidder])
            spend.add(accounts.spend[:, bidder])
            broken.add(accounts.is_broken[:, bidder].astype(np.float64))

    def figures(self, name: str) -> MechanismFigures:
        revenue = self._revenue.estimate(CONFIDENCE)
        welfare = self._welfare.estimate(CONFIDENCE)
        if not self._by_bidder:
            return MechanismFigures(name, revenue, welfare)
        bidders = []
        for bidder, samples in enumerate(self._by_bidder):
            value, spend, broken = (sample.estimate(CONFIDENCE) for sample in samples)
            return_on_spend = value.mean / spend.mean if spend.mean > 0 else None
            bidders.append(BidderSpending(bidder, value, spend, return_on_spend, broken))
        liquid_welfare = self._liquid_welfare.estimate(CONFIDENCE)
        return MechanismFigures(name, revenue, welfare, liquid_welfare, bidders)


def _policies(against: ProfileLike, scenario: Scenario, information: str) -> dict[int, Any]:
    from vim_agents.saved_policies.profiles import load_profile  # That package imports this one.

    return load_profile(against, scenario, information)


def _caveat(followers: list[int], scenario: Scenario) -> str:
    if not followers:
        return CAVEAT
    if len(followers) == len(scenario.bidders):
        who = "All bidders follow the given policies"
    elif len(followers) == 1:
        who = f"Bidder {followers[0]} follows the given policy, and the rest tell the truth"
    else:
        numbers = ", ".join(map(str, followers))
        who = f"Bidders {numbers} follow the given policies, and the rest tell the truth"
    return f"{who}. A policy does not adapt to a mechanism that it was not made for."


def default_mechanisms(scenario: Scenario) -> list[str]:
    names = [*DEFAULT_MECHANISMS[:-1], "vcg", "gsp"] if scenario.has_slots else DEFAULT_MECHANISMS
    refusing = {"virtual-index", "dynamic-pivot"} if obstacle(scenario) else set()
    if scenario.broken_assumptions and not scenario.ignores_assumptions:
        refusing |= {"virtual-index", "myerson"}
    if scenario.has_limits or not scenario.has_type.all():
        refusing.add("myerson")
    return [name for name in names if name not in refusing]


def why_no_bound(scenario: Scenario) -> str | None:
    """Return a clause that follows "as", if no bound on revenue is known."""
    if cause := scenario.why_not_quasilinear():
        return cause
    if scenario.broken_assumptions and not scenario.ignores_assumptions:
        return scenario.broken_assumptions[0].removesuffix(".")
    if not obstacle(scenario):
        return None
    if scenario.every_round.any():
        return "only some bidders' values move in every round"
    return f"wins move values, and there {'are slots' if scenario.has_slots else 'is a last round'}"
