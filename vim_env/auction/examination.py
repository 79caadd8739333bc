"""Examine a mechanism: play a few short episodes with odd reports, to see what may be assumed.

The guard tests each of these first steps by putting it again in other ways. Reports begin in the
middle of their ranges and then spread to the ends, which moves any hidden record of extremes.
"""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from vim_env.auction.actions import decode
from vim_env.auction.simulator import Simulator
from vim_env.base.errors import MechanismError, UnsoundError
from vim_env.mechanisms.guard.known import FIRST_REPORTS, KnownBehaviour
from vim_env.mechanisms.interface import Mechanism
from vim_env.probability import streams

_EPISODES = 64
_SPREADS = (0.3, 0.3, 0.6, 1.0, 1.5, 1.5, 0.6)
"""How far the actions of each step reach. Those past 1 are clipped to the ends of the range."""


def examine(mechanism: Mechanism, seats: Sequence[int] = ()) -> KnownBehaviour:
    """Probe the mechanism, and record which inputs it uses.

    Dependence on first reports is tested only for the bidders in `seats`. With no seats, the
    mechanism is assumed to depend on them.
    """
    simulator = Simulator(mechanism.scenario, mechanism, known=KnownBehaviour(is_examined=True))
    usual = _answers(simulator, [])
    alike = False
    if seats:
        pairs = zip_longest(usual, _answers(simulator, list(seats)), fillvalue=np.empty(0))
        alike = all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
    return simulator.known.after(set() if alike else {FIRST_REPORTS})


def _answers(simulator: Simulator, other_openers: list[int]) -> list[np.ndarray]:
    """Return all that the mechanism answers, when the `other_openers` change their first reports.

    The episodes end early at a report that the mechanism refuses. That is no error, since a real
    run may never make such a report.
    """
    episodes = simulator.start(streams.first_keys(streams.root_key(0), 0, _EPISODES))
    random = np.random.default_rng(0)
    everyone = np.arange(simulator.bidders)
    answers = []
    for step, spread in enumerate(_SPREADS):
        actions = spread * random.uniform(-1, 1, (_EPISODES, len(everyone), 2)).astype(np.float32)
        actions[:, other_openers] *= 1 if step else -4
        try:
            simulator.step(episodes, decode(simulator, episodes, everyone, actions))
        except UnsoundError:
            raise
        except MechanismError:
            break
        parts = episodes.terms, episodes.owed, episodes.memory, episodes.shares, episodes.paid
        answers += [each.copy() for each in parts]
    return answers
