"""The first steps of some episodes, written down as they are played."""

from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_env.auction.actions import decode
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.auction.simulator import Reports
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.policies.deviations import Deviation, start_of
from vim_env.policies.playout import Position

RANKS_NAMED = 5


class Transcript(NamedTuple):
    """Step 0 is the first report. Arrays are (steps, n, seats) unless they say otherwise."""

    actions: Floats32  # (steps, n, seats, 2)
    errors: Floats  # (steps, n, seats, 2): the reports of θ and e less the truth; see `bids`
    from_profile: Floats  # The same, less what the seats' own policies would report.
    theta: Floats
    experience: Ints
    bids: Floats  # The reported values. With no θ, the error in e is given as that in the bid.
    shares: Floats
    rivals: Floats  # (steps, n, ranks): the outsiders' bids from the best down, at least 0
    winner: Ints  # (steps, n), as are the rest, of which money is summed over the seats
    payment: Floats
    reward: Floats
    fee: Floats  # still owed after the step
    matters: Bools
    """Whether the truth in this step would have changed a share, a payment or the memory."""
    honest_share: Floats
    """The seats' summed share, had they told the truth in this one step."""
    honest_reward: Floats
    """Their summed reward in that case."""

    @property
    def telling_errors(self) -> Floats:
        """A policy may make many harmless misreports, whose sizes would say nothing."""
        return self.errors * self.matters[:, :, None, None]


def transcribe(
    arena: Arena, episodes: Position, deviation: Deviation | None, steps: int
) -> Transcript:
    position = episodes.copy()
    state = start_of(deviation, episodes.size)
    rows = []
    own_state = start_of(arena.game.baseline, episodes.size)
    for step in range(steps):
        actions = arena.act(position, deviation, state)
        own_actions = arena.act(position, arena.game.baseline, own_state)
        truth = arena.simulator.truth(position.episodes)
        shown = arena.observe(position)[:, :, TRUTHFUL_ACTION] if actions is None else actions
        reports = arena.reports(position, actions)
        theta, experience = (each[:, arena.seats] for each in reports)
        public = arena.scenario.tables.public[position.episodes.state]
        everyones = arena.scenario.values(*reports, public)
        bids = everyones[:, arena.seats]
        errors = from_profile = _differences(arena, position, reports, truth)
        if own_actions is not None:
            own = decode(arena.simulator, position.episodes, np.array(arena.seats), own_actions)
            from_profile = _differences(arena, position, reports, own)
        others = np.pad(np.delete(everyones, arena.seats, axis=1).clip(0), ((0, 0), (0, 1)))
        rivals = -np.sort(-others, axis=1)[:, : min(max(others.shape[1] - 1, 1), RANKS_NAMED)]
        honest = position.episodes.copy()
        now = position.episodes
        is_seat = np.isin(range(arena.simulator.bidders), arena.seats)
        if_honest = Reports(*(np.where(is_seat, a, b) for a, b in zip(truth, reports, strict=True)))
        honest_reward = arena.summed(arena.simulator.step(honest, if_honest).rewards).copy()
        reward = arena.summed(arena.simulator.step(now, reports).rewards)
        paid, fee = (arena.summed(each).copy() for each in (now.paid, now.owed))
        matters = (now.shares != honest.shares).any(axis=1) | (paid != arena.summed(honest.paid))
        matters |= (
            (now.memory != honest.memory).any(axis=1) | bool(position.state.size) | (step == 0)
        )
        told = shown, errors, from_profile, theta, experience * (step > 0), bids
        outcome = now.shares[:, arena.seats], rivals, now.winner, paid, reward, fee, matters
        rows.append((*told, *outcome, arena.summed(honest.shares), honest_reward))
    return Transcript(*map(np.array, zip(*rows, strict=True)))


def _differences(arena: Arena, position: Position, told: Reports, other: Reports) -> Floats:
    """Return the seats' reports less the others, as in `Transcript.errors`."""
    episodes = position.episodes
    scenario = arena.scenario
    public = scenario.tables.public[episodes.state]
    in_bids = scenario.values(*told, public) - scenario.values(*other, public)
    in_e = np.where(scenario.has_type, told.experience - other.experience, in_bids)
    in_e *= (episodes.step > 0)[:, None] & (not arena.simulator.monitoring)  # Else e is not read.
    differences = np.stack([told.theta - other.theta, in_e], axis=2)[:, arena.seats]
    return differences * ~arena.simulator.are_over(episodes)[:, None, None]
