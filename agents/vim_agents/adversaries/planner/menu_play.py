"""A plan's menu of moves, and what the planner's parts do with it: look, step and roll out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.knowledge import Situation
from vim_agents.adversaries.menus.probing import Probe
from vim_agents.adversaries.menus.schedules import Scheduler
from vim_agents.adversaries.planner.plan import Plan, moves_for
from vim_agents.adversaries.planner.trees import Forest
from vim_env.base.arrays import Floats, Floats32, Ints
from vim_env.policies.playout import Position

Chooser = Callable[[Situation], Ints]


class Branches(NamedTuple):
    """Episodes, and the seats' notes on their own play in each. Both are changed in place."""

    position: Position
    diaries: Floats32

    def take(self, rows: Ints) -> "Branches":
        return Branches(self.position.take(rows), self.diaries[rows])

    def copy(self) -> "Branches":
        return Branches(
            Position(self.position.episodes.snapshot(), self.position.state.copy()),
            self.diaries.copy(),
        )


class MenuPlay:
    def __init__(self, arena: Arena, probe: Probe) -> None:
        self.arena, self.player, self.opens = arena, probe.player, probe.opens
        self.menu, extremes = _lines(probe)
        self.random = np.random.default_rng(arena.keys(1))
        self.scheduler = Scheduler(
            self.random,
            arena.rounds(1),
            len(self.menu),
            extremes,
            self.opens,
            arena.game.has_memory,
        )

    @property
    def steps(self) -> float:
        """What one round of a plan costs of the budget."""
        return self.arena.round_steps + Plan.STEPS * len(self.arena.seats)

    def start(self, count: int) -> Branches:
        return Branches(self.arena.start(count), self.player.start(count))

    def look(self, run: Branches, memory: bool = False) -> Situation:
        self.arena.charge(run.position.size * Plan.STEPS * len(self.arena.seats))
        return self.player.look(self.arena.observe(run.position, memory), run.diaries)

    def step(self, run: Branches, situation: Situation, choices: Ints) -> Floats:
        actions, run.diaries[:] = self.player.play(
            situation, moves_for(situation, self.menu, choices)
        )
        return self.arena.step(run.position, actions)

    def roll_out(
        self, run: Branches, choose: Chooser | None, rounds: int, memory: bool = False
    ) -> Floats:
        """Return the discounted rewards of so many rounds. None chooses the truth."""
        total = np.zeros(run.position.size)
        for played in range(rounds):
            if choose:
                reward = self.step(run, situation := self.look(run, memory), choose(situation))
            else:
                reward = self.arena.step(run.position)
            total += self.arena.scenario.discount**played * reward
        return total

    def plan(
        self, trees: Sequence[Forest], memory_trees: Sequence[Forest] = (), cells: int = 0
    ) -> Plan:
        blind, seeing = Forest.join(trees), Forest.join(memory_trees or trees)
        reads = (seeing.feature >= self.player.features).any()
        return Plan(self.player, self.menu, blind, seeing, cells if reads else 0)


def _lines(probe: Probe) -> tuple[Floats32, Ints]:
    """Return a plan's menu, and its lines with the lowest and the highest report.

    Not every bid goes with every shift of e, nor with every move of a ring's other members, as a
    backward pass takes time in proportion to the lines.
    """
    bids = list(dict.fromkeys(tuple(bid) for menu in probe.menus for bid in menu.bids.tolist()))
    truth, lowest, highest = (
        tuple(probe.menus[0].bids[at].tolist()) for at in (0, *probe.menus[0].extremes)
    )
    aimed = [bid for bid in bids if bid[moves.KIND] in (moves.ABOVE_RIVAL, moves.TIMES)]
    shifts = max((menu.shifts for menu in probe.menus), key=len)[1:]
    bids += [(*bid[:2], shift) for shift in shifts for bid in [truth, lowest, highest, *aimed]]
    lines = [(bid, bid) for bid in bids]
    if len(probe.menus) > 1:
        lines += [(bid, lowest) for bid in bids] + [(truth, bid) for bid in bids]
    lines = list(dict.fromkeys(lines))
    extremes = [lines.index((each, each)) for each in (lowest, highest)]
    return np.array(lines, np.float32), np.array(extremes)
