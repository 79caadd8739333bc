"""A lie in words. `check` and the audit both say in these who gains, and when the lie is told."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import ArrayLike

from vim_env.analysis.seats import label_of
from vim_env.base.wording import spanned, written
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_RUNS_LISTED = 3
_NUMBERS_LISTED = 8
_BIDDERS_NAMED = 2

_TERMS = {
    r"θ|\btypes?\b": (
        "Here a bidder's value depends on a private number that never changes, called its type θ."
    ),
    r"\be\b(?![-+.]\w)": (
        "Here a bidder's value depends on a private number that can change, called its "
        "experience e."
    ),
    r"before round 1": "Each bidder reports θ once before round 1, and again in every round.",
}
"""The words that a seller may not know, each as a pattern with its definition."""


def definitions_for(text: str) -> list[str]:
    """Return a sentence that defines each of our terms that the text uses."""
    return [meaning for pattern, meaning in _TERMS.items() if re.search(pattern, text)]


def with_definitions(lines: Iterable[str]) -> list[str]:
    """Put the definition of each of our terms before the first line that uses the term."""
    defined: list[str] = []
    for line in lines:
        defined += [each for each in definitions_for(line) if each not in defined]
        defined.append(line)
    return defined


def type_is_value(bidder: Bidder) -> bool:
    """Whether the bidder's value is always just its θ, so that a report of θ is a plain bid."""
    if not bidder.bids_by_type:
        return False
    some_types = bidder.type_grid[[0, 512, -1]]
    return bool(np.allclose(bidder.values(some_types), some_types[:, None]))


def noun_for_type(bidder: Bidder) -> str:
    """Return what the bidder's θ is: its "budget", "target" or "value", or else just its "type"."""
    return bidder.spending.private_limit or ("value" if type_is_value(bidder) else "type")


def noun_for_types(bidders: Iterable[Bidder]) -> str:
    """Return the noun that suits the θ of all these bidders, or of those who have one."""
    nouns = {noun_for_type(bidder) for bidder in bidders if bidder.has_type}
    return nouns.pop() if len(nouns) == 1 else "type"


def listed(numbers: ArrayLike, digits: int = 3) -> str:
    """Write numbers with commas between them. A long list is cut short."""
    words = [written(each, digits) for each in np.ravel(numbers)]
    if len(words) > _NUMBERS_LISTED:
        words[_NUMBERS_LISTED:] = ["…"]
    return ", ".join(words)


def listed_with_and(numbers: ArrayLike, digits: int = 3) -> str:
    """The same, with "and" before the last number of a list that is whole."""
    first, comma, last = listed(numbers, digits).rpartition(", ")
    return f"{first} and {last}" if comma and last != "…" else f"{first}{comma}{last}"


def when_types_are(scenario: Scenario, types: ArrayLike, digits: int = 3) -> str:
    return f"when {types_in_words(scenario, types, digits)}"


def types_in_words(scenario: Scenario, types: ArrayLike, digits: int = 3) -> str:
    """As in "bidder 0's value is 0.9 and bidder 1's is 0.5".

    `types` has an entry for every bidder. Bidders who have no type are left out of the words.
    """
    seats = np.flatnonzero(scenario.has_type).tolist()
    return one_for_each(seats, noun_for_types(scenario.bidders), np.ravel(types)[seats], digits)


def one_for_each(seats: Sequence[int], noun: str, numbers: ArrayLike, digits: int) -> str:
    """Say whose number is whose. The numbers of more than two bidders are listed in order."""
    if len(seats) > _BIDDERS_NAMED:
        return f"the bidders' {noun}s are {listed_with_and(numbers, digits)}"
    figures = [written(each, digits) for each in np.ravel(numbers)]
    words = f"bidder {seats[0]}'s {noun} is {figures[0]}"
    return words if len(seats) == 1 else f"{words} and bidder {seats[1]}'s is {figures[1]}"


def share_of_utility(gain: float, utility: float, in_profile: bool = False) -> str:
    """Return a sentence that compares a gain with the utility that the bidder has without it."""
    how = "with its given policy" if in_profile else "by telling the truth"
    if utility <= 1e-4 * gain:  # A share would be negative, or too large to mean anything.
        if not utility:
            return sentence(f"it would make no profit at all {how}")
        return sentence(f"it would get a utility of {written(utility)} {how}")
    share = written(100 * gain / utility, 2)
    return f"That adds {share}% to the utility of {written(utility)} that it gets {how}."


def who_gains_most(label: str, noun: str, theta: float, gain: str) -> str:
    """Return a sentence about the type that gains most. `noun` is from `noun_for_type`."""
    return sentence(f"{label} gains most when its {noun} is {written(theta)}. It then gains {gain}")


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
    """As in "in rounds 1 to 3", "from round 4 on", or "in rounds 7, 14, 21 and so on"."""
    runs = _unbroken_runs(steps)
    if for_ever and len(runs) == 1:
        return "in every round" if steps[0] == 1 else f"from round {steps[0]} on"
    words = [spanned(run[0], run[-1]) if len(run) > 1 else written(run[0]) for run in runs]
    if _recur_evenly(runs) and (for_ever or len(runs) > _RUNS_LISTED):
        until = "" if for_ever else f" up to round {steps[-1]}"
        named = words[:2] if len(runs[0]) > 1 else words[:_RUNS_LISTED]
        return f"in rounds {', '.join(named)} and so on{until}"
    if len(runs) > _RUNS_LISTED + 1 or for_ever:
        often = "most" if 2 * len(steps) > steps[-1] - steps[0] else "some"
        if not for_ever:
            return f"in {often} of rounds {steps[0]} to {steps[-1]}"
        start = f" after round {steps[0] - 1}" if steps[0] > 1 else ""
        return f"in {often} rounds{start}"
    rounds = "rounds" if len(steps) > 1 else "round"
    if len(words) == 1:
        return f"in {rounds} {words[0]}"
    return f"in {rounds} {', '.join(words[:-1])} and {words[-1]}"


def _unbroken_runs(steps: Sequence[int]) -> list[list[int]]:
    runs = groupby(enumerate(steps), key=lambda pair: pair[1] - pair[0])
    return [[step for _, step in run] for _, run in runs]


def _recur_evenly(runs: list[list[int]]) -> bool:
    """Whether three or more runs recur with one period. The last may be cut short."""
    gaps = {later[0] - earlier[0] for earlier, later in pairwise(runs)}
    lengths = {len(run) for run in runs[:-1]}
    return len(runs) >= 3 and len(gaps) == 1 and len(lengths) == 1
