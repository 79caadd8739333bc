"""Who plays against each bidder: the built-in adversaries, and those that a user brings."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from vim_agents.adversaries.arena import Adversary, Arena
from vim_agents.adversaries.ppo import PPOAdversary
from vim_agents.adversaries.scripted import ScriptedAdversary
from vim_agents.learning.frozen import FrozenPolicy, load_policy
from vim_env.auction.policies import Policy, SeatedPolicy
from vim_env.base.errors import InputError
from vim_env.model.scenario import Scenario


@dataclass(frozen=True)
class Given:
    """An adversary that has its policy already."""

    kind: str
    policy: Any

    def search(self, arena: Arena) -> list[Policy]:
        return [self.policy]


def rosters(
    scenario: Scenario, bidders: Sequence[int], extras: Sequence[Any], information: str
) -> dict[int, list[Adversary]]:
    """An extra adversary replaces the one of its kind. A saved policy plays where it fits."""
    builtin: list[Any] = [PPOAdversary(), ScriptedAdversary()]
    teams: dict[int, dict[str, Adversary]] = {b: {a.kind: a for a in builtin} for b in bidders}
    counts: Counter[str] = Counter()
    for extra in extras:
        seats = list(bidders)
        if not isinstance(extra, Adversary):
            policy = load_policy(extra) if isinstance(extra, str | os.PathLike) else extra
            kind = "saved" if isinstance(policy, FrozenPolicy) else "given"
            if isinstance(policy, FrozenPolicy):
                seats = [bidder for bidder in bidders if policy.fits(scenario, bidder)] or seats
            SeatedPolicy(policy, scenario, seats[0], information).require_visible(information)
            # Refuse it now, before long work.
            counts[kind] += 1
            extra = Given(kind if counts[kind] == 1 else f"{kind}-{counts[kind]}", policy)
        if extra.kind == PPOAdversary.kind and not isinstance(extra, PPOAdversary):
            raise InputError(
                "The kind 'ppo' is PPOAdversary's, which the control tests; rename it."
            )
        for bidder in seats:
            teams[bidder][extra.kind] = extra
    return {bidder: list(team.values()) for bidder, team in teams.items()}
