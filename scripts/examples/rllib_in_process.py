"""RLlib's wrapper, checker and env runner, in this process. Ray itself is not started."""

from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments
from ray.tune.registry import register_env

import vim_env

register_env("auction", lambda _: ParallelPettingZooEnv(vim_env.parallel_env("duel")))
check_multiagent_environments(ParallelPettingZooEnv(vim_env.parallel_env("duel")))

config = (
    PPOConfig()
    # The checker would reset every copy with one seed, and they would all play the same episodes.
    .environment("auction", disable_env_checking=True)
    .env_runners(num_envs_per_env_runner=4)
    .training(gamma=1.0)
    .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
)
episodes = MultiAgentEnvRunner(config=config).sample(num_episodes=20)

types = {float(episode.get_observations(0)["bidder_0"][1]) for episode in episodes}
print(f"sampled {len(episodes)} episodes, with {len(types)} different types")
