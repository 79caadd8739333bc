"""Networks, PPO, and the stable-baselines3 views of the auction."""
