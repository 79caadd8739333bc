"""Questions that an adversary puts to the auction before it searches, as any bidder could.

They show which moves are worth having: whether the first report matters, and at which reports the
rules change, as at a reserve or at the edge of a discount.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Player
from vim_agents.adversaries.menus.moves import BidTable, Menu, MoveDecoder
from vim_agents.formats import Arrays, filed_under, under
from vim_env.auction.actions import experience_action
from vim_env.auction.observations import TRUTHFUL_ACTION, size_in
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.model.bidder import Bidder
from vim_env.policies.playout import Position

_HORIZONS = 2  # A probe lasts this long, which leaves out a seventh of an episode's weight.
_SCANNED = 513  # reports; a narrower window than their spacing can be missed
# So many episodes are scanned in all, and between these two numbers of them in one round.
_SCANS = 1200
_FEWEST_AT_ONCE = 12
_MOST_AT_ONCE = 48
_MOST_RANKS = 12  # Each adds two moves. Any others are reached as neighbours.
_MOST_THRESHOLDS = 3  # Each adds moves, which slow every search.
_CHANCE = 0.1  # that a scan finds a threshold where there is none
_MOST_CELLS = 64  # of the memory are watched for jumps
# The menu has so many fixed reports of θ, and of e. Each slows every search.
_LEVELS = 7
_MOST_STATE_LEVELS = 16
_HAIR = 1e-6
_FACTORS = (0.5, 0.8, 0.93, 1.07, 1.25, 1.5, 2.0)  # of the truth; closest where lies are small


class Probe(NamedTuple):
    player: Player
    menus: list[Menu]  # by seat
    opens: bool
    """Whether a first report matters."""

    def arrays(self) -> Arrays:
        arrays = {"flags": np.array([self.player.reads_ranks, self.opens])}
        for at, menu in enumerate(self.menus):
            arrays |= filed_under(f"menu {at}", menu._asdict())
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, arena: Arena) -> "Probe":
        reads_ranks, opens = map(bool, arrays["flags"])
        menus = [Menu(**under(f"menu {at}", arrays)) for at in range(len(arena.seats))]
        return cls(replace(player_for(arena), reads_ranks=reads_ranks), menus, opens)


def probe(arena: Arena) -> Probe:
    player = player_for(arena)
    opens = first_report_matters(arena)
    menus = dict[str, Menu]()
    ranks = _ranks_that_matter(arena, player.decoder)
    for at, member in enumerate(arena.game.members):
        if member.kind not in menus:
            menus[member.kind] = _menu(arena, player.decoder, at, opens, ranks)
    by_seat = [menus[member.kind] for member in arena.game.members]
    return Probe(replace(player, reads_ranks=bool(ranks)), by_seat, opens)


def player_for(arena: Arena) -> Player:
    tables = [BidTable.of(arena.scenario, seat) for seat in arena.seats]
    size = size_in(arena.scenario, arena.game.information)
    return Player(MoveDecoder(tables, arena.seats, size), arena.scenario.horizon)


def first_report_matters(arena: Arena) -> bool:
    """Whether any first report changes a reward or the memory, in some round of a long episode."""
    if not any(member.has_type for member in arena.game.members):
        return False
    honest = arena.start(512)
    random = np.random.default_rng(arena.keys(1))
    lying = honest.copy()
    held = _held_reports(arena, honest.size)
    arena.step(honest)
    arena.step(lying, random.uniform(-1.1, 1.1, (*held.shape[:2], 2)).astype(np.float32))
    for _ in range(arena.rounds(2 * _HORIZONS)):
        differs = _step_holding(arena, honest, held) != _step_holding(arena, lying, held)
        if differs.any() or (honest.episodes.memory != lying.episodes.memory).any():
            return True
    return False


def _held_reports(arena: Arena, count: int) -> Floats32:
    """Half of the rows tell the truth, which is NaN here, and the rest an extreme report."""
    held = np.resize(np.array([np.nan, -1, np.nan, 1], np.float32), count)
    return held[:, None, None].repeat(len(arena.seats), axis=1)


def _step_holding(arena: Arena, position: Position, held: Floats32) -> Floats:
    truth = arena.observe(position)[:, :, TRUTHFUL_ACTION]
    return arena.step(position, np.where(np.isnan(held), truth, held))


def _menu(arena: Arena, decoder: MoveDecoder, at: int, opens: bool, ranks: list[int]) -> Menu:
    """Return the moves of the seat in place `at`. The truth comes first, then the last report."""
    game = arena.game
    bidder = arena.game.members[at]
    count = int(bidder.chain.private_counts.max())
    bids: list[tuple[int, float]] = [(moves.SHIFT, 0.0), (moves.AS_LAST, 0.0)]
    if game.information == "full" and arena.simulator.bidders > len(game.seats):
        bids += [(moves.ABOVE_RIVAL, 1.0), (moves.BELOW_RIVAL, 1.0)]
        bids += [(moves.ABOVE_RIVAL, factor) for factor in _rivals_shading(arena)]
        bids += [] if bidder.has_type else [(moves.AT_RIVAL, 1.0)]
    if ranks:
        bids += [(kind, rank) for rank in ranks for kind in (moves.ABOVE_RANK, moves.BELOW_RANK)]
        bids += [(moves.PAST_NEIGHBOURS, count) for count in (-2, -1, 1)]
    if game.has_hidden_rivals:
        bids += [(moves.BETWEEN, share) for share in (0.25, 0.5, 1.0)]
        bids += [(moves.ABOVE_LOSING, step) for step in (0.06, 0.2)]
    if game.has_memory:
        bids += [(moves.AS_HIGHEST, 0.0)]
    if bidder.has_type:
        levels = _actions(bidder, bidder.prior.quantile(np.linspace(0, 1, _LEVELS))).tolist()
        levels += [end for end in (-1.0, 1.0) if end not in levels]  # Reports may go beyond types.
        levels += _first_report_thresholds(arena, at) if opens else []
        bids += [(moves.SCALE, factor) for factor in _FACTORS]
    else:
        states = np.linspace(0, count - 1, min(count, _MOST_STATE_LEVELS)).round().astype(int)
        levels = [float(experience_action(state, count)) for state in states]
        bids += [(moves.TIMES, factor) for factor in _FACTORS if abs(factor - 1) > 1.5 / count]
    bids += [(moves.LEVEL, level) for level in levels]
    if bidder.has_type or count > _MOST_STATE_LEVELS:
        bids += [(moves.BID, bid) for bid in _thresholds(arena, decoder, at)]
    # A lead may lie on the very edge of a range, where float32 can round it to either side.
    bids += [(moves.BID, bid * side) for bid in game.leads.bids for side in (1 - _HAIR, 1 + _HAIR)]
    bids += [(moves.LEVEL, level) for level in game.leads.first_reports]
    shifts = [0.0]
    if bidder.has_type and game.can_misreport_experience(bidder):
        bids += [(moves.TIMES, 1.0)]  # With a shift: the true bid, from another e.
        shifts += [-moves.FAR, moves.FAR, *([-1, 1] if count > 2 else [])]
        shifts += [moves.NAMED + e for e in game.leads.experiences if count > 3]
    return Menu(np.array([(*bid, 0) for bid in bids], np.float32), np.array(shifts, np.float32))


def _ranks_that_matter(arena: Arena, decoder: MoveDecoder) -> list[int]:
    """Return the ranks, below the first, of the rivals whom it can pay to pass or to stay under.

    With slots those are known. Others show by a jump in the reward, between just above and below.
    """
    outsiders = arena.simulator.bidders - len(arena.seats)
    if arena.game.information != "full" or outsiders < 2:
        return []
    ranks = np.arange(2, outsiders + 1)
    rounds = arena.rounds(_HORIZONS)
    rounds = rounds if arena.game.has_memory else 1
    count = max(4 * _SCANS // (rounds * len(ranks)), 4)
    position = arena.start(count)
    jumps = np.zeros(len(ranks))
    held = _held_reports(arena, count)
    rows = np.arange(count).repeat(2 * len(ranks))
    chosen = np.zeros((count, len(ranks), 2, len(arena.seats), 3), np.float32)
    chosen[..., 0, moves.KIND] = moves.ABOVE_RANK, moves.BELOW_RANK
    chosen[..., 0, moves.AMOUNT] = ranks[:, None]
    least = 0.01 * arena.scenario.typical_value
    arena.step(position)
    for _ in range(rounds):
        seen = arena.observe(position)
        margins = decoder.margins(seen)[rows]
        values = decoder.ranked_rivals(seen)
        actions = decoder.actions(seen[rows], margins, chosen.reshape(len(rows), -1, 3), margins)
        rewards = arena.step(position.take(rows), actions).reshape(count, -1, 2)
        is_clear = values[:, 1:] < 0.99 * values[:, :1]  # Else it passes the best rival too.
        jumps += (is_clear & (np.abs(rewards[..., 0] - rewards[..., 1]) > least)).sum(axis=0)
        _step_holding(arena, position, held)
    jumps[ranks <= len(arena.scenario.slots)] = np.inf
    often = np.argsort(-jumps, kind="stable")[:_MOST_RANKS]
    return sorted(ranks[often[jumps[often] > 0]].tolist())


def _rivals_shading(arena: Arena) -> list[float]:
    """Return usual ratios of the best rival's bid to the best rival's value, other than 1."""
    if not arena.game.rivals:
        return []
    position = arena.start(256)
    scenario = arena.scenario
    ratios = []
    arena.step(position)
    for _ in range(arena.rounds(0.5)):
        public = scenario.tables.public[position.episodes.state]
        reports = arena.reports(position)
        bid, value = (
            np.delete(scenario.values(*each, public), arena.seats, axis=1).max(axis=1)
            for each in (reports, arena.simulator.truth(position.episodes))
        )
        ratios.append(bid[value > 0] / value[value > 0])
        arena.simulator.step(position.episodes, reports)
    usual = np.quantile(np.concatenate([*ratios, [1.0]]), [0.2, 0.4, 0.6, 0.8, 0.95])
    return sorted({*usual.round(4).tolist()} - {1.0})


def _actions(bidder: Bidder, types: Floats) -> Floats:
    return 2 * (types - bidder.reports.low) / bidder.reports.width - 1


def _scanned_levels(arena: Arena, at: int) -> Floats:
    """Return actions across the range, closer together where the prior has more weight."""
    bidder = arena.game.members[at]
    even = np.linspace(-1, 1, _SCANNED)
    if not bidder.has_type:
        return even
    likely = _actions(bidder, bidder.prior.quantile(np.linspace(0, 1, _SCANNED)))
    fills_little = np.median(even + likely) < -0.9
    return likely if fills_little else (even + likely) / 2


def _thresholds(arena: Arena, decoder: MoveDecoder, at: int) -> list[float]:
    """Return bids just to each side of the places where a round's outcome jumps in many episodes.

    A jump at a rival's bid is at another place in each episode, and so does not count.
    """
    rounds = arena.rounds(_HORIZONS) if arena.game.has_memory else 1
    count = int(np.clip(_SCANS // rounds, _FEWEST_AT_ONCE, _MOST_AT_ONCE))
    position = arena.start(count * min(rounds, 8))
    values = decoder.tables[at].values
    held = _held_reports(arena, position.size)
    found = Counter[tuple[float, float]]()
    seat = arena.seats[at]
    places = (_scanned_levels(arena, at) + 1) / 2
    arena.step(position)
    for played in range(rounds):
        some = position.take((played * count + np.arange(count)) % position.size)
        states = some.episodes.state[:, seat] - arena.scenario.tables.start[seat]
        widest = (
            values[states[values[states, -1].argmax()]] if values.shape[1] > 1 else values[:, 0]
        )
        bids = np.interp(places, np.linspace(0, 1, len(widest)), np.sort(widest))
        for gap, episodes in _common_jumps(_outcomes(arena, decoder, at, some, bids)):
            found[bids[gap], bids[gap + 1]] += episodes
        _step_holding(arena, position, held)
    gaps: list[tuple[float, float]] = []
    for (low, high), _ in found.most_common():
        if not any(low < top and bottom < high for bottom, top in gaps):
            gaps.append((low, high))
    return sorted({side for gap in gaps[:_MOST_THRESHOLDS] for side in gap})


def _outcomes(
    arena: Arena, decoder: MoveDecoder, at: int, position: Position, bids: Floats
) -> Floats:
    """Return the reward and the memory after each bid, (figures, episodes, bids)."""
    rows = np.arange(position.size).repeat(len(bids))
    scanned = position.take(rows)
    seen = arena.observe(position)
    chosen = np.zeros((len(rows), len(arena.seats), 3), np.float32)
    margins = decoder.margins(seen)
    chosen[:, at, moves.KIND] = moves.BID
    chosen[:, at, moves.AMOUNT] = np.resize(bids, len(rows))
    margins = margins[rows]
    rewards = arena.step(scanned, decoder.actions(seen[rows], margins, chosen, margins))
    memory = scanned.episodes.memory.reshape(position.size, len(bids), -1)
    cells = np.flatnonzero((memory != memory[:, :1]).any(axis=(0, 1)))[:_MOST_CELLS]
    figures = [rewards.reshape(position.size, -1), *(memory[:, :, cell] for cell in cells)]
    return np.nan_to_num(np.array(figures), posinf=0, neginf=0)


def _first_report_thresholds(arena: Arena, at: int) -> list[float]:
    """The same for first reports, each followed by the truth. These are actions, and not bids."""
    levels = _scanned_levels(arena, at)[::4]
    count = _MOST_AT_ONCE // 2
    scanned = arena.start(count).take(np.arange(count).repeat(len(levels)))
    actions = arena.observe(scanned)[:, :, TRUTHFUL_ACTION].copy()
    actions[:, at, 0] = np.tile(levels, count)
    arena.step(scanned, actions)
    utility = sum(arena.step(scanned) for _ in range(arena.rounds(_HORIZONS)))
    gaps = _common_jumps(np.reshape(utility, (1, count, -1)))[:_MOST_THRESHOLDS]
    return levels[sorted({gap + side for gap, _ in gaps for side in (0, 1)})].tolist()


def _common_jumps(outcomes: Floats) -> list[tuple[int, int]]:
    """Return the gaps at which more episodes jump than chance would bring, with how many do.

    A jump is a step between neighbouring reports that is far larger than those beside it.
    """
    jumps = np.zeros((outcomes.shape[1], outcomes.shape[2] - 1), np.bool_)
    for figure in outcomes:
        steps = np.abs(np.diff(figure))
        if steps.any():
            beside = np.pad(steps, ((0, 0), (1, 1)))
            jumps |= steps > 4 * np.maximum(beside[:, :-2], beside[:, 2:]) + 1e-5 * steps.max()
    counts: Ints = jumps.sum(axis=0)
    chances = special.pdtrc(np.maximum(counts - 1, 0), counts.mean())  # Poisson's, of this or more
    common = (counts > 2) & (chances < _CHANCE / len(counts))
    gaps = np.argsort(-counts, kind="stable")[: 2 * _MOST_THRESHOLDS]
    return [(int(gap), int(counts[gap])) for gap in gaps if common[gap]]
