"""stable-baselines3 through SuperSuit: all bidders share a policy, and learn to shade their bids.

A truthful bidder earns exactly 0 in a first-price auction, so all utility is gain.
"""

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

import vim_agents
import vim_env

env = supersuit.pettingzoo_env_to_vec_env_v1(vim_env.parallel_env("duel", "first-price"))
env = supersuit.concat_vec_envs_v1(env, 16, base_class="stable_baselines3")
env.venv.reset(seed=0)  # PPO(seed=...) does not work through SuperSuit.

model = PPO("MlpPolicy", env, gamma=1.0, n_steps=128, batch_size=512, n_epochs=4)
model.learn(150_000)

against_truth = VecMonitor(vim_agents.make_vec_env("duel", "first-price"))
gain, _ = evaluate_policy(model, against_truth, n_eval_episodes=10_000)
print(f"gain over truth: {gain:.3f}")
