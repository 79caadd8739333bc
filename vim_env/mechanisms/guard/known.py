"""Record which inputs a mechanism uses, so that the audit and the check can take safe shortcuts.

Much work can be saved if a mechanism ignores some of its inputs. For example, if it ignores the
round's number and draws no random numbers, a round that changes nothing will repeat for ever, and
need not be played again. But a wrong shortcut could hide a flaw, so none is taken on trust.

- `InputsUsed` is the log of one step. The objects that a mechanism is handed write a name into it
  whenever the mechanism reads the round's number, the wins or a random number.
- `KnownBehaviour` sums up all the logs so far. It starts by assuming that the mechanism uses
  everything. An examination (`auction/examination.py`) replaces that with what was observed. If a
  later step uses anything more, that is added before the step's answer is relied on.

The names are the constants below, and the names of the counts: "number" for the round's number,
and those of the past, such as "wins".
"""

import uuid
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

DRAWS = "draws"
"""The mechanism has drawn a random number, at the first reports or in a round."""
ROUND_DRAWS = "draws in a round"
"""The mechanism has drawn a random number in a round."""
FIRST_REPORTS = "first reports"
"""The mechanism's answers depend on the first reports of the bidders who were examined."""
SHARES = "shares"
"""The mechanism has answered with a share for each bidder, and not with one winner."""

_PICKLED_LOGS: WeakValueDictionary[str, "InputsUsed"] = WeakValueDictionary()


class InputsUsed:
    """The log of what a mechanism used in one step. All copies of the step share one log.

    Attributes:
        names: The counts that the mechanism read, and `DRAWS` if it drew.
        are_relied_on: Whether a shortcut depends on this log. The guard then tests the log.
        went_elsewhere: Whether the step was pickled, and has not been unpickled in this process.
            Another process may then have read something that the log does not show.
    """

    went_elsewhere = False

    def __init__(self, are_relied_on: bool = False) -> None:
        self.names: set[str] = set()
        self.are_relied_on = are_relied_on

    def __deepcopy__(self, _: object) -> "InputsUsed":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only a token, with which this process can find the same log again."""
        token = uuid.uuid4().hex
        _PICKLED_LOGS[token] = self
        self.went_elsewhere = True
        return _unpickled, (token,)


def _unpickled(token: str) -> InputsUsed:
    log = _PICKLED_LOGS.get(token) or InputsUsed()
    log.went_elsewhere = False
    return log


class KnownBehaviour(NamedTuple):
    """All that a mechanism has been seen to use.

    Attributes:
        is_examined: Until this is true, the mechanism is assumed to use everything.
        used: The names from all its steps' logs, and the other constants above, where observed.
    """

    is_examined: bool = False
    used: frozenset[str] = frozenset()

    def ignores(self, *names: str) -> bool:
        return self.is_examined and self.used.isdisjoint(names)

    @property
    def draws_nothing(self) -> bool:
        return self.ignores(DRAWS)

    @property
    def ignores_counts(self) -> bool:
        """Whether the mechanism reads neither the round's number nor any count of the past."""
        return self.is_examined and self.used <= {DRAWS, ROUND_DRAWS, FIRST_REPORTS, SHARES}

    @property
    def rounds_repeat(self) -> bool:
        """Whether the same reports, states and memory always get the same answer."""
        return self.is_examined and self.used <= {DRAWS, FIRST_REPORTS, SHARES}

    def after(self, names: set[str], in_round: bool = False) -> "KnownBehaviour":
        """Return what is known once a step has used these names."""
        if in_round and DRAWS in names:
            names = names | {ROUND_DRAWS}
        if names <= self.used:
            return self
        return self._replace(used=self.used | names)
