"""A fingerprint of all that a seeded environment returns. It uses released names alone."""

import hashlib

import numpy as np

import vim_env


def fingerprint(scenario, mechanism):
    """Play 150 steps, with lies in half of them, and hash every observation, reward and ending."""
    env = vim_env.parallel_env(scenario=scenario, mechanism=mechanism, information="full")
    random, digest = np.random.default_rng(0), hashlib.sha256()
    # The last bit of exp and log differs among processors, and the other scenarios call them.
    precision = np.float64 if scenario in ("static", "duel", "market") else np.float32
    env.reset(seed=7)
    for _ in range(150):
        actions = {agent: env.truthful_action(agent) for agent in env.agents}
        if random.random() < 0.5:
            actions["bidder_0"] = random.uniform(-1, 1, 2).astype(np.float32)
        seen, rewards, ended, _, _ = env.step(actions)
        for agent in actions:
            digest.update(seen[agent].tobytes())
            digest.update(np.array([rewards[agent], ended[agent]], precision).tobytes())
        if not env.agents:
            env.reset()
    return digest.hexdigest()[:16]
