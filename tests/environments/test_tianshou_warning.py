"""The warning about Tianshou's `PettingZooEnv`, with a stand-in so that it needs no Tianshou."""

import sys
import types

import pytest

import vim_env

STAND_IN = """
class PettingZooEnv:
    def __init__(self, env):
        self.env = env
        self.reset()

    def reset(self):
        self.env.reset()
"""


@pytest.mark.filterwarnings("error")
def test_only_the_wrapping_warns_and_names_the_users_line(monkeypatch):
    module = types.ModuleType("tianshou.env.pettingzoo_env")
    exec(STAND_IN, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    env = vim_env.discrete_reports(vim_env.env("static"))
    env.reset()
    with pytest.warns(UserWarning, match="no reward and no ending.*Bidder-v0") as caught:
        wrapped = module.PettingZooEnv(env)
    assert [warning.filename for warning in caught] == [__file__]
    wrapped.reset()
