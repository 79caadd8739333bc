"""The names under which the built-in adversaries appear in results."""

PPO = "ppo"
SCRIPTED = "scripted"
PLANNER = "planner"

BUILT_IN = (PPO, SCRIPTED, PLANNER)
