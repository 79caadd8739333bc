"""The best lie, in words."""

from collections import deque

import numpy as np

from vim_env.analysis.check.menus import Questions
from vim_env.analysis.check.response import Problem
from vim_env.base.arrays import Floats


def describe_lie(problem: Problem, types: Floats, first_report: float, gain: float) -> str:
    """`types` includes the bidder's own."""
    space = problem.space
    theta = types[space.bidder]
    listed = ", ".join(f"{each:.4g}" for each in types[:8]) + (", …" if len(types) > 8 else "")
    opening = (
        "Its first report is true."
        if first_report == theta
        else f"It first reports θ = {first_report:.4g} in place of {theta:.4g}."
    )
    later = _first_later_lie(problem, types, first_report, 1e-6 * gain)
    return (
        f"With types {listed}, {space.scenario.label(space.bidder)} gains {gain:.4g}. {opening} "
        + (later or "After that it tells the truth.")
    )


def _first_later_lie(
    problem: Problem, types: Floats, first_report: float, least: float
) -> str | None:
    """Follow the truth from the start, to the nearest state where a lie does better."""
    space, tables = problem.space, problem.space.scenario.tables
    theta = types[space.bidder, None]
    questions = Questions(problem.mechanism, space, types, np.array([first_report]))
    honest = questions.menus_of(theta)
    menu, type_value = problem.menus(questions, honest)[0], problem.type_values(theta)
    values = space.best_values(menu, type_value)[:, 0]

    queue, seen = deque([0]), {0}
    while queue:
        joint = queue.popleft()
        state, future = space.states[joint, space.bidder], np.zeros(menu.shape[1])
        for winner in range(-1, len(types)):
            targets, chances = space.successors(joint, winner)
            future[1 + winner] = space.scenario.discount * chances @ values[targets]
        future[1 + space.bidder] += type_value[0] * tables.slope[state] + tables.intercept[state]
        best, truth = np.argmax(future - menu[joint]), np.argmin(honest[0, joint])
        if future[best] - menu[joint, best] > future[truth] - honest[0, joint, truth] + least:
            return _describe_round(
                problem, questions, joint, theta[0], int(best) - 1, int(truth) - 1
            )
        fresh = set(space.successors(joint, int(truth) - 1)[0].tolist()) - seen
        seen |= fresh
        queue.extend(sorted(fresh))
    return None


def _describe_round(
    problem: Problem,
    questions: Questions,
    joint: int,
    theta: float,
    winner: int,
    honest_winner: int,
) -> str:
    space, bidder = problem.space, problem.space.bidder
    experience = space.experience[joint, bidder]
    reportable = space.scenario.tables.reportable[space.states[joint, bidder]]
    told = np.array([experience]) if problem.monitoring else np.arange(reportable)
    grid = np.append(theta, problem.grid)[:, None] + np.zeros(len(told))
    cells = joint + (told - experience) * space.strides[bidder]
    winners, payments = questions.answers(cells, grid)
    cost = np.where(winners == winner, payments, np.inf)
    distance = np.abs(grid - theta) / np.ptp(grid) + (told != experience)
    nearest = np.argmin(np.where(cost == cost.min(), distance, np.inf))
    report, told_experience = grid.flat[nearest], told[nearest % len(told)]

    lies = [f"θ = {report:.4g} in place of {theta:.4g}"] if report != theta else []
    lies += (
        [f"e = {told_experience} in place of {experience}"] if told_experience != experience else []
    )
    if winner == honest_winner:
        aim = "to pay less"
    elif bidder in (winner, honest_winner):
        aim = "to win a round that it would lose" if winner == bidder else "to give up a win"
    else:
        aim = "to change which rival wins"
    when = "In round 1"
    if joint:
        publics, privates = space.public[joint].tolist(), space.experience[joint].tolist()
        when = f"Later, as when the public states are {publics} and the private ones {privates},"
    return f"{when} it reports {' and '.join(lies)}, {aim}."
