"""Examine a mechanism: play a few short episodes with odd reports, to see what may be assumed.

The guard tests each of these first steps by putting it again in other ways. Reports begin in the
middle of their ranges and then spread to the ends, which moves any hidden record of extremes.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vim_env.auction.actions import decode
from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Simulator
from vim_env.base.errors import MechanismError, UnsoundError
from vim_env.mechanisms.guard.known import Known
from vim_env.mechanisms.interface import Mechanism
from vim_env.probability import streams

_EPISODES = 64
_SPREADS = (0.3, 0.3, 0.6, 1.0, 1.5, 1.5, 0.6)
"""How far the actions of each step reach. Those past 1 are clipped to the ends of the range."""


def examine(mechanism: Mechanism, seats: Sequence[int] = ()) -> Known:
    """Return the claims that it bears out. That on first reports is about those of the `seats`."""
    on_trial = Known(True, True, bool(seats), True, True)
    simulator = Simulator(mechanism.scenario, mechanism, known=on_trial)
    usual = transcript(simulator)
    if seats:
        other = transcript(simulator, seats)
        simulator.known.ignores_first_reports = len(usual) == len(other) and all(
            np.array_equal(*pair, equal_nan=True) for pair in zip(usual, other, strict=True)
        )
    return simulator.known


def transcript(simulator: Simulator, other_openers: Sequence[int] = ()) -> list[np.ndarray]:
    """Return the mechanism's answers to the examination, which is the same each time.

    It ends early at a report that the mechanism cannot take, since a real run may never make one.
    """
    answers: list[np.ndarray] = []
    try:
        for episodes in _steps(simulator, list(other_openers)):
            parts = episodes.terms, episodes.owed, episodes.memory, episodes.winner, episodes.paid
            answers += [each.copy() for each in parts]
    except UnsoundError:
        raise
    except MechanismError:
        pass
    return answers


def _steps(simulator: Simulator, other_openers: list[int]) -> Iterator[Episodes]:
    episodes = simulator.start(streams.first_keys(streams.root_key(0), 0, _EPISODES))
    random, everyone = np.random.default_rng(0), np.arange(simulator.bidders)
    for step, spread in enumerate(_SPREADS):
        actions = spread * random.uniform(-1, 1, (_EPISODES, simulator.bidders, 2)).astype(
            np.float32
        )
        if step == 0:
            actions[:, other_openers] *= -4
        simulator.step(episodes, decode(simulator, episodes, everyone, actions))
        yield episodes
