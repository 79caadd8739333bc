import csv
import functools
import json
import subprocess
import sys
import time

import pytest
from distributed import LocalCluster

import vim_agents
import vim_env
from tests.helpers import DATA, TINY
from vim_agents.sweeping.cell import pack_mechanism
from vim_env.mechanisms.loading.references import load_factory

pytestmark = pytest.mark.slow

MECHANISM = """
import multiprocessing, os, pathlib
import vim_env
from settings import FACTOR

def cheap(scenario, more=0):
    return vim_env.make_mechanism(f"scaled-fee={{FACTOR + more}}", scenario)

class Mine(vim_env.VirtualIndex):
    own = 0

def fragile(scenario):
    fuse = pathlib.Path({fuse!r})
    if fuse.exists():
        fuse.unlink()
        os._exit(9)
    return cheap(scenario)

def broken(scenario):
    raise ValueError("no sale today")
"""


# What the fixture `without_ppo` does, in whichever process imports it.
WITHOUT_PPO = """
from vim_agents import PPOAdversary
from vim_agents.adversaries.planner.adversary import truthful_plan
from vim_agents.auditing.pipeline import adversary_job

PPOAdversary.search = lambda _, arena: [truthful_plan(arena)]
adversary_job.run_control = lambda *_: None
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A user's folder. While `fuse` exists, the next worker to build `fragile` dies."""
    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / "mine.py").write_text(MECHANISM.format(fuse=str(tmp_path / "fuse")))
    (folder / "settings.py").write_text("FACTOR = 0.0")
    (folder / "=1+1.toml").write_text(vim_env.load_scenario("static").source)
    monkeypatch.chdir(folder)
    return folder


def sweep(out, mechanisms, **more):
    return vim_agents.sweep(["=1+1.toml"], mechanisms, out=out, budget=TINY, bidder=0, **more)


def test_the_same_numbers_serially_on_processes_and_on_dask_despite_a_lost_worker(
    files, tmp_path, without_ppo
):
    (files / "mine.py").write_text((files / "mine.py").read_text() + WITHOUT_PPO)
    mechanisms, fuse = ["mine.py:fragile", "mine.py:broken"], tmp_path / "fuse"
    serial = sweep(tmp_path / "serial", mechanisms, workers=0)
    assert [row.verdict for row in serial.rows] == ["violation", "failed"]
    assert "ValueError: no sale today (mine.py, line" in serial.rows[1].error

    fuse.touch()
    assert sweep(tmp_path / "local", mechanisms, workers=1).rows == serial.rows
    assert not fuse.exists()

    def hide_the_files(stage, done):
        for file in files.glob("*.*"):
            file.unlink()

    fuse.touch()
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, host="127.0.0.1", processes=True, **loopback) as cluster:
        address = cluster.scheduler_address
        remote = sweep(tmp_path / "dask", mechanisms, scheduler=address, progress=hide_the_files)
    assert remote.rows == serial.rows
    assert not fuse.exists()
    with open(remote.table, encoding="utf-8-sig", newline="") as table:
        first = next(csv.DictReader(table))
    assert (first["scenario"], float(first["gain"])) == ("'=1+1.toml", serial.rows[0].gain)


@pytest.mark.usefixtures("without_ppo")
def test_a_rerun_does_only_what_has_changed(files, tmp_path):
    first, again = (sweep(tmp_path / "out", ["mine.py:cheap"], workers=0) for _ in range(2))
    assert (first.ran, again.ran, again.reused, again.rows) == (1, 0, 1, first.rows)
    (files / "settings.py").write_text("FACTOR = 1.0  # Repaired.")
    changed = sweep(tmp_path / "out", ["mine.py:cheap"], workers=0)
    assert (first.verdict, changed.ran) == ("violation", 1)
    assert changed.verdict == "no-violation-found"


READERS = {
    "as it loads": "SHARE = share()\ndef auction(s): return Priced(s, lambda: SHARE)",
    "as it is built": "def auction(s): return Priced(s, lambda found=share(): found)",
    "once, as it plays": "def auction(s): return Priced(s, functools.cache(share))",
    "from the environment": "def auction(s): return Priced(s, lambda: float(os.environ['SHARE']))",
}
PRICED = """
import functools, os, pathlib
import vim_env

def share():
    return float(pathlib.Path("share.txt").read_text())

class Priced(vim_env.Mechanism):
    def __init__(self, scenario, share):
        super().__init__(scenario)
        self.share = share
        with open("log.txt", "a") as log:
            log.write("built")

    def allocate(self, round):
        winner, payments = vim_env.second_price(round.bids)
        return winner, payments + self.share() * (payments > 0) * (round.bids - payments)
"""


@pytest.mark.usefixtures("without_ppo")
@pytest.mark.parametrize("when", READERS)
def test_a_cell_is_run_again_when_its_data_changes(files, monkeypatch, when):
    (files / "priced.py").write_text(PRICED + READERS[when])
    runs = []
    for share in "0", "0", "0.5":
        (files / "share.txt").write_text(share)
        monkeypatch.setenv("SHARE", share)
        runs.append(sweep("out", ["priced.py:auction"], workers=0))
    assert [each.ran for each in runs] == [1, 0, 1]
    assert [each.verdict for each in runs] == ["no-violation-found"] * 2 + ["violation"]


def test_training_and_comparing_notice_changed_data_too(files, without_ppo, brief_training):
    (files / "priced.py").write_text(PRICED + READERS["as it is built"])
    (files / "share.txt").write_text("0.5")
    train = functools.partial(vim_agents.train, "static", "priced.py:auction", out="run", steps=1)
    compare = functools.partial(
        vim_agents.compare, "static", ["priced.py:auction"], out="table", budget=TINY, episodes=99
    )
    assert [train().resumed_from > 0, train().resumed_from > 0] == [False, True]
    assert [compare().reused, compare().reused] == [0, 3]
    (files / "share.txt").write_text("0.6")
    assert compare().reused == 0
    with pytest.raises(vim_env.InputError, match=r"share\.txt, which it reads, has changed"):
        train()


def test_a_killed_sweep_resumes_with_nothing_lost(files, tmp_path, without_ppo):
    (files / "mine.py").write_text((files / "mine.py").read_text() + WITHOUT_PPO)
    words = ["sweep", "=1+1.toml", "--seed", "0", "--seed", "1", "--mechanism", "mine.py:cheap"]
    words += ["--budget", str(TINY), "--bidder", "0", "--workers", "1", "--out", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, "-m", "vim_cli", *words], stderr=subprocess.PIPE
    ) as caller:
        while caller.poll() is None and not list(tmp_path.glob("out/cells/[!.]*.json")):
            time.sleep(0.02)
        caller.kill()
        caller.communicate(timeout=60)  # The pipe closes only once the worker has gone too.
    resumed = sweep(tmp_path / "out", ["mine.py:cheap"], seeds=[0, 1], workers=0)
    assert (resumed.reused, resumed.ran, len(resumed.rows)) == (1, 1, 2)


def test_wrong_names_and_used_folders_are_refused_before_any_work(files, tmp_path):
    with pytest.raises(vim_env.InputError, match="Did you mean 'greedy'"):
        sweep(tmp_path / "out", ["first-price", "gredy"])
    with pytest.raises(vim_env.InputError, match="already exists"):
        sweep(files, ["first-price"])
    assert not (tmp_path / "out").exists()


def test_a_class_that_differs_from_its_file_is_refused(files, tmp_path):
    mine = load_factory("mine.py:Mine")
    assert set(pack_mechanism(mine).files) == {"mine.py", "settings.py"}
    mine = load_factory("mine.py:Mine")
    mine.own = 1
    with pytest.raises(vim_env.InputError, match="Mine is not as its file defines it"):
        sweep(tmp_path / "out", [mine])


@pytest.mark.usefixtures("without_ppo")
def test_parameters_reach_the_audit_and_its_record(files, tmp_path):
    repaired = functools.partial(load_factory("mine.py:cheap"), more=1.0)
    result = sweep(tmp_path / "out", [repaired], workers=0)
    assert result.rows[0].verdict == "no-violation-found"
    saved = json.loads(next(tmp_path.glob("out/cells/*.json")).read_text())
    assert saved["mechanism"] == result.rows[0].mechanism == "mine.py:cheap(more=1.0)"
    assert "'mine.py:cheap(more=1.0)'" in saved["command"]


@pytest.mark.parametrize(("verdict", "ran"), [("violation", 0), ("no-violation-found", 1)])
def test_only_a_violation_of_format_1_is_reused(tmp_path, monkeypatch, verdict, ran):
    old = json.loads(next(DATA.glob("formats/sweep_v1/cells/*.json")).read_text())
    outcome = {"audit": old | {"verdict": verdict}}
    monkeypatch.setattr("vim_agents.sweeping.sweep.run_cell", lambda *_: outcome)
    runs = [vim_agents.sweep(["static"], out=tmp_path / "out", workers=0).ran for _ in range(2)]
    assert runs == [1, ran]
