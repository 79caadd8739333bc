"""Lies in words."""

from itertools import groupby

import numpy as np

from vim_agents.adversaries.game import Game
from vim_agents.auditing.shrinking import Habit
from vim_env.base.arrays import Floats
from vim_env.model.bidder import Bidder

_RUNS_LISTED = 3


def departure(errors: Floats) -> str:
    """Give the median size of the errors in each common direction, the commoner first."""
    sides = [(errors[errors > 0], "too high"), (-errors[errors < 0], "too low")]
    sides.sort(key=lambda side: -len(side[0]))
    common = [side for side in sides if len(side[0]) > 0.2 * np.count_nonzero(errors)]
    words = [f"about {np.median(sizes):.2g} {direction}" for sizes, direction in common]
    return ", or else ".join(words) or "truthfully"


def recipe(game: Game, habits: list[Habit]) -> str:
    """Return instructions, as in "bid under 0.05 in rounds 1 to 3, then the truth"."""
    parts = []
    for at, bidder in enumerate(game.members):
        own = [habit for habit in habits if habit.seat == at]
        words = " and ".join(_instruction(bidder, habit) for habit in own) or "tell the truth"
        if own and not any(habit.for_ever for habit in own):
            words += ", then the truth"
        parts.append(f"let bidder {game.seats[at]} {words}" if game.is_ring else words)
    return "; ".join(parts)


def _instruction(bidder: Bidder, habit: Habit) -> str:
    how = departure(habit.errors) if habit.span is None else _span(bidder, *habit.span)
    if habit.steps == [0]:
        return f"first report θ {how}"
    types = bidder.type_grid[[0, 512, -1]]
    bids_theta = bidder.has_type and np.allclose(bidder.values(types), types[:, None])
    is_bid = bids_theta if habit.part == 0 else not bidder.has_type
    return f"{'bid' if is_bid else 'report ' + 'θe'[habit.part]} {how} {_rounds(habit)}"


def _span(bidder: Bidder, low: float, high: float) -> str:
    def figure(action: float, inward: int) -> str:
        share = (action + 1) / 2
        if bidder.has_type:
            theta = bidder.prior.low + share * bidder.prior.width
            return f"{round(theta, 3 - int(np.ceil(np.log10(bidder.prior.width)))):.4g}"
        values = bidder.values(np.zeros(1))[0]
        return f"{values[int(np.clip(share * len(values) + inward / 4, 0, len(values) - 1))]:.3g}"

    start, end = figure(low, 1), figure(high, -1)
    if start == end:
        return start
    if (low <= -1) == (high >= 1):
        return f"from {start} to {end}"
    if bidder.has_type:
        return f"under {end}" if low <= -1 else f"over {start}"
    return f"at most {end}" if low <= -1 else f"at least {start}"


def _rounds(habit: Habit) -> str:
    runs = [
        [step for _, step in run]
        for _, run in groupby(enumerate(habit.steps), key=lambda pair: pair[1] - pair[0])
    ]
    if habit.for_ever and len(runs) == 1:
        return "in every round" if runs[0][0] == 1 else f"from round {runs[0][0]} on"
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(words) > _RUNS_LISTED + 1 or habit.for_ever:
        words = [*words[:_RUNS_LISTED], "so on" if habit.for_ever else "some later ones"]
    listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    return f"in round{'s' * (len(habit.steps) > 1)} {listed}"
