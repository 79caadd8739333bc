"""The auction in PettingZoo's turn-by-turn (AEC) form. No bidder sees an earlier turn's report."""

from typing import Any

from pettingzoo import AECEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from vim_env.auction.actions import require_actions
from vim_env.environments.parallel import AuctionEnv


class _Turns(parallel_to_aec_wrapper):
    def __init__(self, auction: AuctionEnv) -> None:
        super().__init__(auction)
        self.scenario = auction.scenario
        self.truthful_action, self.encode_report = auction.truthful_action, auction.encode_report

    def __reduce__(self) -> tuple[Any, ...]:
        return _Turns, (self.env,)

    def step(self, action: Any) -> None:
        """Refuse a bad action in its own turn, and not at the end of the round."""
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            action = require_actions(action, (2,), agent).copy()
        super().step(action)


def env(*arguments: Any, **options: Any) -> AECEnv:
    """Return the AEC form of `parallel_env`, which takes the same arguments."""
    return OrderEnforcingWrapper(_Turns(AuctionEnv(*arguments, **options)))
