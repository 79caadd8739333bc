"""Look for reports on which the real auction differs: in ever longer episodes, and saved lies."""

import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from vim_agents.adversaries.game import seat_adversary
from vim_agents.auditing.results import Audit
from vim_agents.equivalence.referee import Difference, Recording, Referee
from vim_agents.equivalence.shortest import shortened
from vim_env.auction.episodes import Episodes
from vim_env.auction.odd_reports import OddReports
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.errors import InputError
from vim_env.model.scenario import Scenario
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position, next_reports
from vim_env.probability import streams

_LENGTHS = (6, 24, 130)  # Rounds in the shorter episodes, which find a slip in fewer steps.
# A millionth of an episode's weight lies beyond that.
_LONGEST = (400, 3000)
_LAST_HORIZON = 14
# More episodes that go on past those, and how far.
_TO_THE_END = 24
_MOST_ROUNDS = 10_000
_LIE_EPISODES = 32
_LIE_HORIZONS = 4


def find_difference(
    referee: Referee, audit: Audit | None, budget: int, seed: int
) -> Difference | None:
    """The budget of steps is shared evenly among the lengths of episodes."""
    simulator = referee.simulator
    random = np.random.default_rng(seed)
    horizon = simulator.scenario.horizon
    lies = list(_lies(simulator, audit)) if audit else []

    def start(count: int) -> Episodes:
        return simulator.start(
            streams.first_keys(streams.root_key(int(random.integers(2**62))), 0, count)
        )

    def recordings() -> Iterator[Recording]:
        lengths = *_LENGTHS, int(np.clip(_LAST_HORIZON * horizon, *_LONGEST))
        for rounds in map(simulator.scenario.cut_to_last, lengths):
            count = math.ceil(budget / len(lengths) / rounds)
            yield Recording(
                simulator, start(count), OddReports(simulator, count, random), 1 + rounds
            )
        if (last := _last_round_to_reach(simulator.scenario)) > lengths[-1]:
            odd = OddReports(simulator, _TO_THE_END, random)
            yield Recording(simulator, start(_TO_THE_END), odd, 1 + last)
        for lie in lies:
            steps = 1 + simulator.scenario.cut_to_last(math.ceil(_LIE_HORIZONS * horizon))
            yield Recording(simulator, start(_LIE_EPISODES), _following(simulator, lie), steps)

    found = next(filter(None, map(referee.earliest, recordings())), None)
    return found and shortened(referee, found)


def _last_round_to_reach(scenario: Scenario) -> int:
    """Return how long a few more episodes should last, and warn of rounds beyond their reach."""
    last = scenario.rounds or int(_LAST_HORIZON * scenario.horizon)
    if last > _MOST_ROUNDS:
        later = f"to {last:,}" if scenario.rounds else "on"
        warnings.warn(
            f"assert_same_auction cannot reach the rounds from {_MOST_ROUNDS + 1:,} {later} of "
            f"{scenario.name}, so the two auctions may differ there. Test those on a shorter "
            "scenario as well.",
            stacklevel=2,
        )
    return min(last, _MOST_ROUNDS)


def _lies(simulator: Simulator, audit: Audit) -> Iterator[Deviation]:
    found = [(each, a.policy) for each in audit.bidders for a in each.adversaries if a.policy]
    if not found:
        raise InputError("The audit holds no policy to play.")
    for each, policy in found:
        seats = tuple(map(simulator.scenario.require_bidder, each.coalition or [each.bidder]))
        yield seat_adversary(policy, simulator.scenario, seats, audit.information)


def _following(simulator: Simulator, lie: Deviation) -> Callable[[Episodes], Reports]:
    state = lie.start(_LIE_EPISODES)

    def reports(episodes: Episodes) -> Reports:
        told, state[:] = next_reports(simulator, Position(episodes, state), lie)
        return told

    return reports
