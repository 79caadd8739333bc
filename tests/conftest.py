import sys

import pytest

from vim_agents.adversaries.planner.adversary import truthful_plan
from vim_agents.adversaries.ppo.adversary import PPOAdversary
from vim_cli.app import main
from vim_cli.compiling import NOTICE
from vim_env.base.compilation import overrides


def pytest_runtest_setup(item):
    if item.get_closest_marker("overrides") and overrides.disabled():
        pytest.skip(f"{overrides.SWITCH} is set.")


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `vim-env` in this process, and return its exit status and both streams."""

    monkeypatch.setattr("vim_cli.output._SOON", 600)  # Its note depends on the machine's speed.

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["vim-env", *map(str, words)])
        monkeypatch.setattr("warnings.showwarning", sys.modules["warnings"].showwarning)
        status = 0
        try:
            main()
        except SystemExit as stop:
            status = stop.code
        output, errors = capsys.readouterr()
        return status, output, errors.replace(f"{NOTICE}\n", "")  # It depends on numba's cache.

    return run


@pytest.fixture
def brief_training(monkeypatch):
    """Give `train` few updates and points, and no closing audit, where no test is about those."""
    # `train` copies the constant when it is imported, so it must be imported before `plan` changes.
    for module in "train", "plan":
        monkeypatch.setattr(f"vim_agents.training.{module}.CURVE_POINTS", 8)
    monkeypatch.setattr("vim_agents.training.train.RESULT_SIZE", 50_000)
    monkeypatch.setattr("vim_agents.training.train._with_best_responses", lambda result, *_: result)


@pytest.fixture
def without_ppo(monkeypatch):
    """Leave PPO and the controls out of an audit, where the test is not about learning."""

    def baseline(_, arena):
        return [getattr(arena.game.baseline, "policy", None) or truthful_plan(arena)]

    monkeypatch.setattr(PPOAdversary, "search", baseline)
    monkeypatch.setattr("vim_agents.auditing.pipeline.adversary_job.run_control", lambda *_: None)
    monkeypatch.setattr("vim_agents.execution.processes._WORTH_A_PROCESS", 1e99)
