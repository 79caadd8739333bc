"""Solvers maximise W, the discounted sum of the weighted values ξ, for the index mechanisms.

There is one for each shape that this problem takes:

    one_curve     states move on wins, and one number s per bidder fixes all its ξ: a bandit
    many_curves   the same, where A depends on the public state, so that s does too
    every_round   states move whoever wins, so each round stands alone
"""

from vim_env.base.errors import InputError
from vim_env.mechanisms.index.solvers.every_round import EveryRoundSolver
from vim_env.mechanisms.index.solvers.many_curves import ManyCurvesSolver
from vim_env.mechanisms.index.solvers.one_curve import OneCurveSolver
from vim_env.mechanisms.index.solvers.solver import Solver
from vim_env.model.scenario import Scenario


def make_solver(scenario: Scenario, with_rents: bool) -> Solver:
    """Return the solver that suits the scenario. Without `with_rents`, its rents are all 0."""
    if scenario.restless:
        moving, resting = int(scenario.every_round.argmax()), int(scenario.every_round.argmin())
        raise InputError(
            f'{scenario.name}: {scenario.label(moving)} has moves = "every_round" and '
            f'{scenario.label(resting)} has moves = "on_win". That is a restless bandit, for which '
            "no index rule is best, so virtual-index, dynamic-pivot and the mechanisms built on "
            "them refuse it. Give all bidders the same moves, or use a mechanism such as "
            "second-price."
        )
    if scenario.every_round.all():
        return EveryRoundSolver(scenario, with_rents)
    return (ManyCurvesSolver if scenario.curves_vary else OneCurveSolver)(scenario, with_rents)
