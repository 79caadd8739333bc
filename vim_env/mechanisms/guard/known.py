"""What is known of a mechanism, and so which shortcuts may be taken with it.

The record starts with no claim. An examination earns those that the mechanism's behaviour bears
out, and any later step that goes against one withdraws it, before its own answer is used.
"""

import uuid
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

USES = ("number", "wins", "draws")
_PICKLED: WeakValueDictionary[str, "Uses"] = WeakValueDictionary()


class Uses:
    """What a mechanism used of one step. All copies of the step write to the same notes."""

    number = wins = draws = False
    went_elsewhere = False
    """The step was pickled and not loaded here, so the notes may lack something."""

    def __init__(self, are_relied_on: bool = False) -> None:
        self.are_relied_on = are_relied_on
        """Whether a shortcut rests on the notes. The guard then tests them."""

    def __deepcopy__(self, _: object) -> "Uses":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        self.went_elsewhere, _PICKLED[token := uuid.uuid4().hex] = True, self
        return _loaded, (token,)


def _loaded(token: str) -> Uses:
    uses = _PICKLED.get(token) or Uses()
    uses.went_elsewhere = False
    return uses


@dataclass
class Known:
    ignores_number: bool = False
    ignores_wins: bool = False
    ignores_first_reports: bool = False
    """Those of the seats for which it was examined change no fee, term, memory or round."""
    draws_nothing: bool = False
    rounds_draw_nothing: bool = False

    @property
    def ignores_counts(self) -> bool:
        return self.ignores_number and self.ignores_wins

    @property
    def rounds_repeat(self) -> bool:
        """Whether the same reports, states and memory always get the same answer."""
        return self.ignores_number and self.ignores_wins and self.rounds_draw_nothing

    def note(self, uses: Uses, in_round: bool) -> None:
        """Withdraw the claims that a step has disproved."""
        if uses.number or uses.wins or uses.draws:
            self.ignores_number &= not uses.number
            self.ignores_wins &= not uses.wins
            self.draws_nothing &= not uses.draws
            self.rounds_draw_nothing &= not (uses.draws and in_round)
