"""What later releases must keep: the public names and arguments, and the stored formats.

Add to the files in `data/` as the product grows. Never change what is in them.
"""

import dataclasses
import functools
import inspect
import json
import shutil
import sys

import numpy as np
import pytest
import typer

import vim_agents
import vim_env
from tests.helpers import DATA, ROOT, TINY
from vim_agents.auditing import bidder_results, results
from vim_agents.auditing.one_lie import results as one_lie
from vim_agents.comparing import results as comparing
from vim_agents.sweeping.sweep import Sweep
from vim_agents.sweeping.table import Row
from vim_agents.training.results import BidderFigures, CurvePoint, Training
from vim_cli.app import app
from vim_env.analysis import by_type, simulate, solve, spending
from vim_env.analysis.check import results as checking
from vim_env.analysis.check import run
from vim_env.probability.intervals import Estimate

FORMATS = DATA / "formats"
RESULTS = [
    *(solve.Solution, solve.BidderSolution, run.Check, run.BidderCheck, Estimate),
    *(simulate.Simulation, simulate.MechanismFigures, Sweep, Row),
    *(simulate.BidderSpending, spending.Spending, spending.SpendingCompared),
    *(Training, BidderFigures, CurvePoint),
    *(
        results.Audit,
        bidder_results.BidderAudit,
        bidder_results.AdversaryResult,
        bidder_results.Explanation,
    ),
    *(by_type.WorstType, by_type.WeakestType, comparing.Comparison, comparing.Compared),
    *(comparing.BestGain, comparing.LowestUtility, checking.MemberCheck),
    *(bidder_results.ExampleStep, bidder_results.Play, vim_env.calibration.Calibration),
    *(one_lie.AnyHistory, one_lie.OneLie, one_lie.HistoryStep, one_lie.UtilityAfterHistory),
]


def public_surface():
    surface = {}
    for module in (vim_env, vim_agents, vim_agents.testing):
        for name in module.__all__:
            try:
                arguments = inspect.signature(getattr(module, name)).parameters.values()
            except (TypeError, ValueError):  # A module or an exception.
                arguments = []
            surface[f"{module.__name__}.{name}"] = [each.name for each in arguments]
    for name, command in typer.main.get_command(app).commands.items():
        surface[f"vim-env {name}"] = [each.opts[0] for each in command.params]
    for result in RESULTS:
        surface[f"fields of {result.__name__}"] = [each.name for each in dataclasses.fields(result)]
    return surface


def test_the_public_surface_is_the_pinned_one():
    assert public_surface() == json.loads((DATA / "public_surface.json").read_text())


def test_the_reference_page_lists_every_public_name_and_flag():
    page = (ROOT / "docs" / "reference.md").read_text()
    for name, parts in public_surface().items():
        if name.startswith("vim-env"):
            assert all(flag in page for flag in parts if flag.startswith("--")), name
        elif not name.startswith("fields"):
            assert f"`{name.rpartition('.')[2]}" in page, name


@pytest.mark.slow
@pytest.mark.parametrize("name", ["audit_v1", "audit_v2", "audit_v3", "audit_v4"])
def test_an_audit_folder_opens_whole_and_replays(name):
    folder = FORMATS / name
    stored, loaded = json.loads((folder / "result.json").read_text()), vim_agents.load_audit(folder)
    del stored["files"]
    assert loaded.to_dict() == stored
    replayed = vim_agents.replay(folder, loaded.mechanism, TINY, seed=1)
    for then, now in zip(
        loaded.bidders[0].adversaries, replayed.bidders[0].adversaries, strict=True
    ):
        assert now.violation == then.violation
        assert now.low <= then.high
        assert then.low <= now.high
    assert replayed.verdict == "violation"


def test_a_training_folder_of_format_1_resumes_and_its_policy_acts(tmp_path):
    folder = shutil.copytree(FORMATS / "training_v1", tmp_path / "run")
    stored = json.loads((folder / "training.json").read_text())
    seen = np.random.default_rng(0).uniform(-1, 1, (20, 12)).astype(np.float32)
    seen[:, 0] = 0
    with np.load(folder / "bidder_0.npz") as layers:
        signal = seen
        for at in range(3):
            signal = signal @ layers[f"rounds.weight.{at}"] + layers[f"rounds.bias.{at}"]
            signal = signal.clip(0) if at < 2 else signal
    actions = vim_agents.load_policy(folder / "bidder_0.npz")(seen)
    assert actions == pytest.approx((seen[:, 8:10] + signal[:, :2]).clip(-1, 1), abs=1e-5)

    resumed = vim_agents.train("static", "first-price", out=folder, steps=stored["steps"])
    assert resumed.resumed_from == stored["steps"]
    assert resumed.revenue.mean == pytest.approx(stored["revenue"]["mean"], rel=0.02)


@pytest.mark.slow
def test_a_checkpoint_of_format_1_trains_on_from_its_weights(tmp_path):
    folder = shutil.copytree(FORMATS / "training_v1", tmp_path / "run")
    stored = json.loads((folder / "training.json").read_text())
    old = vim_env.simulate("static", "first-price", against=folder).mechanisms[0].revenue
    result = vim_agents.train("static", "first-price", out=folder, steps=stored["steps"] + 50_000)
    start = result.curve[0]
    assert start.steps == result.resumed_from == stored["steps"]
    assert start.revenue.low < old.mean < start.revenue.high
    assert start.bidders[0].gain.low > 0
    assert result.bidders[0].gain.low > stored["bidders"][0]["gain"]["high"]


@pytest.mark.slow
def test_a_checkpoint_of_format_2_resumes(tmp_path):
    folder = shutil.copytree(FORMATS / "training_v2", tmp_path / "run")
    stored = json.loads((folder / "training.json").read_text())
    result = vim_agents.train("positions", "gsp", out=folder, steps=stored["steps"] + 20_000)
    assert result.resumed_from == stored["steps"] < result.steps
    assert result.to_dict()["curve"][0] == stored["curve"][0]


def test_a_sweep_folder_of_format_1_is_reused(tmp_path):
    folder = shutil.copytree(FORMATS / "sweep_v1", tmp_path / "sweep")
    scenario = vim_env.model.files.loading.parse_scenario(
        (FORMATS / "audit_v1" / "scenario.toml").read_text(), "static"
    )
    result = vim_agents.sweep([scenario], ["first-price"], out=folder, budget=TINY, workers=0)
    assert (result.reused, result.ran) == (1, 0)
    assert (folder / "table.csv").read_bytes() == (FORMATS / "sweep_v1" / "table.csv").read_bytes()


@pytest.mark.slow
def test_only_the_violations_in_a_comparison_of_format_1_are_reused(tmp_path, without_ppo):
    """Its lone bidders passed, and its pair did not. The lowest utility is no verdict."""
    folder = shutil.copytree(FORMATS / "comparison_v1", tmp_path / "comparison")
    (stored,) = json.loads((folder / "comparison.json").read_text())["mechanisms"]
    for reused in 2, 3:
        result = vim_agents.compare(
            "static", ["second-price"], out=folder, budget=TINY, episodes=1000
        )
        assert result.reused == reused
        assert result.to_dict()["mechanisms"][0]["pair_gain"].items() >= stored["pair_gain"].items()


@pytest.mark.slow
@pytest.mark.parametrize(("verdict", "ran"), [("violation", 0), ("no-violation-found", 1)])
def test_a_sweep_runs_a_pass_of_format_2_again(verdict, ran, tmp_path, without_ppo):
    sweep = functools.partial(
        vim_agents.sweep, ["static"], ["first-price"], out=tmp_path / "s", budget=TINY, workers=0
    )
    sweep()
    (cell,) = (tmp_path / "s" / "cells").iterdir()
    cell.write_text(json.dumps(json.loads(cell.read_text()) | {"format": 2, "verdict": verdict}))
    assert sweep().ran == ran


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="Fingerprints rest on bytecode.")
@pytest.mark.filterwarnings("error::UserWarning")
def test_what_was_saved_for_a_users_own_mechanisms_is_still_theirs(tmp_path, monkeypatch):
    """The folder holds a run, a sweep and a comparison that the release c04dc4b saved."""
    monkeypatch.chdir(shutil.copytree(FORMATS / "own_mechanisms_v2", tmp_path / "project"))
    rule, own = "auction.py:shaded(share=0.5)", "auction.py:Shaded"
    assert vim_agents.train("static", rule, out="run", steps=1).resumed_from > 0
    for _ in range(2):
        swept = vim_agents.sweep(["static"], [rule, own], out="sweep", budget=TINY, bidder=0)
        assert (swept.reused, swept.verdict) == (2, "violation")
        compared = vim_agents.compare("static", [rule], out="table", budget=TINY, episodes=100)
        assert compared.reused == 3
