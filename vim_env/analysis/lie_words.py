"""A lie in words. `check` and the audit both say in these who gains, and when the lie is told."""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import ArrayLike

from vim_env.analysis.seats import label_of
from vim_env.base.wording import spanned, written
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_RUNS_LISTED = 3
_NUMBERS_LISTED = 8

_TERMS = {
    r"θ|\btypes?\b": "A bidder's type θ is a private number that it keeps for the whole episode.",
    r"\be\b(?![-+.]\w)": "A bidder's experience e is a private number that can change over time.",
    r"at the start|first report": "At the start, before round 1, each bidder reports θ once.",
    r"\bhistor(y|ies)\b": "A history is all the play before some round.",
}
"""The words that a seller may not know, each as a pattern with its definition."""


def definitions_for(text: str) -> list[str]:
    """Return a sentence that defines each of our terms that the text uses."""
    return [meaning for pattern, meaning in _TERMS.items() if re.search(pattern, text)]


def type_is_value(bidder: Bidder) -> bool:
    """Whether the bidder's value is always just its θ, so that a report of θ is a plain bid."""
    if not bidder.bids_by_type:
        return False
    some_types = bidder.type_grid[[0, 512, -1]]
    return bool(np.allclose(bidder.values(some_types), some_types[:, None]))


def noun_for_type(bidder: Bidder) -> str:
    """Return what the bidder's θ is: its "budget", "target" or "value", or else just its "type"."""
    return bidder.spending.private_limit or ("value" if type_is_value(bidder) else "type")


def listed(numbers: ArrayLike, digits: int = 3) -> str:
    """Write numbers with commas between them. A long list is cut short."""
    words = [written(each, digits) for each in np.ravel(numbers)]
    if len(words) > _NUMBERS_LISTED:
        words[_NUMBERS_LISTED:] = ["…"]
    return ", ".join(words)


def when_types_are(scenario: Scenario, types: ArrayLike, digits: int = 3) -> str:
    """As in "when the bidders' values are 0.9 and 0.5". There is a type for every bidder."""
    nouns = {noun_for_type(bidder) for bidder in scenario.bidders}
    noun = nouns.pop() if len(nouns) == 1 else "type"
    first, comma, last = listed(types, digits).rpartition(", ")
    if not comma:
        return f"when the bidder's {noun} is {last}"
    joint = ", " if last == "…" else " and "
    return f"when the bidders' {noun}s are {first}{joint}{last}"


def share_of_utility(gain: float, utility: float, in_profile: bool = False) -> str:
    """Return a sentence that compares a gain with the utility that the bidder has without it."""
    how = "in the given profile" if in_profile else "by telling the truth"
    if utility <= 1e-4 * gain:  # A share would be negative, or too large to mean anything.
        return sentence(f"{how}, its utility is {written(utility)}")
    return (
        f"That is {written(100 * gain / utility, 2)}% of the {written(utility)} that it gets {how}."
    )


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def who_gains(scenario: Scenario, seats: Sequence[int], types: ArrayLike, gain: float) -> str:
    """As in "when the bidders' values are 0.9 and 0.5, bidder 0 gains 4"."""
    gains = f"{label_of(scenario, seats)} gains {written(gain, 4)}"
    if not scenario.has_type.any():
        return gains
    return f"{when_types_are(scenario, types, 4)}, {gains}"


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
    runs = _unbroken_runs(steps)
    if for_ever and len(runs) == 1:
        return "in every round" if steps[0] == 1 else f"from round {steps[0]} on"
    words = [spanned(run[0], run[-1]) if len(run) > 1 else written(run[0]) for run in runs]
    if period := _period(runs):
        rounds = "rounds" if len(runs[0]) > 1 else "round"
        until = "" if for_ever else f", up to round {steps[-1]}"
        return f"in {rounds} {words[0]} and again every {period} rounds{until}"
    if len(runs) > _RUNS_LISTED + 1 or for_ever:
        often = "most" if 2 * len(steps) > steps[-1] - steps[0] else "some"
        until = "on" if for_ever else f"to {steps[-1]}"
        return f"in {often} rounds from {steps[0]} {until}"
    rounds = "rounds" if len(steps) > 1 else "round"
    if len(words) == 1:
        return f"in {rounds} {words[0]}"
    return f"in {rounds} {', '.join(words[:-1])} and {words[-1]}"


def _unbroken_runs(steps: Sequence[int]) -> list[list[int]]:
    runs = groupby(enumerate(steps), key=lambda pair: pair[1] - pair[0])
    return [[step for _, step in run] for _, run in runs]


def _period(runs: list[list[int]]) -> int | None:
    """Return the period with which three or more runs recur. The last may be cut short."""
    gaps = {later[0] - earlier[0] for earlier, later in pairwise(runs)}
    lengths = {len(run) for run in runs[:-1]}
    if len(runs) < 3 or len(gaps) > 1 or len(lengths) > 1:
        return None
    return gaps.pop()
