"""Shorten a sequence of bids on which two auctions differ, and put it in words.

Stretches of rounds are dropped, from long to short, for as long as the two still differ: delta
debugging, in its simplest form. Before and after that, the bids are made plainer to read.
"""

import itertools

import numpy as np

from vim_agents.equivalence.referee import Difference, Referee, ReportSequence
from vim_env.analysis.lie_words import rounds_in_words
from vim_env.base.arrays import Floats
from vim_env.mechanisms.rules.one_auction import Answer
from vim_env.model.scenario import Scenario

_MOST_STEPS = 8000  # to play in all. More would shorten a long sequence further, and take longer.
_MOST_LINES = 40


def shortened(referee: Referee, found: Difference) -> Difference:
    limit = referee.played + _MOST_STEPS
    scenario = referee.simulator.scenario

    def keeps(sequence: ReportSequence) -> bool:
        nonlocal found
        other = referee.replay(sequence) if referee.played < limit else None
        found = other or found
        return other is not None

    for held in -1, 1:  # The same bids in every round but the last.
        if found.steps > 3:
            keeps(found.sequence.with_steps(np.r_[0, [held] * (found.steps - 2), -1]))
    size = found.steps
    while size := size // 2:
        start = 1
        while start + size < found.steps and referee.played < limit:
            if not keeps(found.sequence.with_steps(np.r_[:start, start + size : found.steps])):
                start += size
    for digits in range(1, 4):
        decimals = digits - int(np.ceil(np.log10(np.abs(scenario.highest_report).max() or 1.0)))
        theta = found.sequence.theta.round(decimals).clip(
            scenario.lowest_report, scenario.highest_report
        )
        if keeps(found.sequence._replace(theta=theta)):
            break
    return found


def in_words(found: Difference, name: str, scenario: Scenario) -> str:
    """Bids are written in full, as a difference may lie in their last digit."""
    sequence = found.sequence
    last = found.steps - 1
    lines = [f"first reports: {_listed(sequence.theta[0])}"] if scenario.has_type.any() else []
    lines += [] if last == 0 or not found.expected[0][1].any() else [_answer(0, found.expected[0])]
    texts = []
    for step in range(1, last + 1):
        texts.append(f"bids {_listed(found.bids[step])}")
        if scenario.has_type.any() and not np.array_equal(found.bids[step], sequence.theta[step]):
            texts[-1] += (
                f" (θ {_listed(sequence.theta[step])}, e {sequence.experience[step].tolist()})"
            )
        texts[-1] += f"; {_answer(step, found.expected[step])}" if step < last else ""
    number = 1
    for text, run in itertools.groupby(texts):
        length = len(list(run))
        when = rounds_in_words(range(number, number + length), False).removeprefix("in ")
        lines.append(f"{when}: {text}")
        number += length
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["…"]
    real = found.found if isinstance(found.found, str) else _answer(last, found.found)
    where = f"round {last}" if last else "its entry fees"
    return "\n".join(
        [
            f"The auction differs from {name} in {where}. The shortest such bids that were found:",
            *(f"  {line}" for line in lines),
            f"The mechanism: {_answer(last, found.expected[last])}",
            f"The auction:   {real}",
        ]
    )


def _answer(step: int, answer: Answer) -> str:
    winner = answer[0]
    amounts = _listed(np.array([float(f"{x:.12g}") for x in answer[1]]))
    if not step:
        return f"fees {amounts}"
    if isinstance(winner, np.ndarray):
        return f"shares {_listed(winner)}, payments {amounts}"
    return f"{f'bidder {winner}' if winner >= 0 else 'nobody'} wins, payments {amounts}"


def _listed(numbers: Floats) -> str:
    return str((numbers + 0.0).tolist())
