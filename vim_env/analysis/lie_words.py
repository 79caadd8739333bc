"""A lie in words. `check` and the audit both say in these who gains, and when the lie is told."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import ArrayLike

from vim_env.analysis.seats import label_of
from vim_env.base.wording import spanned, written
from vim_env.model.scenario import Scenario

_RUNS_LISTED, _NUMBERS_LISTED = 3, 8


def listed(numbers: ArrayLike, digits: int = 3) -> str:
    words = [written(each, digits) for each in np.ravel(numbers)[: _NUMBERS_LISTED + 1]]
    return ", ".join(words[:_NUMBERS_LISTED] + ["…"] * (len(words) > _NUMBERS_LISTED))


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def who_gains(scenario: Scenario, seats: Sequence[int], types: ArrayLike, gain: float) -> str:
    """As in "with types 0.9, 0.5, bidder 0 gains 4". The types are left out if nobody has one."""
    gains = f"{label_of(scenario, seats)} gains {written(gain, 4)}"
    return f"with types {listed(types, 4)}, {gains}" if scenario.has_type.any() else gains


def change_of_shares(scenario: Scenario, was: Sequence[float], now: Sequence[float]) -> str:
    """Follows "to", as in "drop from slot 1 to slot 2". A ring has a share for each member."""
    before, after = (name_shares(scenario, each) for each in (was, now))
    if not any(was) or not any(now):
        return f"take {after}" if any(now) else f"give up {before}"
    verb = "drop" if sum(now) < sum(was) else "climb" if sum(now) > sum(was) else "move"
    return f"{verb} from {before} to {after}"


def name_shares(scenario: Scenario, shares: Sequence[float]) -> str:
    if len(shares) == 1:
        return scenario.name_share(shares[0])
    return f"({', '.join(map(scenario.name_share, shares))})"


def rounds_in_words(steps: Sequence[int], for_ever: bool) -> str:
    """As in "in rounds 1 to 3", "from round 4 on", or "in round 7 and again every 7 rounds"."""
    runs = [
        [step for _, step in run]
        for _, run in groupby(enumerate(steps), key=lambda pair: pair[1] - pair[0])
    ]
    if for_ever and len(runs) == 1:
        return "in every round" if steps[0] == 1 else f"from round {steps[0]} on"
    words = [spanned(run[0], run[-1]) if len(run) > 1 else written(run[0]) for run in runs]
    periods = {(b[0] - a[0], len(b) - len(a)) for a, b in pairwise(runs[:-1])}
    if len(periods) == 1 and (period := periods.pop()) == (runs[-1][0] - runs[-2][0], 0):
        until = "" if for_ever else f", up to round {steps[-1]}"
        first = f"in round{'s' * (len(runs[0]) > 1)} {words[0]}"
        return f"{first} and again every {period[0]} rounds{until}"
    if len(runs) > _RUNS_LISTED + 1 or for_ever:
        often = "most" if 2 * len(steps) > steps[-1] - steps[0] else "some"
        return f"in {often} rounds from {steps[0]} {'on' if for_ever else f'to {steps[-1]}'}"
    runs_listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    return f"in round{'s' * (len(steps) > 1)} {runs_listed}"
