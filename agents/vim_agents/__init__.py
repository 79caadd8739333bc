"""Adversaries, training and the audit. torch and stable-baselines3 load with this package."""

from vim_agents import testing
from vim_agents.adversaries.arena import Adversary
from vim_agents.adversaries.ppo import PPOAdversary
from vim_agents.auditing.audit import audit, replay
from vim_agents.auditing.folder import load_audit
from vim_agents.learning.frozen import load_policy
from vim_agents.learning.vec_env import GainOverTwin, OffsetFromTruth, make_vec_env
from vim_agents.sweeping.sweep import sweep
from vim_agents.training.train import train

__all__ = [
    "Adversary",
    "GainOverTwin",
    "OffsetFromTruth",
    "PPOAdversary",
    "audit",
    "load_audit",
    "load_policy",
    "make_vec_env",
    "replay",
    "sweep",
    "testing",
    "train",
]
