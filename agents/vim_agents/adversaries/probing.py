"""Questions that an adversary puts to the auction before it searches, as any bidder could.

They show which moves are worth having: whether the first report matters, and at which bids the
rules change, as at a reserve or at the edge of a discount.
"""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.learning import moves
from vim_agents.learning.menu_policy import Menu
from vim_agents.learning.moves import BidTable, Mover
from vim_env.auction.actions import experience_action
from vim_env.auction.observations import TRUTHFUL_ACTION, observation_size
from vim_env.base.arrays import Floats

_EPISODES, _SCANNED = 48, 513
_MOST_THRESHOLDS = 3
_LEVELS, _MOST_STATE_LEVELS = 7, 16


def mover_for(arena: Arena) -> Mover:
    tables = [BidTable.of(arena.scenario, seat) for seat in arena.seats]
    return Mover(tables, arena.seats, observation_size(arena.rules.bidders, arena.game.information))


def first_report_matters(arena: Arena) -> bool:
    """Whether any first report changes a reward, or the memory. Most that do so show it soon."""
    honest = arena.start(512)
    lying, actions = honest.copy(), arena.observe(honest)[:, :, TRUTHFUL_ACTION].copy()
    actions[:, :, 0] = np.random.default_rng(arena.keys(1)).uniform(-1.1, 1.1, actions.shape[:2])
    arena.step(honest), arena.step(lying, actions)
    differs = any((arena.step(honest) != arena.step(lying)).any() for _ in range(12))
    if differs or (honest.episodes.memory != lying.episodes.memory).any():
        return True
    return _matters_late(Arena(arena.game, arena.seed + 1, np.inf))


def _matters_late(arena: Arena) -> bool:
    """The same over a long episode, in which some rows hold an extreme report throughout."""
    honest, random = arena.start(384), np.random.default_rng(arena.keys(1))
    lying, held = honest.copy(), random.choice([-1, np.nan, 1], (honest.size, len(arena.seats), 1))
    arena.step(honest)
    arena.step(lying, random.uniform(-1.1, 1.1, (*held.shape[:2], 2)).astype(np.float32))
    for _ in range(int(np.clip(5 / (1 - arena.scenario.discount), 12, 100))):
        actions = np.where(np.isnan(held), arena.observe(honest)[:, :, TRUTHFUL_ACTION], held)
        if (arena.step(honest, actions) != arena.step(lying, actions)).any():
            return True
    return False


def menu_for(arena: Arena, mover: Mover, at: int) -> Menu:
    """Return the moves of the seat in place `at`. The truth comes first, then the last report."""
    game, bidder = arena.game, arena.game.members[at]
    bids: list[tuple[int, float]] = [(moves.SHIFT, 0.0), (moves.AS_LAST, 0.0)]
    if game.information == "full" and arena.rules.bidders > len(game.seats):
        bids += [(moves.ABOVE_RIVAL, 1.0), (moves.BELOW_RIVAL, 1.0)]
        bids += [] if bidder.has_type else [(moves.AT_RIVAL, 1.0)]
    if game.has_memory:
        bids += [(moves.AS_HIGHEST, 0.0)]
    if bidder.has_type:
        types = bidder.prior.quantile(np.linspace(0, 1, _LEVELS))
        bids += [
            (moves.LEVEL, 2 * (theta - bidder.prior.low) / bidder.prior.width - 1)
            for theta in types
        ]
        bids += [(moves.BID, bid) for bid in _thresholds(arena, mover, at)]
        bids += [(moves.SCALE, 0.5), (moves.SCALE, 0.8), (moves.SCALE, 1.2)]
    else:
        count = int(bidder.chain.private_counts.max())
        states = np.linspace(0, count - 1, min(count, _MOST_STATE_LEVELS)).round().astype(int)
        bids += [(moves.LEVEL, float(experience_action(state, count))) for state in states]
    shifts = [0.0]
    if bidder.has_type and game.can_misreport_experience(bidder):
        shifts += [-moves.FAR, moves.FAR]
        shifts += [-1, 1] if bidder.chain.private_counts.max() > 2 else []
    return Menu(np.array([(*bid, 0) for bid in bids], np.float32), np.array(shifts, np.float32))


def _thresholds(arena: Arena, mover: Mover, at: int) -> list[float]:
    """Return bids just to each side of the places where round 1's outcome jumps in many episodes.

    A jump at a rival's bid is at another place in each episode, and so does not count.
    """
    position = arena.start(_EPISODES)
    arena.step(position)
    scanned = position.take(np.arange(_EPISODES).repeat(_SCANNED))
    prior = arena.game.members[at].prior
    even, likely = np.linspace(0, 1, _SCANNED), prior.quantile(np.linspace(0, 1, _SCANNED))
    levels = (even + (likely - prior.low) / prior.width) - 1
    if np.median(levels) < -0.45:  # The prior fills little of its range.
        levels = 2 * (likely - prior.low) / prior.width - 1
    actions = arena.observe(scanned)[:, :, TRUTHFUL_ACTION].copy()
    actions[:, at, 0] = np.tile(levels, _EPISODES)
    rewards = arena.step(scanned, actions)
    memory = arena.observe(scanned, memory=True)[:, 0, mover.size :]
    jumps = _jumps(rewards, arena.rounding)
    for cell in memory.T[:64]:
        jumps |= _jumps(cell.astype(np.float64), 1e-5 * np.abs(cell).max())
    counts = jumps.sum(axis=0)
    gaps = [gap for gap in np.argsort(-counts, kind="stable")[:_MOST_THRESHOLDS] if counts[gap] > 4]
    values = mover.tables[at].values[0]
    sides = levels[sorted({gap + side for gap in gaps for side in (0, 1)})]
    return np.interp(sides, np.linspace(-1, 1, len(values)), values).tolist()


def _jumps(outcomes: Floats, least: float) -> np.ndarray:
    """Return where a step between neighbouring reports is far larger than those beside it."""
    steps = np.abs(np.diff(outcomes.reshape(_EPISODES, _SCANNED)))
    beside = np.pad(steps, ((0, 0), (1, 1)))
    return steps > 4 * np.maximum(beside[:, :-2], beside[:, 2:]) + least
