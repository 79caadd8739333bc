"""What a bidder sees: a flat float32 vector with every entry from −1 to 1.

The private observation holds only what the paper lets a bidder know. The full one goes on with
five numbers for each rival, in order of their numbers. Where there is a last round, both end with
the share of the rounds that is left. Where any bidder has limits, two more numbers follow that: the
share of its budget that this bidder has left, and by how much its value is ahead of its target.
"""

from typing import Any, NamedTuple

import numpy as np

from vim_env.auction.actions import experience_action, theta_action
from vim_env.auction.episodes import Episodes
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.errors import require_choice
from vim_env.base.jit import inline_kernel, kernel
from vim_env.base.subroutines import inline_subroutine
from vim_env.model.scenario import Scenario

INFORMATION = ("private", "full")

PHASE, THETA, EXPERIENCE, PUBLIC, VALUE, WINS = range(6)
FIRST_REPORT, REPORTABLE, TRUE_THETA, TRUE_EXPERIENCE, WON, PAID = range(6, 12)
TRUTHFUL_ACTION = slice(TRUE_THETA, TRUE_EXPERIENCE + 1)
PRIVATE_SIZE = 12
RIVAL_SIZE = 5  # THETA to WINS
LIMITS_SIZE = 2

WINS_SHOWN = 8
"""The count of wins stops here, so that an episode whose states have frozen repeats itself."""

# Columns of `_Scales.by_state`: four entries of an observation, then the two parts of a value.
_EXPERIENCE, _PUBLIC, _REPORTABLE, _TRUE_EXPERIENCE, _SLOPE, _INTERCEPT = range(6)


class _Scales(NamedTuple):
    """What brings a scenario's numbers into the range from −1 to 1."""

    by_state: Floats
    low: Floats
    high: Floats
    unit: float  # of money
    rounds: int  # 0 if there is no last one


def observation_size(bidders: int, information: str, rounds: int | None, has_limits: bool) -> int:
    require_choice("information", information, INFORMATION)
    rivals = bidders - 1 if information == "full" else 0
    return PRIVATE_SIZE + RIVAL_SIZE * rivals + bool(rounds) + LIMITS_SIZE * has_limits


def size_in(scenario: Scenario, information: str) -> int:
    """Return the size of an observation in that scenario."""
    bidders = len(scenario.bidders)
    return observation_size(bidders, information, scenario.rounds, scenario.has_limits)


def shows_limits(size: int) -> bool:
    """Return whether an observation of that size ends with what is left of the bidder's limits."""
    return _after_rivals(size) > LIMITS_SIZE


def _after_rivals(size: int) -> int:
    """Return how many numbers follow the rivals'. They are always fewer than one rival has."""
    return (size - PRIVATE_SIZE) % RIVAL_SIZE


def rivals_in(size: int) -> int:
    """Return how many rivals an observation of that size shows."""
    return (size - PRIVATE_SIZE) // RIVAL_SIZE


def private_part(seen: Floats32, size: int) -> Floats32:
    """Return the private observations within those that are `size` long, along the last axis."""
    if not (last := _after_rivals(size)):
        return seen[..., :PRIVATE_SIZE]
    return np.concatenate([seen[..., :PRIVATE_SIZE], seen[..., size - last : size]], axis=-1)


class Observer:
    def __init__(self, scenario: Scenario, information: str) -> None:
        self._scenario = scenario
        self.size = size_in(scenario, information)
        parts = []
        for bidder, _ in scenario.kinds:
            chain = bidder.chain
            counts = bidder.chain.private_counts
            reportable = counts[chain.public]
            columns = [
                chain.experience / max(counts.max() - 1, 1),
                chain.public / max(len(counts) - 1, 1),
                reportable / counts.max(),
                experience_action.py_func(chain.experience, reportable),  # type: ignore[attr-defined]
                bidder.slope / scenario.typical_value,
                bidder.intercept / scenario.typical_value,
            ]
            parts.append(np.column_stack(columns))
        ranges = scenario.lowest_report, scenario.highest_report
        scales = _Scales(
            np.concatenate(parts), *ranges, scenario.typical_value, scenario.rounds or 0
        )
        self.scales = tuple(scales)  # A plain tuple enters a kernel much faster.

    def observe(self, episodes: Episodes, bidders: Ints) -> Floats32:
        """Return these bidders' observations, (n, len(bidders), size)."""
        seen = np.empty((episodes.size, len(bidders), self.size), np.float32)
        write_observations(self.scales, tuple(episodes), bidders, seen)
        if self._scenario.has_limits:
            seen[:, :, -LIMITS_SIZE:] = self._limits_left(episodes)[:, bidders]
        return seen

    def _limits_left(self, episodes: Episodes) -> Floats:
        """Return the share of each budget that is left, and V − τS as money, (n, k, 2)."""
        limits = self._scenario.limits
        theta = episodes.theta
        spent = episodes.spent
        budgets = np.maximum(limits.budgets(theta), 1e-200)  # A private one may be 0.
        budget_left = np.clip(1 - spent / budgets, -1, 1)
        ahead = (episodes.value_won - limits.targets(theta) * spent) / self._scenario.typical_value
        return np.stack([budget_left, _squash.py_func(ahead)], axis=2)  # type: ignore[attr-defined]


@inline_kernel
def _squash(amount: float) -> float:
    return amount / (1 + abs(amount))


@kernel
def write_observations(
    scales: tuple[Any, ...], arrays: tuple[Any, ...], bidders: Ints, seen: Floats32
) -> None:
    scaled = _Scales(*scales)
    episodes = Episodes(*arrays)
    by_state, low, high, unit, rounds = scaled
    rivals = (seen.shape[2] - PRIVATE_SIZE) // RIVAL_SIZE
    for row in range(len(seen)):
        for at in range(len(bidders)):
            own = np.uint64(bidders[at])  # Unsigned positions spare the test for negative ones.
            out = seen[row, at]
            opening = episodes.step[row] == 0
            state = np.uint64(episodes.state[row, own])
            _describe(scaled, episodes, row, own, out)
            first_report = theta_action(episodes.first_reports[row, own], low[own], high[own])
            out[PHASE] = opening
            out[FIRST_REPORT] = 0.0 if opening else first_report
            out[REPORTABLE] = by_state[state, _REPORTABLE]
            out[TRUE_THETA] = out[THETA]
            out[TRUE_EXPERIENCE] = by_state[state, _TRUE_EXPERIENCE]
            out[WON] = episodes.shares[row, own]
            out[PAID] = _squash(episodes.paid[row, own] / unit)
            if rounds:
                rounds_left = max(1 - max(episodes.step[row] - 1, 0) / rounds, 0.0)
                out[PRIVATE_SIZE + RIVAL_SIZE * rivals] = rounds_left
            for place in range(rivals):
                rival = np.uint64(place + (place >= bidders[at]))
                start = PRIVATE_SIZE + RIVAL_SIZE * place - THETA
                _describe(scaled, episodes, row, rival, out[start:])


@inline_subroutine
def _describe(scales: _Scales, episodes: Episodes, row: int, i: np.uint64, out: Floats32) -> None:
    """Fill in the entries from THETA to WINS for bidder i."""
    by_state = scales.by_state
    state = np.uint64(episodes.state[row, i])
    value = episodes.type_value[row, i] * by_state[state, _SLOPE] + by_state[state, _INTERCEPT]
    out[THETA] = theta_action(episodes.theta[row, i], scales.low[i], scales.high[i])
    out[EXPERIENCE] = by_state[state, _EXPERIENCE]
    out[PUBLIC] = by_state[state, _PUBLIC]
    out[VALUE] = _squash(value)
    out[WINS] = min(episodes.wins[row, i], WINS_SHOWN) / WINS_SHOWN
