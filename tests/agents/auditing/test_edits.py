import numpy as np
import pytest

from vim_agents.auditing.explanation.edits import CUTS, KEEP, RAISES, TRUTH, Edited
from vim_env.auction.observations import PRIVATE_SIZE, TRUTHFUL_ACTION
from vim_env.policies.deviations import Traits


class Shift:
    """Adds 0.25 to the truthful θ, takes 0.25 from e, and counts its steps."""

    seats, information, traits = (0,), "private", Traits(True, True)

    def start(self, count):
        return np.zeros((count, 1), np.float32)

    def act(self, observations, state):
        return observations[:, :, TRUTHFUL_ACTION] + np.float32([0.25, -0.25]), state + 1


def truthful_at_half(count):
    seen = np.zeros((count, 1, PRIVATE_SIZE), np.float32)
    seen[:, :, TRUTHFUL_ACTION] = 0.5
    return seen


@pytest.mark.parametrize(
    ("entry", "least", "expected"),
    [
        (KEEP, 0.0, [0.75, 0.25]),
        (TRUTH, 0.0, [0.5, 0.5]),
        (RAISES, 0.0, [0.75, 0.5]),
        (CUTS, 0.0, [0.5, 0.25]),
        (-1.0, 0.3, [-1, -1]),
        (KEEP, 0.3, [0.5, 0.25]),
        (RAISES, 0.3, [0.5, 0.5]),
    ],
)
def test_an_entry_keeps_its_part_of_the_lie(entry, least, expected):
    edited = Edited(Shift(), np.full((1, 2, 1, 2), entry), least)
    assert edited.act(truthful_at_half(1), edited.start(1))[0].tolist() == [[expected]]


def test_each_row_follows_its_own_edit_whose_last_step_stands_for_all_later_ones():
    edits = np.array([[0.0, 0.25], [-0.5, -1.0]])[:, :, None, None].repeat(2, axis=3)
    edited, told = Edited(Shift(), edits), []
    state = edited.start(2)
    for _ in range(3):
        actions, state = edited.act(truthful_at_half(2), state)
        told.append(actions[:, 0, 0].tolist())
    assert told == [[0, -0.5], [0.25, -1], [0.25, -1]]
    assert state[:, 2].tolist() == [3, 3]
