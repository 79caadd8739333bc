"""Audits on several processes, and audits that stop early."""

import errno
import multiprocessing
import os
import signal
import time
from contextlib import closing
from dataclasses import dataclass

import pytest

import vim_agents
from tests.helpers import TINY
from vim_agents.auditing.pipeline.parts import Part, PartRunner
from vim_agents.execution import processes


@dataclass(frozen=True)
class Nap:
    """Returns its name and its process. It dies in any process but `home`, if that is given."""

    name: str
    seconds: float = 0.0
    home: int | None = None

    steps, needs_torch = 1e9, False

    def __call__(self, progress):
        if self.home not in (None, os.getpid()):
            os._exit(1)
        for _ in range(int(self.seconds * 20)):
            time.sleep(0.05)
            progress("napping", 0.5)
        return self.name, os.getpid()


def run(naps, enough=lambda _: False, progress=None):
    with closing(processes.Processes(1)) as workers:
        runner = PartRunner(workers, 0, 1e10, progress)
        return runner.run([Part("a part", nap, True) for nap in naps], enough)


@pytest.mark.slow
def test_a_seed_gives_the_same_audit_on_any_number_of_processes(monkeypatch):
    monkeypatch.setattr(processes, "_WORTH_A_PROCESS", 0)
    alone, shared = (vim_agents.audit("static", "scaled-fee=0.5", TINY, workers=n) for n in (0, 2))
    assert alone.to_dict() == shared.to_dict()


@pytest.mark.slow
def test_a_job_whose_worker_dies_is_run_by_the_caller():
    assert run([Nap("a"), Nap("b", home=os.getpid())]) == [("a", os.getpid()), ("b", os.getpid())]


def test_the_first_job_in_order_settles_it_whichever_ends_first():
    assert [name for name, _ in run([Nap("a", 0.2), Nap("b"), Nap("c", 600)], bool)] == ["a"]


def test_an_interruption_leaves_no_process():
    def interrupt(stage, _):
        if "napping" in stage:
            assert set(multiprocessing.active_children()) - before
            raise KeyboardInterrupt

    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt):
        run([Nap("a", 600), Nap("b", 600)], progress=interrupt)
    assert not set(multiprocessing.active_children()) - before


def refuse(*_, **__):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.mark.slow
@pytest.mark.usefixtures("without_ppo")
@pytest.mark.parametrize(
    ("target", "value"),
    [
        ("loky.backend.synchronize._SemLock", refuse),
        ("loky.backend.fork_exec.fork_exec", refuse),
        ("a daemon", None),
    ],
)
def test_where_no_worker_can_start_the_caller_does_the_work(monkeypatch, tmp_path, target, value):
    if value is None:
        monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    else:
        monkeypatch.setattr(target, value)
    monkeypatch.setattr(processes, "_WORTH_A_PROCESS", 0)
    assert [pid for _, pid in run([Nap("a", 0.1), Nap("b")])] == [os.getpid()] * 2
    swept = vim_agents.sweep(["static"], ["first-price"], out=tmp_path / "a", budget=TINY)
    assert swept.verdict == "violation"


def test_cores_are_shared_with_the_other_test_processes(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 6)
    monkeypatch.setenv("PYTEST_XDIST_WORKER_COUNT", "3")
    assert (processes.count_processes(None), processes.count_processes(0)) == (2, 1)


@pytest.mark.slow
def test_fail_fast_ends_before_any_training(monkeypatch):
    monkeypatch.setattr(vim_agents.PPOAdversary, "learn_one_step", pytest.fail)
    result = vim_agents.audit("duel", "scaled-fee=0", "standard", fail_fast=True)
    ppo, scripted, planner = result.bidders[0].adversaries
    assert (ppo.kind, ppo.episodes, scripted.violation) == ("ppo", 0, True)
    assert (planner.kind, planner.episodes) == ("planner", 0)
    assert scripted.low < 0.2555


def test_a_late_interruption_does_not_hide_a_saved_verdict(command, monkeypatch, tmp_path):
    # A shell starts its background jobs with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted(_):
        os.kill(os.getpid(), signal.SIGINT)
        return "the page"

    monkeypatch.setattr("vim_agents.auditing.report.page.render_page", interrupted)
    words = ["static", "--mechanism", "first-price", "--budget", TINY, "--fail-fast"]
    status, out, err = command("audit", *words, "--out", tmp_path / "out")
    assert (status, "violation: first-price" in out, "Interrupted" in err) == (3, True, True)
    assert vim_agents.load_audit(tmp_path / "out").verdict == "violation"
