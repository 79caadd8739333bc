"""What each of PPO's two learners finds when it has PPO's whole `standard` budget to itself."""

from typing import Any

from flaws import HERE
from runs import options, print_table, run_all

import vim_env
from vim_agents import PPOAdversary
from vim_agents.auditing.pipeline.parts import single_threaded
from vim_agents.auditing.setting import Setting

LEARNERS = ("one step", "whole episodes")
FLAWS = [  # The scenario, the mechanism, the information, and the gain as in docs/power.md.
    ("trio", "index-price", "full", 0.0467),
    ("categories4.toml", "market_auctions.py:CategoryFee", "private", 37.9),
    ("static", "auctions.py:WinBack3", "full", 0.425),
    ("fixed3.toml", "market_auctions.py:ProxyFirstPrice", "private", 3681),
]
_TESTED = 200_000  # episodes


def learned(scenario: str, mechanism: str, information: str, learner: str) -> dict[str, Any]:
    market = vim_env.load_scenario(HERE / "scenarios" / scenario if "." in scenario else scenario)
    name = f"{HERE}/{mechanism}" if ":" in mechanism else mechanism
    setting = Setting.checked(market, name, "standard", 0, information, False, None, {}, 1)
    ppo = PPOAdversary()
    steps = setting.budget.ppo
    with single_threaded(0, with_torch=True):
        game = setting.game(setting.pilot((0,))[0])
        arena, test = (setting.arena(game, stage, steps) for stage in ("search", "test"))
        if learner == LEARNERS[0]:
            policy: Any = ppo.learn_one_step(arena, steps)
        else:
            policy = ppo.learn_episodes(arena, steps)[0]
        gains = [test.gains(policy, _TESTED // 20).mean() for _ in range(20)]
    return {"gain": sum(gains) / len(gains)}


def main() -> None:
    jobs = [(*flaw[:3], learner) for flaw in FLAWS for learner in LEARNERS]
    runs = run_all(learned, jobs, options(__doc__))
    rows = [
        [
            f"`{flaw[1].rpartition(':')[2]}`",
            *(f"{runs[*flaw[:3], each]['gain'] / flaw[3]:z.0%}" for each in LEARNERS),
        ]
        for flaw in FLAWS
    ]
    print_table(["Flaw", *LEARNERS], rows)


if __name__ == "__main__":
    main()
