"""Whose lies `check` and the audit look for: each bidder alone, or one coalition."""

from collections.abc import Iterable, Sequence

from vim_env.base.errors import InputError, require_integer
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import bidders_to_try
from vim_env.model.scenario import Scenario

COALITION_NOTE = (
    "This verdict is on collusion alone. The paper claims only that no single bidder gains by "
    "lying, and makes no claim about coalitions."
)


def seats_to_try(
    scenario: Scenario,
    mechanism: MechanismLike,
    bidder: int | None,
    coalition: Iterable[int] | None,
) -> list[tuple[int, ...]]:
    """Return the sets of bidders who deviate together, each in rising order."""
    if coalition is None:
        return [(each,) for each in bidders_to_try(scenario, mechanism, bidder)]
    if bidder is not None:
        raise InputError("Give a bidder or a coalition, not both.")
    if isinstance(coalition, str) or not isinstance(coalition, Iterable):
        raise InputError(f"coalition is {coalition!r}; give the members' numbers, as in [0, 1].")
    last = len(scenario.bidders) - 1
    members = [require_integer("A member of the coalition", each, 0, last) for each in coalition]
    for repeated in (each for each in members if members.count(each) > 1):
        raise InputError(f"The coalition lists bidder {repeated} twice; list each member once.")
    if len(members) < 2:
        who = f"bidder {members[0]} alone" if members else "no members"
        raise InputError(f"The coalition has {who}; it needs two or more. For one, use --bidder.")
    return [tuple(sorted(members))]


def label_of(scenario: Scenario, seats: Sequence[int]) -> str:
    if len(seats) == 1:
        return scenario.label(seats[0])
    return f"the ring of bidders {', '.join(map(str, seats[:-1]))} and {seats[-1]}"
