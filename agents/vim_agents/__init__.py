"""Adversaries, training and the audit.

torch and stable-baselines3 take seconds to load, so each name is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # "as" tells a type checker that the name is public.
    from vim_agents import testing as testing
    from vim_agents.adversaries.arena import Adversary as Adversary
    from vim_agents.adversaries.ppo.adversary import PPOAdversary as PPOAdversary
    from vim_agents.auditing.audit import audit as audit
    from vim_agents.auditing.audit import replay as replay
    from vim_agents.auditing.report.folder import load_audit as load_audit
    from vim_agents.comparing.compare import compare as compare
    from vim_agents.learning.vec_env import DiscreteReports as DiscreteReports
    from vim_agents.learning.vec_env import GainOverTwin as GainOverTwin
    from vim_agents.learning.vec_env import OffsetFromTruth as OffsetFromTruth
    from vim_agents.learning.vec_env import make_vec_env as make_vec_env
    from vim_agents.saved_policies.frozen import load_policy as load_policy
    from vim_agents.sweeping.sweep import sweep as sweep
    from vim_agents.training.train import train as train

_MODULES = {
    "Adversary": "adversaries.arena",
    "DiscreteReports": "learning.vec_env",
    "GainOverTwin": "learning.vec_env",
    "OffsetFromTruth": "learning.vec_env",
    "PPOAdversary": "adversaries.ppo.adversary",
    "audit": "auditing.audit",
    "compare": "comparing.compare",
    "load_audit": "auditing.report.folder",
    "load_policy": "saved_policies.frozen",
    "make_vec_env": "learning.vec_env",
    "replay": "auditing.audit",
    "sweep": "sweeping.sweep",
    "testing": "testing",
    "train": "training.train",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_MODULES[name]}")
    return module if name == _MODULES[name] else getattr(module, name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
