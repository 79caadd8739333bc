"""What a new algorithm has to beat: `train` and a plain SB3 script, beside the exact best gain.

Bidder 0 learns with full information against truthful rivals. The plain script is PPO at
stable-baselines3's defaults on the public environment, but for gamma = 1 and a batched rollout.
"""

import tempfile
from statistics import median
from typing import Any

from runs import options, print_table, run_all

import vim_env

SEEDS = 3
STEPS = 2_000_000
PAIRS = [
    ("static", "first-price"),
    ("fresh", "first-price"),
    ("positions", "gsp"),
    ("duel", "scaled-fee=0"),
    ("duel", "scaled-fee=0.8"),
    ("duel", "index-price"),
    ("trio", "scaled-price=0.7"),
    ("trio", "greedy"),
]


def exact_gain(scenario: str, mechanism: str) -> dict[str, Any]:
    return {"gain": vim_env.check(scenario, mechanism, bidder=0).bidders[0].gain}


def with_train(scenario: str, mechanism: str, seed: int) -> dict[str, Any]:
    import vim_agents

    with tempfile.TemporaryDirectory() as folder:
        result = vim_agents.train(
            scenario, mechanism, out=folder, steps=STEPS, information="full", seed=seed
        )
    return {"gain": result.bidders[0].gain.mean}


def with_plain_ppo(scenario: str, mechanism: str, seed: int) -> dict[str, Any]:
    from stable_baselines3 import PPO

    import vim_agents
    from vim_agents.auditing.setting import Setting
    from vim_agents.learning.sb3 import repeatable
    from vim_agents.training.evaluation import RESULT_SIZE, Meter

    with repeatable():
        env = vim_agents.make_vec_env(
            scenario, mechanism, num_envs=512, seed=seed, information="full"
        )
        model = PPO("MlpPolicy", env, gamma=1.0, n_steps=32, batch_size=2048, seed=seed)
        model.learn(STEPS)
        market = vim_env.load_scenario(scenario)
        setting = Setting.checked(market, mechanism, "quick", seed, "full", False, None, {}, 1)
        return {"gain": Meter(setting, RESULT_SIZE)({0: model}).bidders[0].gain.mean}


def main() -> None:
    given = options(__doc__)
    jobs = [(*pair, seed) for seed in range(SEEDS) for pair in PAIRS]
    exact = run_all(exact_gain, PAIRS, given)
    learners = [run_all(work, jobs, given) for work in (with_train, with_plain_ppo)]
    rows = []
    for pair, best in exact.items():
        row = [f"`{pair[0]}`", f"`{pair[1]}`", f"{best['gain']:.3g}"]
        for results in learners:
            runs = [run for job, run in results.items() if job[:2] == pair]
            row.append(", ".join(f"{run['gain']:.3g}" for run in runs))
            row.append(f"{median(run['seconds'] for run in runs):.0f} s" if runs else "")
        rows.append(row)
    print_table(
        ["Scenario", "Mechanism", "Best gain", "`train`", "Time", "Plain SB3", "Time"], rows
    )
    print(f"Each run has {STEPS:,} steps. Gains are by seed, and times are medians.")


if __name__ == "__main__":
    main()
