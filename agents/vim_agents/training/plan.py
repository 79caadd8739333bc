"""What a training run is asked to do, and how its steps are divided into turns and updates.

A step is one action that a learner tries and learns from. The bidders who learn take turns, and a
turn depends on nothing but the seed, the step at which it starts and the learners' saved arrays.
So a run that resumes from a checkpoint ends as an unbroken one does.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from vim_agents.adversaries.game import Game
from vim_agents.adversaries.ppo.one_step import Sizes
from vim_agents.adversaries.ppo.whole_episodes import ROLLOUT
from vim_agents.adversaries.rollouts import round_steps

LEARNERS = ("one", "shared", "separate")
BLOCK = 8192  # A run's steps, and a turn's, are rounded up to a multiple of this.
CURVE_POINTS = 64

_TURN_HORIZONS = 2  # Episodes start afresh in each turn, so it must outlast most of them.
_FEWEST_TURNS = 4
_MOST_AUCTIONS = 1024  # at a time, for the learner over whole episodes
_ROUNDS_FOR_A_STEP = 130  # that may be simulated to judge an action, as in a standard audit


@dataclass(frozen=True)
class TrainingPlan:
    """All that decides a run's result, the scenario and the number of steps aside."""

    mechanism: str
    learners: str
    bidder: int
    seed: int
    information: str
    monitoring: bool


class Pace(NamedTuple):
    """The steps of each bidder that learns: in all, in a turn, and in an update."""

    total: int
    turn: int
    sizes: Sizes  # for the learner of one step
    auctions: int  # for the learner over whole episodes

    @classmethod
    def of(cls, steps: int, game: Game, is_self_play: bool) -> "Pace":
        """A short run has small updates, so that it still has one for each point of its curve."""
        total = _in_blocks(steps)
        horizon = game.scenario.horizon
        largest = total // CURVE_POINTS
        episodes = _ROUNDS_FOR_A_STEP * total / (2.5 * horizon * round_steps(game.simulator))
        sizes = Sizes.of(game, episodes)
        if is_self_play:  # Every future costs all the bidders' networks, to the episode's end.
            sizes = Sizes(512, min(sizes.opening_futures, 2), 1024, min(sizes.round_futures, 2))
        sizes = sizes._replace(
            openings=min(sizes.openings, _power_of_two(largest // 2)),
            rounds=min(sizes.rounds, _power_of_two(largest)),
        )
        auctions = min(_MOST_AUCTIONS, _power_of_two(largest // ROLLOUT))
        turn = _in_blocks(_TURN_HORIZONS * horizon * sizes.rounds)
        if game.has_past:  # Three blocks hold a whole number of updates over whole episodes.
            turn = 3 * _in_blocks(turn / 3)
        return cls(total, min(turn, _in_blocks(total / _FEWEST_TURNS)), sizes, auctions)


def _in_blocks(steps: float) -> int:
    return math.ceil(steps / BLOCK) * BLOCK


def _power_of_two(at_most: int) -> int:
    return 1 << (at_most.bit_length() - 1)
