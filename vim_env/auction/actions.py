"""An action is a report (θ̂, ê), as two float32 numbers from −1 to 1.

The first spans the bidder's `reports`, which are by default its prior's range, and is ignored for a
bidder who has no type. The second spans, in equal bins, the private states that can be reported in
the current public state.
"""

import math
from typing import Any

import numpy as np

from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.base.errors import InputError
from vim_env.base.jit import inline_kernel, kernel

_DIGITS = 7  # of the range of θ. Each number with so many has an action of its own.
_MOST_DECIMALS = 22  # No larger power of ten is a float.


@inline_kernel
def theta_action(theta: float, low: float, high: float) -> np.float32:
    """Return θ's place in its range, from −1 to 1, or 0 for a bidder who has no type."""
    return np.float32(2 * (theta - low) / (high - low) - 1 if high > low else 0.0)


@inline_kernel
def experience_action(experience: int, reportable: int) -> np.float32:
    """Return the middle of the state's bin."""
    return np.float32((2 * experience + 1) / reportable - 1)


def decode(simulator: Simulator, episodes: Episodes, bidders: Ints, actions: Floats32) -> Reports:
    """Return everyone's reports: `actions`, (n, len(bidders), 2), for those and truth for the rest.

    Actions outside the box are clipped. The truthful action gives the true θ exactly, although
    float32 cannot hold it, and the action for a round number such as 2.13 gives that number.
    """
    scenario = simulator.scenario
    reports = simulator.truth(episodes)
    write_reports(
        scenario.lowest_report,
        scenario.highest_report,
        scenario.tables.reportable,
        episodes.state,
        bidders,
        actions,
        *reports,
    )
    return reports


def require_actions(actions: Any, shape: tuple[int, ...], owner: str) -> Floats32:
    """Return `actions` as float32, if they have this shape and hold no NaN."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        problem = f"is {actions!r:.60}; it must be an array of numbers of shape {shape}"
    elif array.shape != shape:
        problem = f"has shape {array.shape}; it must have shape {shape}"
    elif np.count_nonzero(np.isnan(array)):
        place = np.argwhere(np.isnan(array))[0].tolist()
        problem = f"holds NaN at {place}; it must hold numbers from -1 to 1"
    elif array.dtype == np.float32:
        return np.ascontiguousarray(array)
    else:
        return np.ascontiguousarray(array.astype(np.float64).clip(-1e30, 1e30), dtype=np.float32)
    raise InputError(f"The action of {owner} {problem}.")


@kernel
def write_reports(
    low: Floats,
    high: Floats,
    reportable: Ints,
    states: Ints,
    bidders: Ints,
    actions: Floats32,
    theta: Floats,
    experience: Ints,
) -> None:
    for at, i in enumerate(bidders):
        width = high[i] - low[i]
        decimals = _DIGITS - math.ceil(math.log10(width)) if width > 0 else 0
        scale = 10.0 ** min(abs(decimals), _MOST_DECIMALS)
        for row in range(len(theta)):
            action = actions[row, at, 0]
            if width > 0 and action != theta_action(theta[row, i], low[i], high[i]):
                report = low[i] + (float(action) + 1) / 2 * width
                if decimals > 0:
                    rounded = np.rint(report * scale) / scale
                else:
                    rounded = np.rint(report / scale) * scale
                if theta_action(rounded, low[i], high[i]) == action:
                    report = rounded
                theta[row, i] = min(max(report, low[i]), high[i])
            count = reportable[states[row, i]]
            place = (float(actions[row, at, 1]) + 1) / 2 * count
            experience[row, i] = int(min(max(place, 0.0), count - 1.0))
