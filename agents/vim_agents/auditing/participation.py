"""Individual rationality by itself, with no search for lies."""

from vim_agents.auditing.baseline import Baseline
from vim_agents.auditing.jobs import steady
from vim_agents.auditing.setting import Setting
from vim_agents.auditing.summary import losing_type
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import bidders_to_try
from vim_env.model.loading import ScenarioLike, load_scenario


def losing_types(
    scenario: ScenarioLike,
    mechanism: MechanismLike,
    budget: str | int,
    seed: int,
    bidder: int | None,
    tolerance: float | None,
    monitoring: bool,
) -> list[str]:
    """Return a sentence for each bidder that has a type which is shown to lose by taking part."""
    market = load_scenario(scenario)
    bidders, losers = bidders_to_try(market, mechanism, bidder), []
    setting = Setting.checked(
        market, mechanism, budget, seed, "full", monitoring, tolerance, {}, len(bidders)
    )
    with steady(setting.seed):
        for each in bidders:
            weakest = Baseline(setting, setting.pilot((each,))[0])(lambda *_: None).weakest_type
            if weakest and weakest.high < -setting.tolerance:
                losers.append(
                    losing_type(market.label(each), weakest, market.bidders[each].has_type)
                )
    return losers
