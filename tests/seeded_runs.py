"""All that a seeded environment returns. Any release can run this file."""

import numpy as np

import vim_env


def seeded_run(scenario, mechanism):
    """Play 150 steps, with lies in half of them. Return a row for each step and bidder.

    A row has a weighted sum of the observation, the reward and the ending.
    """
    env = vim_env.parallel_env(scenario=scenario, mechanism=mechanism, information="full")
    random, rows = np.random.default_rng(0), []
    env.reset(seed=7)
    for _ in range(150):
        actions = {agent: env.truthful_action(agent) for agent in env.agents}
        if random.random() < 0.5:
            actions["bidder_0"] = random.uniform(-1, 1, 2).astype(np.float32)
        seen, rewards, ended, _, _ = env.step(actions)
        for agent in actions:
            weights = np.linspace(1, 2, len(seen[agent]))
            rows.append([seen[agent] @ weights, rewards[agent], ended[agent]])
        if not env.agents:
            env.reset()
    return np.array(rows)
