"""Jobs here are plain functions, so that a worker need not load torch whenever it restarts."""

import os
import time
from contextlib import closing

import pytest
from distributed import LocalCluster

from vim_agents.execution.cluster import Cluster
from vim_agents.execution.pool import Job, Lost, run_jobs
from vim_agents.execution.processes import Processes

pytestmark = pytest.mark.slow

LOOPBACK = {
    "host": "127.0.0.1",
    "processes": True,
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def job(name):
    def work(progress):
        time.sleep(0.2 if name == "deadly" else 1)
        return os._exit(9) if name == "deadly" else name

    return Job(work)


def test_an_empty_cluster_is_announced_and_only_the_deadly_cell_fails():
    settings = {
        "n_workers": 0,
        "threads_per_worker": 2,
        "scheduler_kwargs": {"allowed_failures": 0},
    }
    with LocalCluster(**settings, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        said = []

        def waiting(sentence):
            if not said:
                cluster.scale(1)
            said.append(sentence)

        outcomes = {}
        with (
            pytest.warns(UserWarning, match="Waiting for workers.*dask worker tcp://127.0.0.1"),
            closing(Cluster(address, waiting)) as workers,
        ):
            run_jobs([job("sound"), job("deadly")], workers, outcomes.__setitem__)
    assert address in said[0]
    assert outcomes == {0: "sound", 1: Lost()}


def test_on_processes_too_only_the_deadly_job_is_lost():
    outcomes = {}
    with closing(Processes(2)) as workers:
        run_jobs([job("deadly"), job("sound")], workers, outcomes.__setitem__)
    assert outcomes == {0: Lost(), 1: "sound"}


def test_a_worker_that_grows_is_not_taken_for_a_leak():
    def grow(_):
        os.ballast = [*getattr(os, "ballast", []), b"x" * 320_000_000]
        time.sleep(1.1)  # loky looks once a second.
        return os.getpid()

    outcomes = {}
    with closing(Processes(1)) as workers:
        run_jobs([Job(grow), Job(grow), Job(lambda _: os.getpid())], workers, outcomes.__setitem__)
    assert len(set(outcomes.values())) == 1
