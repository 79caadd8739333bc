"""What a lie does for a bidder who has a budget or a target."""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.explanation.effects import Effect
from vim_agents.auditing.explanation.transcripts import transcribe
from vim_env.analysis.spending import Spending, SpendingCompared, declares, what_it_brings
from vim_env.base.arrays import Floats
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position


def compare_spending(
    arena: Arena, deviation: Deviation, episodes: Position, weights: Floats
) -> SpendingCompared:
    """Play the same episodes with the seats' usual reports, and with the lie."""

    def spending(policy: Deviation | None) -> Spending:
        accounts = arena.play_out(episodes.copy(), policy).accounts
        assert accounts is not None
        return Spending.of(accounts, arena.seats, weights)

    return SpendingCompared(truth=spending(arena.game.baseline), lie=spending(deviation))


def effect_on_advertiser(arena: Arena, deviation: Deviation, episodes: Position) -> Effect:
    """Say what the seats declare and get, in episodes that all have the same types."""
    compared = compare_spending(arena, deviation, episodes, np.ones(episodes.size))
    brings = what_it_brings(arena.game.members, compared)
    member = arena.game.members[0]
    lines = [f"It {brings}."]
    if member.spending.private_limit and not arena.game.is_ring:
        true = float(episodes.episodes.theta[0, arena.bidder])
        declared = float(np.median(transcribe(arena, episodes, deviation, 1).theta))
        if declared != true:
            lines.insert(0, f"It {declares(member, declared, true)}.")
    return Effect(lines, lines)
