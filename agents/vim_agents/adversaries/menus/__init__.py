"""What the planner and whole-episode PPO share: moves to choose from, and what to choose by."""
