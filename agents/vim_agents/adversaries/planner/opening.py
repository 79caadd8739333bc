"""A plan's first tree: which first report to make, or whether to give the plan up.

It is fitted to whole episodes and not to the critic, since one choice here moves all the rounds.
"""

import dataclasses

import numpy as np

from vim_agents.adversaries.planner.menu_play import MenuPlay
from vim_agents.adversaries.planner.plan import GIVE_UP, Plan
from vim_agents.adversaries.planner.tree_fitting import fit_tree
from vim_agents.adversaries.planner.trees import Forest

_CAUTION = 1.0  # standard errors; less than in a round, as no critic's error is in these gains


def opened(play: MenuPlay, plan: Plan, episodes: int, rounds: int) -> Plan:
    """Return the plan with a new first tree, from so many episodes in all."""
    if not any(member.has_type for member in play.arena.game.members):
        return plan  # Before round 1 there is nothing to tell one episode from another.
    lines = np.arange(len(play.menu) if play.opens else 1)
    run = play.start(episodes // (len(lines) + 1))
    first, rows = play.look(run), np.arange(run.position.size).repeat(len(lines))
    tried = run.take(rows)
    play.step(tried, first.take(rows), np.tile(lines, run.position.size))
    play.arena.step(run.position)
    worth = play.roll_out(tried, plan.choose, rounds, plan.cells > 0).reshape(-1, len(lines))
    gains = np.pad(worth - play.roll_out(run, None, rounds)[:, None], ((0, 0), (1, 0)))
    tree = fit_tree(first.features(), gains, _CAUTION)
    tree = tree._replace(choice=tree.choice + GIVE_UP)
    return dataclasses.replace(
        plan, trees=_with_first(plan.trees, tree), memory_trees=_with_first(plan.memory_trees, tree)
    )


def _with_first(forest: Forest, tree: Forest) -> Forest:
    joined = Forest.join([tree, forest])
    return joined._replace(roots=np.delete(joined.roots, 1))
