"""Individual rationality by itself, with no search for lies."""

from typing import NamedTuple

from vim_agents.auditing.pipeline.baseline import Baseline
from vim_agents.auditing.pipeline.parts import single_threaded
from vim_agents.auditing.setting import Setting
from vim_env.analysis.by_type import WeakestType
from vim_env.analysis.tolerances import ToleranceLike
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import bidders_to_try
from vim_env.model.scenario import Scenario


class Participation(NamedTuple):
    bidder: int
    type: WeakestType
    loses: bool  # Its whole interval is below −tolerance.
    precision: float
    is_unclear: bool  # Only a part of it is, but by more than the precision.


def weakest_types(
    scenario: Scenario,
    mechanism: MechanismLike,
    budget: str | int,
    seed: int,
    bidder: int | None,
    tolerance: ToleranceLike,
    monitoring: bool,
) -> list[Participation]:
    """Return each bidder's type with the lowest truthful utility."""
    bidders = bidders_to_try(scenario, mechanism, bidder)
    found = []
    setting = Setting.checked(
        scenario, mechanism, budget, seed, "full", monitoring, tolerance, {}, len(bidders)
    )
    with single_threaded(setting.seed):
        for each in bidders:
            target, _ = setting.pilot((each,))
            own = setting.for_seats(target)
            figures = Baseline(own, target, precision=True)(lambda *_: None)
            weakest = figures.weakest_type
            precision = figures.stake.precision
            assert weakest is not None  # Only a ring has none.
            loses = weakest.stays_away(own.tolerance.amount)
            is_unclear = not loses and weakest.low < -own.tolerance.amount - precision
            found.append(Participation(each, weakest, loses, precision, is_unclear))
    return found
