"""The scripted adversary: small shadings of the truth, and scripts with phases."""

from dataclasses import dataclass
from typing import Any

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.phases import PhaseSearch
from vim_agents.adversaries.shading import search_shadings

_SHADING_SHARE = 0.4  # of the budget, where the mechanism has memory
_PILOT_SHARE = 0.3  # The first generation of phases is paid as if they had this share.
_SEQUEL_SHARE = 0.5


@dataclass(frozen=True)
class ScriptedAdversary:
    """Without memory, shadings get the whole budget, and phases go on only if they show a gain."""

    kind = "scripted"

    def search(self, arena: Arena) -> list[Any]:
        game, steps = arena.game, arena.game.effort * arena.allowance
        if game.is_ring:
            return PhaseSearch(arena).run(steps)[0]
        shadings = search_shadings(arena, game.effort * (_SHADING_SHARE if game.has_memory else 1))
        shading_gain, phases = arena.curve[-1][1], PhaseSearch(arena)
        if game.has_memory:
            return [*shadings, *phases.run(steps)[0]]
        playbooks, pilot = phases.run(_PILOT_SHARE * steps, slice(1))
        if pilot.mean > max(3 * pilot.standard_error, 0.5 * shading_gain):
            playbooks += phases.run(_SEQUEL_SHARE * steps, slice(1, None))[0]
        return [*shadings, *playbooks]
