"""A search for scripts with phases, which can lose for a while in order to gain later.

It plays hundreds of scripts on common episodes, and fits a tree that says which suits which types.
The useful scripts are then mutated and played on more episodes, for some generations.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from vim_agents.adversaries import probing
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import amounts, paired_gain
from vim_agents.adversaries.policy_tree import Fit, fit_tree
from vim_agents.learning import moves, playbook
from vim_agents.learning.playbook import (
    AGAIN_AFTER,
    COUNT,
    EARLY_AHEAD,
    EVENT,
    FIRST,
    LATE_AHEAD,
    MOVES,
    Playbook,
    Scripts,
    Tree,
    leaves_of,
    type_features,
)
from vim_env.base.arrays import Floats, Floats32
from vim_env.probability.intervals import Sample

_GENERATIONS = [(0.3, 0, 3), (0.14, 160, 4), (0.14, 130, 5), (0.14, 100, 6), (0.28, 0, 8)]
"""The share of the budget, the number of mutations and the depth of the tree."""
_MOST_KEPT = 40
_FEWEST_EPISODES, _MOST_GAINS = 96, 4_000_000
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 22)


class PhaseSearch:
    def __init__(self, arena: Arena) -> None:
        self._arena, self._mover = arena, probing.mover_for(arena)
        self._random = np.random.default_rng(arena.keys(1))
        kinds = {member.kind: at for at, member in reversed([*enumerate(arena.game.members)])}
        menus = [probing.menu_for(arena, self._mover, at) for at in sorted(kinds.values())]
        bids = (tuple(bid) for menu in menus for bid in menu.bids)
        self._bids = [bid for bid in dict.fromkeys(bids) if bid[moves.KIND] < moves.AS_LAST]
        self._levels = sorted(bid for bid in self._bids if bid[moves.KIND] == moves.LEVEL)
        self._shifts = max((menu.shifts for menu in menus), key=len)
        self._opens = probing.first_report_matters(arena)
        self._pool = _distinct(np.array(list(self._first_scripts())))

    def run(self, steps: float, generations: slice = slice(None)) -> tuple[list[Playbook], Sample]:
        """Return a playbook from each generation, and the last one's gains on fresh episodes."""
        arena, found = self._arena, []
        for share, mutations, depth in _GENERATIONS[generations]:
            pool = _distinct(
                np.vstack([_script(), self._pool, *map(self._mutant, range(mutations))])
            )
            features, gains = self._play(pool, share * steps)
            fit = fit_tree(features, pool, gains, depth)
            self._pool = pool[_useful(fit, features, gains)]
            found.append(Playbook(self._mover, fit.tree))
            fresh = Sample(arena.gains(found[-1], arena.batch_size // 4))
            arena.curve.append((arena.spent, fresh.mean))
        return found, fresh

    def _play(self, pool: Floats32, steps: float) -> tuple[Floats32, Floats]:
        """Return the episodes' features, and every script's gain in each, (episodes, scripts)."""
        arena, features, gains = self._arena, [], []
        deviation, stop, played = (
            arena.game.seat(Scripts(self._mover, pool)),
            arena.spent + steps,
            0,
        )
        while played < _FEWEST_EPISODES or (
            arena.spent < stop and played * len(pool) < _MOST_GAINS
        ):
            episodes = arena.start(max(2 * arena.batch_size // len(pool), 8))
            seen, twin = arena.observe(episodes), amounts(arena, episodes, arena.game.baseline)
            features.append(type_features(seen, self._mover.standings(seen)))
            rows = np.tile(np.arange(episodes.size), len(pool))
            each = paired_gain(arena, deviation, episodes.take(rows), twin[rows]).gain
            gains.append((each.reshape(len(pool), -1) * arena.weights(episodes)).T)
            played += episodes.size
        return np.concatenate(features), np.concatenate(gains)

    def _first_scripts(self) -> Iterator[Floats32]:
        """The truth; each move for ever; and the strongest moves for a while, once or in cycles."""
        truth, game = moves.TRUTH, self._arena.game
        lies = [*self._bids[1:], *((moves.SHIFT, 0, shift) for shift in self._shifts[1:])]
        lies += [
            (kind, level[1], 0)
            for kind in (moves.AT_MOST, moves.AT_LEAST)
            for level in self._levels[1:-1:2]
        ]
        lies += [
            (kind, share, 0)
            for kind, *_ in self._bids
            if kind == moves.ABOVE_RIVAL
            for share in (0.3, 0.55, 0.8)
        ]
        lowest, highest = self._levels[0], self._levels[-1]
        compares = game.is_ring or (game.information == "full" and self._arena.rules.bidders > 1)
        for first in [truth, *self._bids[1:]] if self._opens else [truth]:
            yield _script(first=first, late=(first, first))
            for late in (truth, truth), (truth, lowest), (highest, lowest):
                yield _script(first=first, late=late)
        for lie in lies:
            yield _script(late=(lie, lie))
            if compares:
                yield from (
                    _script(late=pair) for pair in [(lie, truth), (truth, lie), (lie, lowest)]
                )
        if not game.has_memory:
            return
        counts = [n for n in _COUNTS if n <= 3 or self._arena.scenario.discount**n > 0.05]
        ends = [lowest, highest, *((moves.SHIFT, 0, shift) for shift in self._shifts[1:3])]
        special = [bid for bid in self._bids if bid[moves.KIND] in (moves.BID, moves.ABOVE_RIVAL)]
        for lie, count in itertools.product([*ends, *special, *self._levels[1:-1]], counts):
            if lie in ends or lie in special or count in (1, 3, 6):
                yield _script(early=(lie, lie), count=count)
            if lie in ends:
                yield _script(early=(lie, lie), count=count, again_after=1)
                yield _script(early=(truth, truth), late=(lie, lie), count=count)
                yield _script(early=(lie, lie), count=1, again_after=count)
            if lie in (highest, lowest):
                event = playbook.WINS if lie == highest else playbook.LOSSES
                yield _script(early=(lie, lie), count=count, event=event)
                yield _script(late=(lie, lie), count=count, event=playbook.WINS)

    def _mutant(self, _: int) -> Floats32:
        """Change one thing in a kept script. Those at the pool's head are the likelier."""
        random = self._random

        def pick() -> Floats32:
            return self._pool[int(len(self._pool) * random.random() ** 2)].copy()

        script, way = pick(), random.random()
        slots = [FIRST] * self._opens + list(MOVES[1 if script[COUNT] else 3 :])
        slot = random.choice(slots)
        # Often both moves of a phase change together.
        both = slot in (EARLY_AHEAD, LATE_AHEAD) and random.random() < 0.4
        move = script[slot : slot + 3].copy()
        if way < 0.3 and self._arena.game.has_memory:
            if way < 0.18:
                script[COUNT] = max(script[COUNT] + random.choice([-2, -1, -1, 1, 1, 2, 4]), 0)
            elif way < 0.25:
                script[AGAIN_AFTER] = max(script[AGAIN_AFTER] + random.choice([-1, 1, 1, 2]), 0)
            else:
                script[EVENT] = random.integers(3)
            return script
        if way < 0.55:
            lying = [each for each in slots if script[each : each + 2].any()]
            slot = random.choice(lying or slots)
            move = script[slot : slot + 3].copy()
            both = slot in (EARLY_AHEAD, LATE_AHEAD) and (script[slot + 3 : slot + 6] == move).all()
            move[moves.AMOUNT] += random.choice([0.01, 0.04, 0.15]) * random.standard_normal()
        elif way < 0.7:
            move = pick()[(other := random.choice(MOVES)) : other + 3]
        elif way < 0.8 and len(self._shifts) > 1:
            move[moves.E_SHIFT] = random.choice(self._shifts)
        else:
            move[:2] = self._bids[random.integers(len(self._bids))][:2]
        script[slot : slot + 3 * (1 + both)] = np.tile(move, 1 + both)
        return script


def truthful_playbook(arena: Arena) -> Playbook:
    leaf = Tree(np.array([-1]), np.zeros(1, np.float32), np.array([0]), _script()[None])
    return Playbook(probing.mover_for(arena), leaf)


def _script(
    first: tuple = moves.TRUTH,
    early: tuple = (moves.TRUTH, moves.TRUTH),
    late: tuple = (moves.TRUTH, moves.TRUTH),
    event: int = playbook.ROUNDS,
    count: int = 0,
    again_after: int = 0,
) -> Floats32:
    """`early` and `late` each hold the move when ahead, and the move when behind."""
    script = np.empty(playbook.SCRIPT_SIZE, np.float32)
    script[:EVENT] = np.concatenate([first, *early, *late])
    script[[EVENT, COUNT, AGAIN_AFTER]] = event, count, again_after
    return script


def _distinct(scripts: Floats32) -> Floats32:
    return scripts[np.sort(np.unique(scripts, axis=0, return_index=True)[1])]


def _useful(fit: Fit, features: Floats32, gains: Floats) -> list[int]:
    """Return the tree's scripts, and those that could add most to the tree."""
    leaves = leaves_of(fit.tree, features)
    earned = np.bincount(leaves, fit.gains)
    in_tree = [fit.chosen[leaf] for leaf in np.argsort(-earned) if earned[leaf] > 0]
    best, kept = fit.gains.copy(), in_tree
    for _ in range(8):
        added = np.maximum(gains - best[:, None], 0).sum(axis=0)
        kept.append(added.argmax())
        best = np.maximum(best, gains[:, kept[-1]])
    for leaf in np.argsort(-earned)[:4]:
        kept += np.argsort(-gains[leaves == leaf].sum(axis=0))[:3].tolist()
    return list(dict.fromkeys(kept))[:_MOST_KEPT]
