"""Adversaries, training and the audit. torch and stable-baselines3 load with this package."""

from vim_agents.auditing.audit import audit, replay
from vim_agents.learning.vec_env import make_vec_env
