"""Play the auction by choosing from a menu, as every stage of the planner does.

A report is a pair of real numbers, and the planner cannot try them all. So it chooses among a few
dozen lines. A line is a rule for the report, such as "bid just above the best rival". For a ring it
has one rule for the member who is ahead, and one for the others. Line 0 is the truth. This module
builds the menu, turns chosen lines into steps of the auction, and charges them to the budget.
"""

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
    """Episodes, and the liars' records of their own play in each. Both are changed in place."""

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
    """The menu for one auction, with the means to play it and to draw schedules from it."""

    def __init__(self, arena: Arena, probe: Probe) -> None:
        self.arena = arena
        self.player = probe.player
        self.first_report_matters = probe.opens
        self.menu, extremes = _lines(probe)
        self.random = np.random.default_rng(arena.keys(1))
        self.scheduler = Scheduler(
            self.random,
            arena.rounds(1),
            len(self.menu),
            extremes,
            self.first_report_matters,
            arena.game.has_memory,
        )

    @property
    def steps(self) -> float:
        """What one round of a plan costs of the budget."""
        return self.arena.round_steps + Plan.STEPS * len(self.arena.seats)

    def start(self, count: int) -> Branches:
        return Branches(self.arena.start(count), self.player.start(count))

    def look(self, run: Branches, memory: bool = False) -> Situation:
        """Return what the liars know now, with or without the mechanism's memory."""
        self.arena.charge(run.position.size * Plan.STEPS * len(self.arena.seats))
        return self.player.look(self.arena.observe(run.position, memory), run.diaries)

    def step(self, run: Branches, situation: Situation, choices: Ints) -> Floats:
        """Play the chosen line in each episode, and return the rewards."""
        chosen_moves = moves_for(situation, self.menu, choices)
        actions, diaries = self.player.play(situation, chosen_moves)
        run.diaries[:] = diaries
        return self.arena.step(run.position, actions)

    def roll_out(
        self, run: Branches, choose: Chooser | None, rounds: int, memory: bool = False
    ) -> Floats:
        """Return the discounted rewards of so many rounds. Without `choose`, tell the truth."""
        total = np.zeros(run.position.size)
        for played in range(rounds):
            if choose:
                situation = self.look(run, memory)
                reward = self.step(run, situation, choose(situation))
            else:
                reward = self.arena.step(run.position)
            total += self.arena.scenario.discount**played * reward
        return total

    def plan(
        self, trees: Sequence[Forest], memory_trees: Sequence[Forest] = (), cells: int = 0
    ) -> Plan:
        """Make a plan of a tree for each step, and of others that may read the memory's `cells`."""
        without_memory = Forest.join(trees)
        with_memory = Forest.join(memory_trees or trees)
        reads_memory = (with_memory.feature >= self.player.features).any()
        cells_read = cells if reads_memory else 0
        return Plan(self.player, self.menu, without_memory, with_memory, cells_read)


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
