"""Who plays for each set of seats: the default adversaries, and those that a user brings."""

import itertools
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from vim_agents.adversaries.arena import Adversary, Arena
from vim_agents.adversaries.game import seat_adversary
from vim_agents.adversaries.planner.adversary import PlannerAdversary
from vim_agents.adversaries.ppo.adversary import PPOAdversary
from vim_agents.adversaries.scripted.adversary import ScriptedAdversary
from vim_agents.saved_policies.frozen import FrozenPolicy, load_policy
from vim_env.base.errors import InputError
from vim_env.model.scenario import Scenario

Seats = tuple[int, ...]

_BUILT_IN = PPOAdversary, ScriptedAdversary, PlannerAdversary


@dataclass(frozen=True)
class Given:
    """An adversary that has its policy already."""

    kind: str
    policy: Any

    def search(self, arena: Arena) -> list[Any]:
        """Another mechanism's memory may mean something else, so try the policy without it too."""
        if isinstance(self.policy, FrozenPolicy) and self.policy.traits.reads_memory:
            return [self.policy, self.policy.without_memory()]
        return [self.policy]


class NamedAdversary(NamedTuple):
    name: str
    """Its kind, with a number if an earlier one has that kind too."""
    adversary: Adversary

    @property
    def is_builtin(self) -> bool:
        return isinstance(self.adversary, _BUILT_IN)

    @property
    def is_portable(self) -> bool:
        """Whether another process has all its code. A user's may rely on state in this one."""
        if isinstance(self.adversary, Given):
            return isinstance(self.adversary.policy, FrozenPolicy)
        return type(self.adversary) in _BUILT_IN


def lineups(
    scenario: Scenario, all_seats: Sequence[Seats], extras: Sequence[Any], information: str
) -> dict[Seats, list[NamedAdversary]]:
    """The first search of a default's kind replaces it. A saved policy plays where it fits.

    The planner comes last, and is never replaced, since a pass rests on its control.
    """
    defaults: list[Any] = [PPOAdversary(), ScriptedAdversary()]
    teams = {seats: {each.kind: each for each in defaults} for seats in all_seats}
    taken: set[str] = set()
    for extra in extras:
        places = list(all_seats)
        if not isinstance(extra, Adversary):
            extra, places = _given(extra, scenario, places, information)
        if not isinstance(extra.kind, str) or not extra.kind:
            raise InputError(f"An adversary's kind is {extra.kind!r}; it must be a name.")
        if extra.kind == PPOAdversary.kind and not isinstance(extra, PPOAdversary):
            raise InputError(
                "The kind 'ppo' is PPOAdversary's, which the control tests; rename it."
            )
        taken.add(name := _free_name(extra.kind, taken))
        for seats in places:
            teams[seats][name] = extra
    for team in teams.values():
        team[_free_name(PlannerAdversary.kind, taken)] = PlannerAdversary()
    return {
        seats: list(itertools.starmap(NamedAdversary, team.items()))
        for seats, team in teams.items()
    }


def _given(
    extra: Any, scenario: Scenario, places: list[Seats], information: str
) -> tuple[Given, list[Seats]]:
    is_file = isinstance(extra, str | os.PathLike)
    policy = load_policy(extra) if is_file else extra
    if isinstance(policy, FrozenPolicy):
        places = [seats for seats in places if policy.fits(scenario, *seats)] or places
    try:
        seat_adversary(policy, scenario, places[0], information)  # Refuse it before long work.
    except InputError as error:
        raise (InputError(f"{extra}: {error}") if is_file else error) from None
    return Given("saved" if isinstance(policy, FrozenPolicy) else "given", policy), places


def _free_name(kind: str, taken: Collection[str]) -> str:
    numbered = (f"{kind}-{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain([kind], numbered) if name not in taken)
