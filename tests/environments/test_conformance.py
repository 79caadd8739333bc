"""Each library's own checks, over every model, with unlike bidders."""

import itertools
import types

import gymnasium
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as checks
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import vim_env
from tests.helpers import SCENARIOS

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error"),
    # These checks ask for short episodes, and a warning is our answer to that.
    pytest.mark.filterwarnings("ignore:max_cycles="),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
]

SETTINGS = [
    pytest.param(
        dict(zip(("scenario", "information", "horizon"), row, strict=True)), id="-".join(row)
    )
    for row in itertools.product(
        ("trio", "mixed", "autoregressive", "positions"), ("private", "full"), ("random", "fixed")
    )
]
CAMPAIGN = vim_env.load_scenario(SCENARIOS / "campaign.toml")
SETTINGS += [
    pytest.param(
        {"scenario": CAMPAIGN, "information": "full", "horizon": each}, id=f"campaign-{each}"
    )
    for each in ("random", "fixed")
]
SETTINGS += [
    pytest.param(
        {"scenario": "advertisers", "mechanism": "gsp", "information": each, "horizon": "random"},
        id=f"advertisers-{each}",
    )
    for each in ("private", "full")
]


@pytest.mark.parametrize("settings", SETTINGS)
def test_pettingzoo(settings):
    def parallel(**more):
        return pettingzoo.make("parallel", "vim_env/Auction-v0", **settings, **more)

    def turns(**more):
        return pettingzoo.make("aec", "vim_env/Auction-v0", **settings, **more)

    checks.parallel_api_test(parallel(), num_cycles=200)
    checks.parallel_seed_test(parallel, num_cycles=50)
    checks.api_test(turns(), num_cycles=100)
    checks.seed_test(turns, num_cycles=50)
    checks.state_test(turns(), parallel(), num_cycles=20)
    if settings["horizon"] == "fixed" and settings["scenario"] != "positions":  # It wants 4 steps.
        checks.max_cycles_test(types.SimpleNamespace(parallel_env=parallel, env=turns))
    assert parallel().unwrapped.scenario is vim_env.load_scenario(settings["scenario"])


@pytest.mark.parametrize("settings", SETTINGS)
def test_gymnasium_and_stable_baselines(settings):
    env = gymnasium.make("vim_env/Bidder-v0", bidder=1, **settings).unwrapped
    check_env(env)
    check_sb3_env(env)
    rivals = (len(env.scenario.bidders) - 1) * (settings["information"] == "full")
    after_rivals = bool(env.scenario.rounds) + 2 * env.scenario.has_limits
    assert env.observation_space.shape == (12 + 5 * rivals + after_rivals,)


@pytest.mark.parametrize("settings", [*SETTINGS[::5], SETTINGS[-1]])
def test_pettingzoo_rendering(settings, capsys):
    checks.render_test(lambda **more: vim_env.env(**settings, **more))
    assert "types" in capsys.readouterr().out
