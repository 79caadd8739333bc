"""The `ppo` adversary: its two learners, their training environments and their policies."""
