"""Utilities and revenue under learned policies, beside the truthful ones on the same episodes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vim_agents.auditing.setting import Setting
from vim_agents.training.results import BidderFigures, CurvePoint
from vim_env.analysis.simulate import CONFIDENCE
from vim_env.auction.examination import examine
from vim_env.auction.simulator import Simulator
from vim_env.base.arrays import Floats
from vim_env.policies.playout import play_out
from vim_env.policies.seating import seat_profile
from vim_env.probability import streams
from vim_env.probability.intervals import Estimate, Sample

# Sizes are in rounds times bidders, so that a crowd or a long horizon takes no longer.
RESULT_SIZE = 1_200_000
_BATCH_SIZE = 150_000  # More are quicker, and hold more episodes in memory.
_FEWEST_EPISODES = 256
_LABEL = 2**31  # Keeps these episodes apart from those of training.


class Figures(NamedTuple):
    bidders: list[BidderFigures]
    learners_utility: Estimate
    revenue: Estimate
    truthful_revenue: Estimate
    revenue_change: Estimate

    def as_point(self, steps: int) -> CurvePoint:
        learners = [each for each in self.bidders if each.learned]
        return CurvePoint(steps, self.learners_utility, self.revenue, learners)


class Meter:
    """Measures any policies on one set of episodes."""

    def __init__(self, setting: Setting, size: float) -> None:
        assert setting.built
        self._setting = setting
        self._mechanism = setting.built
        self._known = examine(setting.built)
        one_episode = len(setting.scenario.bidders) * min(setting.scenario.horizon, 10)
        count = max(int(size / one_episode), _FEWEST_EPISODES)
        keys = streams.first_keys(streams.root_key(setting.seed, _LABEL), 0, count)
        self._batches = np.array_split(keys, int(np.ceil(size / _BATCH_SIZE)))
        self._truthful_utility, self._truthful_revenue = self._play({})

    def simulator(self) -> Simulator:
        """Return a new one, so that no measurement depends on an earlier one."""
        setting = self._setting
        return Simulator(setting.scenario, self._mechanism, setting.monitoring, known=self._known)

    def __call__(self, policies: Mapping[int, Any]) -> Figures:
        utility, revenue = self._play(policies)
        bidders = [
            BidderFigures(seat, seat in policies, *map(_estimate, (own, truthful, own - truthful)))
            for seat, (own, truthful) in enumerate(
                zip(utility.T, self._truthful_utility.T, strict=True)
            )
        ]
        summed = utility[:, list(policies)].sum(axis=1)
        revenues = revenue, self._truthful_revenue, revenue - self._truthful_revenue
        return Figures(bidders, _estimate(summed), *map(_estimate, revenues))

    def _play(self, policies: Mapping[int, Any]) -> tuple[Floats, Floats]:
        """Return the utilities, (episodes, bidders), and the revenues."""
        simulator = self.simulator()
        profile = seat_profile(policies, simulator.scenario, self._setting.information)
        totals = [play_out(simulator, simulator.start(keys), profile) for keys in self._batches]
        utility = np.concatenate([each.utility for each in totals])
        return utility, np.concatenate([each.payment.sum(axis=1) for each in totals])


def _estimate(values: Floats) -> Estimate:
    return Sample(values).estimate(CONFIDENCE)
