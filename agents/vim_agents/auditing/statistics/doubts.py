"""When a search that proved no gain is too weak to count as a pass. Each doubt is a clause."""

from collections.abc import Iterator
from typing import NamedTuple

from vim_agents.adversaries.arena import SearchQuality
from vim_agents.auditing.bidder_results import AdversaryResult
from vim_env.analysis.thresholds import (
    FEWEST_CHANGES,
    LEAST_CONTROL_SHARE,
    LUCK_STANDARD_ERRORS,
    PRECISION_OF_TYPICAL_VALUE,
    PRECISION_OF_UTILITY,
    PRECISION_OF_VALUE_WON,
    RARE_DRAWS_MARGIN,
)
from vim_env.base.wording import written
from vim_env.model.scenario import Scenario


class Stake(NamedTuple):
    """What the seats have in the baseline, and how precise a pass must therefore be."""

    utility: float
    precision: float

    @classmethod
    def of(cls, scenario: Scenario, utility: float, value_won: float) -> "Stake":
        precision = max(
            PRECISION_OF_UTILITY * abs(utility), PRECISION_OF_VALUE_WON * abs(value_won)
        )
        if not value_won:  # It never wins.
            floor = PRECISION_OF_TYPICAL_VALUE * scenario.typical_value * scenario.horizon
            precision = max(precision, floor)
        return cls(utility, precision)


class Limit(NamedTuple):
    precision: float
    tolerance: float

    def is_passed_by(self, amount: float) -> bool:
        return amount > self.precision + self.tolerance

    def __str__(self) -> str:
        return f"which is more than the {written(self.precision, 2)} that a pass allows"


class Control(NamedTuple):
    searcher: str
    rounds: int  # that the planted lie takes
    share: float  # of its bonus that was found


def control_doubts(control: Control) -> Iterator[str]:
    searcher, rounds, share = control
    if share < LEAST_CONTROL_SHARE:
        lie = f"a lie that takes {rounds} rounds to set up" if rounds > 1 else "a lie"
        yield f"{searcher} found only {share:.0%} of a bonus that was planted for {lie}"


def rarity_doubts(
    name: str, result: AdversaryResult, seems_to_pay: bool, unseen: float, limit: Limit
) -> Iterator[str]:
    """`unseen` is by how much the mechanism's rare draws widened the interval."""
    if result.low > limit.tolerance:
        yield (
            f"{name} seems to gain, but in {result.changed_episodes} episodes alone, and a "
            f"violation needs {FEWEST_CHANGES}"
        )
    elif limit.is_passed_by(RARE_DRAWS_MARGIN * unseen) or result.low + unseen > limit.tolerance:
        yield (
            f"rare payments at the extremes of the mechanism's draws could move the gain of {name} "
            f"by {written(unseen)}, and no sample is large enough to meet them"
        )
    elif seems_to_pay:
        yield (
            f"{name} seems to gain {written(result.gain)}, but luck, or a loss too rare for "
            f"{result.episodes:,} episodes to meet, could account for that"
        )


def resolution_doubts(name: str, resolution: float, limit: Limit) -> Iterator[str]:
    if limit.is_passed_by(resolution):
        yield f"the test of {name} could miss a gain of {written(resolution)}, {limit}"


def quality_doubts(kind: str, quality: SearchQuality, spread: float, limit: Limit) -> Iterator[str]:
    """A test cannot show a lie that the search overlooked. `spread` is of one episode's gain."""
    if limit.is_passed_by(noise := LUCK_STANDARD_ERRORS * spread / quality.episodes**0.5):
        yield f"luck hid any gain under {written(noise)} from the {kind}'s search, {limit}"
    yield from loss_doubts(
        f"the {kind}'s last plan, which it expected to pay,", quality.shortfall, limit
    )


def loss_doubts(name: str, loss: float, limit: Limit) -> Iterator[str]:
    if limit.is_passed_by(loss):
        yield f"{name} did {written(loss)} worse than not deviating at all, {limit}"
