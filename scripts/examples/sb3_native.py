"""stable-baselines3 on the native VecEnv: a bidder learns to exploit a waived entry fee."""

from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

import vim_agents

env = vim_agents.make_vec_env("duel", mechanism="scaled-fee=0", num_envs=512)
env = VecMonitor(vim_agents.OffsetFromTruth(vim_agents.GainOverTwin(env)))

model = PPO("MlpPolicy", env, gamma=1.0, n_steps=16, batch_size=1024, n_epochs=4, seed=0)
model.learn(500_000)

gain, _ = evaluate_policy(model, env, n_eval_episodes=10_000)
print(f"gain over truth: {gain:.3f}")
