"""Solvers maximise W, the discounted sum of the weighted values ξ, for the index mechanisms.

There is one for each shape that this problem takes:

    one_curve     states move on wins, and one number s per bidder fixes all its ξ: a bandit
    tabulated     the same for a large scenario, with laws and rents read from tables over s
    row_by_row    the same, where such laws are wanted exactly, for a few auctions
    many_curves   the same, where A depends on the public state, so that s does too
    every_round   no win moves a value, so each round stands alone, with any slots or last round
"""

from vim_env.base.errors import UnfitScenarioError
from vim_env.mechanisms.index.error_bounds import uses_tables
from vim_env.mechanisms.index.solvers.every_round import EveryRoundSolver
from vim_env.mechanisms.index.solvers.many_curves import ManyCurvesSolver
from vim_env.mechanisms.index.solvers.one_curve import OneCurveSolver, bandit_of
from vim_env.mechanisms.index.solvers.row_by_row import RowByRowSolver
from vim_env.mechanisms.index.solvers.solver import Solver
from vim_env.mechanisms.index.solvers.tabulated import TabulatedSolver
from vim_env.model.scenario import Scenario


def make_solver(scenario: Scenario, with_rents: bool, one_auction: bool = False) -> Solver:
    """Return the solver that suits the scenario. Without `with_rents`, its rents are all 0.

    A solver for `one_auction` builds no tables over s, and so it is exact but may be slow.
    """
    if cause := obstacle(scenario):
        raise UnfitScenarioError(cause)
    if scenario.every_round.any() or scenario.has_slots or scenario.rounds:
        return EveryRoundSolver(scenario, with_rents)
    if scenario.curves_vary:
        return ManyCurvesSolver(scenario, with_rents)
    if uses_tables(scenario) and not one_auction:
        return TabulatedSolver(scenario, with_rents)
    if bandit_of(scenario).tabulated.any():
        return RowByRowSolver(scenario, with_rents)
    return OneCurveSolver(scenario, with_rents)


def obstacle(scenario: Scenario) -> str | None:
    """Say why no index rule is best in this scenario, if none is."""
    if refusal := scenario.refusal_of_limits("virtual-index or dynamic-pivot"):
        return refusal
    if (learner := scenario.first_learner) is None:
        return None
    who = scenario.label(learner)
    refusal = "virtual-index, dynamic-pivot and those built on them"
    if scenario.every_round.any():
        moving = scenario.label(int(scenario.every_round.argmax()))
        return (
            f'{scenario.name}: {moving} has moves = "every_round" and {who} has moves = "on_win". '
            f"That is a restless bandit, for which no index rule is best, so {refusal} refuse it. "
            "Give all bidders the same moves, or use a mechanism such as vcg."
        )
    terms = [f"slots = {scenario.slots.tolist()}"] if scenario.has_slots else []
    if terms := terms + ([f"rounds = {scenario.rounds}"] if scenario.rounds else []):
        return (
            f"{scenario.name} has {' and '.join(terms)}, and wins move the value of {who}. Gittins "
            "indices are best only for one whole item and no last round, so "
            f"{refusal} refuse it. Use a mechanism such as vcg or gsp, or values that no win moves."
        )
    return None
