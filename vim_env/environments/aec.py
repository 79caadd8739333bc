"""The auction in PettingZoo's turn-by-turn (AEC) form. No bidder sees an earlier turn's report."""

import sys
import traceback
import warnings
from typing import Any

from pettingzoo import AECEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from vim_env.auction.actions import require_actions
from vim_env.environments.parallel import AuctionEnv
from vim_env.environments.view import copy_attributes

_TIANSHOU_WRAPPER = "tianshou.env.pettingzoo_env"


def _warn_if_tianshou_is_wrapping() -> None:
    """Its wrapper resets the environment as it is made, and so shows on the call stack."""
    if _TIANSHOU_WRAPPER not in sys.modules:
        return
    for level, (frame, _) in enumerate(traceback.walk_stack(sys._getframe()), start=1):
        if (frame.f_globals.get("__name__"), frame.f_code.co_name) == (
            _TIANSHOU_WRAPPER,
            "__init__",
        ):
            warnings.warn(
                "Tianshou's PettingZooEnv credits a bidder only with what its own turn pays, but "
                "a round pays at the last bidder's turn, so the others would learn from no reward "
                'and no ending. Train one seat with gymnasium.make("vim_env/Bidder-v0", '
                "bidder=..., rivals=...).",
                stacklevel=level + 1,
            )


class _Turns(parallel_to_aec_wrapper):
    def __init__(self, auction: AuctionEnv) -> None:
        super().__init__(auction)
        self.scenario = auction.scenario
        self.truthful_action = auction.truthful_action
        self.encode_report = auction.encode_report

    def __reduce__(self) -> tuple[Any, ...]:
        return _Turns, (self.env,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Turns":
        return copy_attributes(self, memo)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        if len(self.possible_agents) > 1:
            _warn_if_tianshou_is_wrapping()
        super().reset(seed, options)

    def step(self, action: Any) -> None:
        """Refuse a bad action in its own turn, and not at the end of the round."""
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            action = require_actions(action, (2,), agent).copy()
        super().step(action)


class _InOrder(OrderEnforcingWrapper):
    """PettingZoo's wrappers pass on the reading of an attribute, but not the setting of one."""

    @property
    def max_cycles(self) -> int | None:
        return self.unwrapped.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int | None) -> None:
        self.unwrapped.max_cycles = steps

    def __str__(self) -> str:
        return str(self.env)


def env(*arguments: Any, **options: Any) -> AECEnv:
    """Return the auction in PettingZoo's turn-by-turn (AEC) form.

    Args:
        *arguments: As for `parallel_env`.
        **options: As for `parallel_env`.

    Returns:
        An environment in which the bidders report in turn. The last turn plays the round.

    Raises:
        InputError: An argument is wrong.

    Example:
        >>> turns = env("duel")
        >>> turns.reset(seed=0)
        >>> turns.step(turns.truthful_action("bidder_0"))
        >>> turns.agent_selection
        'bidder_1'
    """
    return _InOrder(_Turns(AuctionEnv(*arguments, **options)))
