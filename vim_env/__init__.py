"""The Virtual Index Mechanism, exact, as a multi-agent environment."""

from vim_env.errors import InputError, MechanismError
from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.curves import Curve
from vim_env.model.loading import load_scenario
from vim_env.model.scenario import Scenario

__all__ = ["Bidder", "Chain", "Curve", "InputError", "MechanismError", "Scenario", "load_scenario"]
