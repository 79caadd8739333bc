"""Train bidders with PPO, alone or all at once, with checkpoints."""
