"""Choose a plan's first report, or decide that the plan is not worth starting.

Before round 1 a bidder reports its type θ once. That report may set a fee or its later prices. And
a lie that needs a set-up seldom pays for every type, so some types should just tell the truth. A
plan's first decision tree makes both choices.

One choice here changes every later round. So the tree is fitted to the utility of whole episodes,
and not to a learned estimate of it, as the trees of the rounds are.
"""

import dataclasses

import numpy as np

from vim_agents.adversaries.planner.menu_play import MenuPlay
from vim_agents.adversaries.planner.plan import GIVE_UP, Plan
from vim_agents.adversaries.planner.tree_fitting import fit_tree
from vim_agents.adversaries.planner.trees import Forest

_CAUTION = 1.0
"""By how many standard errors the plan must beat the truth. These gains hold no critic's error."""


def with_best_first_report(play: MenuPlay, plan: Plan, episodes: int, rounds: int) -> Plan:
    """Return the plan with a new first tree, fitted to so many episodes of so many rounds."""
    if not any(member.has_type for member in play.arena.game.members):
        return plan  # Before round 1 there is nothing to tell one episode from another.

    # Each episode is played once with the truth, and once for each line of the menu.
    lines = np.arange(len(play.menu) if play.first_report_matters else 1)
    truthful = play.start(episodes // (len(lines) + 1))
    start = play.look(truthful)
    copies = np.arange(truthful.position.size).repeat(len(lines))
    planned = truthful.take(copies)
    play.step(planned, start.take(copies), np.tile(lines, truthful.position.size))
    play.arena.step(truthful.position)
    utility = play.roll_out(planned, plan.choose, rounds, plan.cells > 0).reshape(-1, len(lines))
    gains = utility - play.roll_out(truthful, None, rounds)[:, None]

    # The tree's option 0 is to give up, which gains nothing. Option i + 1 is line i.
    gains = np.pad(gains, ((0, 0), (1, 0)))
    tree = fit_tree(start.features(), gains, _CAUTION)
    tree = tree._replace(choice=tree.choice + GIVE_UP)
    return dataclasses.replace(
        plan, trees=_with_first(plan.trees, tree), memory_trees=_with_first(plan.memory_trees, tree)
    )


def _with_first(forest: Forest, tree: Forest) -> Forest:
    """Return the forest with this tree in place of its first."""
    joined = Forest.join([tree, forest])
    return joined._replace(roots=np.delete(joined.roots, 1))
