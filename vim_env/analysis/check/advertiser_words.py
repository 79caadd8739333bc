"""The best lie of a bidder who has a budget, a target or a cost of money, in words.

An advertiser thinks of what it declares and of its totals, and not of single rounds. So this
compares the value won and the spend under the best lie with those under the truth.
"""

import numpy as np

from vim_env.analysis.check.best_response.problem import Problem
from vim_env.analysis.check.best_response.questions import Questions
from vim_env.analysis.check.best_response.totals import Play, TotalsProblem
from vim_env.analysis.check.best_response.walk import ReportsToTry, walk
from vim_env.analysis.lie_words import sentence, who_gains
from vim_env.analysis.spending import (
    SpendingCompared,
    declares,
    share_of_episodes,
    what_it_brings,
)
from vim_env.base.arrays import Floats
from vim_env.base.wording import told_apart


def describe_advertisers_lie(
    problem: Problem, types: Floats, first_report: Floats, gain: float
) -> str:
    """Describe the best play after `first_report`, which has this `gain` at these true `types`."""
    scenario = problem.space.scenario
    seat = problem.space.seats[0]
    bidder = scenario.bidders[seat]
    least = 1e-6 * gain
    truth = _play(problem, types, types[[seat]], None, least)
    lie = _play(problem, types, first_report, ReportsToTry(np.empty((0, 1, 1)), True), least)

    sentences = [who_gains(scenario, [seat], types, gain)]
    if first_report[0] != types[seat] and bidder.spending.private_limit:
        sentences.append(f"it {declares(bidder, first_report[0], types[seat])}")
    elif first_report[0] != types[seat]:
        told, true = told_apart(first_report[0], types[seat])
        sentences.append(f"before round 1 it reports θ = {told} in place of {true}")
    if lie.first_lie:
        sentences.append(f"it makes false bids, starting in round {lie.first_lie}")
    compared = SpendingCompared(truth.spending, lie.spending)
    sentences.append(f"it {what_it_brings([bidder], compared)}")
    if truth.spending.broken:
        sentences.append(f"the truth breaks a limit in {share_of_episodes(truth.spending.broken)}")
    return " ".join(map(sentence, sentences))


def _play(
    problem: Problem, types: Floats, first_report: Floats, lies: ReportsToTry | None, least: float
) -> Play:
    theta = types[None, problem.space.seats]
    questions = Questions(problem, types[None], first_report[None])
    found = walk(questions, np.zeros(1, np.int64), theta, lies, 1)
    return TotalsProblem(questions, found, theta, lies is not None).play(least)
