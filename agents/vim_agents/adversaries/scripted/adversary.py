"""The scripted adversary: small shadings of the truth, or for a ring the usual ways to collude."""

import itertools
from dataclasses import dataclass
from typing import Any

from vim_agents.adversaries import kinds
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.probing import player_for
from vim_agents.adversaries.planner.plan import TRUTH, Plan
from vim_agents.adversaries.race import race
from vim_agents.adversaries.scripted.shading import search_shadings
from vim_env.model.scenario import Scenario

_MEMORY_SHARE = 0.4  # of the budget is spent where the mechanism has memory, which scripts ignore.
# A crowd's rounds cost more and its bidders seldom win, so a race there has few episodes that tell.
_CROWD = 10
_MOST_CROWDING = 3.0


def crowding(scenario: Scenario) -> float:
    """Return by how much the scripts' budget grows with the number of bidders."""
    return min(max(len(scenario.bidders) / _CROWD, 1.0), _MOST_CROWDING)


def scripts_effort(game: Game) -> float:
    """Return the share of their budget that the scripts need."""
    share = game.effort * (_MEMORY_SHARE if game.has_memory else 1)
    return share / 4 if game.is_ring else share


@dataclass(frozen=True)
class ScriptedAdversary:
    kind = kinds.SCRIPTED

    def search(self, arena: Arena) -> list[Any]:
        search = _collusion if arena.game.is_ring else search_shadings
        return search(arena, scripts_effort(arena.game))


def _collusion(arena: Arena, until: float) -> list[Plan]:
    """All but the leader bid the least, or everyone shades; perhaps after extreme first reports."""
    lowest = (moves.LEVEL, -1, 0)
    highest = (moves.LEVEL, 1, 0)
    halved = (moves.SCALE, 0.5, 0)
    later = [TRUTH, (halved, halved), *((each, lowest) for each in (moves.TRUTH, highest, halved))]
    first = [TRUTH, (highest, highest), (moves.TRUTH, lowest)]
    player = player_for(arena)
    plans = [Plan.steady(player, *lines) for lines in itertools.product(first, later)][1:]
    return [each.policy for each in race(arena, plans, until)[:2]]
