"""The test of frozen policies on fresh episodes, and the verdict that follows from it."""

from dataclasses import dataclass, field

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.gauge import Gauge, compare
from vim_agents.auditing.results import AdversaryResult
from vim_env.analysis import verdicts
from vim_env.auction.episodes import Episodes
from vim_env.auction.policies import SeatedPolicy
from vim_env.base.arrays import Floats
from vim_env.probability.intervals import Sample

CONFIDENCE = 0.999
FEWEST_EPISODES = 10_000  # Enough to meet an event that comes once in 1,000, all but surely.
FEWEST_CHANGES = 200
LEAST_CONTROL_SHARE = 0.5
LARGEST_BLUR = 0.02  # of welfare

_TYPE_BINS = 20
_COMMON_SHARE = 0.35  # of the test's budget goes to all finalists; the rest to the most promising.
_CLEAR_SCORE = 12.0  # standard errors on the episodes of the choice


@dataclass
class Finalist:
    kind: str
    policy: SeatedPolicy
    chosen_on: Sample
    curve: list[tuple[float, float]]
    gains: Sample = field(default_factory=Sample)
    changes: int = 0
    by_type: Floats = field(default_factory=lambda: np.zeros(_TYPE_BINS))
    """The summed gains in equal bins of the bidder's type."""

    @property
    def score(self) -> float:
        """The gain in standard errors, on the episodes of the choice."""
        if not self.chosen_on.standard_error:
            return np.inf if self.chosen_on.mean > 0 else -np.inf
        return self.chosen_on.mean / self.chosen_on.standard_error

    def result(self, tolerance: float, among: int, policy: object) -> AdversaryResult:
        estimate = self.gains.estimate(CONFIDENCE, among)
        proven = estimate.low > tolerance and self.changes >= FEWEST_CHANGES
        return AdversaryResult(
            self.kind, estimate.mean, estimate.low, estimate.high,
            self.gains.count, self.changes, proven, self.curve, policy,
        )  # fmt: skip


def run_trial(arena: Arena, finalists: list[Finalist]) -> float:
    """Test the finalists, and return the truthful utility.

    How long each is tested is settled by the episodes of the choice, never by its test gains.
    """
    prior = arena.scenario.bidders[arena.bidder].prior
    gauges, size = [Gauge(arena, each.policy) for each in finalists], min(arena.batch_size, 5000)

    def record(finalist: Finalist, episodes: Episodes, gains: Floats) -> None:
        types, ends = episodes.theta[:, arena.bidder], (prior.low, prior.high)
        finalist.by_type += np.histogram(types, _TYPE_BINS, ends, weights=gains)[0]
        finalist.gains.add(gains)
        finalist.changes += int(np.count_nonzero(np.abs(gains) > arena.rounding))

    truthful = Sample()
    while arena.progress < _COMMON_SHARE or truthful.count < FEWEST_EPISODES:
        episodes = arena.start(size)
        truthful.add(utility := arena.utility(episodes))
        for finalist, gains in zip(finalists, compare(gauges, episodes, utility), strict=True):
            record(finalist, episodes, gains)
    favourite, gauge = max(zip(finalists, gauges, strict=True), key=lambda pair: pair[0].score)
    while arena.progress < 1 and abs(favourite.score) < _CLEAR_SCORE:
        episodes = arena.start(size)
        record(favourite, episodes, compare([gauge], episodes)[0])
    return truthful.mean


def judge(
    results: list[AdversaryResult], control_share: float | None, tolerance: float, welfare: float
) -> tuple[str, list[str]]:
    """Return one bidder's verdict, and the reasons if it is inconclusive."""
    if any(result.violation for result in results):
        return verdicts.VIOLATION, []
    doubts, blur = [], LARGEST_BLUR * abs(welfare) + tolerance
    if control_share is not None and control_share < LEAST_CONTROL_SHARE:
        doubts.append(f"PPO found only {control_share:.0%} of a bonus that was planted for a lie")
    for result in results:
        if result.low > tolerance:
            doubts.append(
                f"the {result.kind} adversary seems to gain, but in {result.changed_episodes} "
                f"episodes alone, and a violation needs {FEWEST_CHANGES}"
            )
        if result.kind != "ppo" or control_share is None:
            continue
        if -result.gain > blur:
            doubts.append(f"PPO ended {-result.gain:.3g} below the truth, over 2% of welfare")
        if result.high - result.gain > blur:
            doubts.append(f"PPO's interval is ±{result.high - result.gain:.3g}, over 2% of welfare")
    return (verdicts.INCONCLUSIVE if doubts else verdicts.NO_VIOLATION_FOUND), doubts
