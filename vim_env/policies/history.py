"""What a bidder remembers of its episode: the round's number, and its reports, wins and payments.

A record is worked out from the bidder's own observations and actions alone, so it can show nothing
that the bidder may not know. Keep one row for each episode: `show` it beside each observation, and
`advance` it with each action.
"""

import numpy as np

from vim_env.auction.observations import (
    PAID,
    PHASE,
    PRIVATE_SIZE,
    RIVAL_SIZE,
    THETA,
    TRUE_EXPERIENCE,
    VALUE,
    WON,
)
from vim_env.base.arrays import Floats32
from vim_env.base.jit import allocating_kernel, inline_kernel

# The columns of a record, and of what is shown of it. LAST to MEAN are each two wide, for the two
# numbers of an action, and cover the rounds but not the first report.
ROUND, WINS, STREAK, SPENT = range(4)  # A streak counts wins in a row, or losses below 0.
LAST, HIGHEST, LOWEST, MEAN = range(4, 12, 2)
RUN, LONGEST_RUN, LONGEST_RUN_THETA = range(12, 15)  # Rounds in a row with one report.
LIED_IN_E, RIVAL_LAST, RIVAL_HIGHEST = range(15, 18)  # The best rival's value, if it is seen.
HISTORY_SIZE = 18

HALF_COUNT = 8.0
"""A count c is shown as c / (|c| + 8), and so is the money spent, in typical values."""


def new_records(count: int) -> Floats32:
    return np.zeros((count, HISTORY_SIZE), np.float32)


@inline_kernel
def _add_outcome(records: Floats32, observations: Floats32, row: int) -> None:
    """Count the last round's win or loss and its payment, which the observation brings."""
    if records[row, ROUND] > 1:
        won = observations[row, WON] > 0
        paid = observations[row, PAID]
        streak = records[row, STREAK]
        records[row, WINS] += won
        records[row, STREAK] = max(streak, 0) + 1 if won else min(streak, 0) - 1
        records[row, SPENT] += paid / max(1 - abs(paid), 1e-6)


@allocating_kernel
def show(records: Floats32, observations: Floats32) -> Floats32:
    """Return the history, (n, HISTORY_SIZE) from −1 to 1, that goes with these observations."""
    shown = records.copy()
    for row in range(len(shown)):
        if observations[row, PHASE] > 0:
            shown[row] = 0
        _add_outcome(shown, observations, row)
        for column in (ROUND, WINS, STREAK, SPENT, RUN, LONGEST_RUN):
            shown[row, column] /= abs(shown[row, column]) + HALF_COUNT
    return shown


@allocating_kernel
def advance(records: Floats32, observations: Floats32, actions: Floats32) -> Floats32:
    """Return the records after these actions. A first report starts its row afresh.

    The observations are private or full ones, with nothing after them.
    """
    after = records.copy()
    for row in range(len(after)):
        if observations[row, PHASE] > 0:
            after[row] = 0
            after[row, ROUND] = 1
            continue
        _add_outcome(after, observations, row)
        number = after[row, ROUND]
        lied_in_e = actions[row, 1] != observations[row, TRUE_EXPERIENCE]
        repeated = number > 1 and lied_in_e == after[row, LIED_IN_E]
        for part in range(2):
            action = min(max(actions[row, part], np.float32(-1)), np.float32(1))
            repeated &= action == after[row, LAST + part] or (part == 1 and not lied_in_e)
            after[row, LAST + part] = action
            if number == 1 or action > after[row, HIGHEST + part]:
                after[row, HIGHEST + part] = action
            if number == 1 or action < after[row, LOWEST + part]:
                after[row, LOWEST + part] = action
            after[row, MEAN + part] += (action - after[row, MEAN + part]) / number
        after[row, RUN] = after[row, RUN] + 1 if repeated else 1
        if after[row, RUN] > after[row, LONGEST_RUN]:
            after[row, LONGEST_RUN] = after[row, RUN]
            after[row, LONGEST_RUN_THETA] = after[row, LAST]
        rival = np.float32(0)
        for column in range(PRIVATE_SIZE + VALUE - THETA, observations.shape[1], RIVAL_SIZE):
            rival = max(rival, observations[row, column])
        after[row, RIVAL_LAST] = rival
        after[row, RIVAL_HIGHEST] = max(after[row, RIVAL_HIGHEST], rival)
        after[row, LIED_IN_E] = lied_in_e
        after[row, ROUND] = number + 1
    return after
