"""Cells here are plain functions, so that a worker need not load torch whenever it restarts."""

import os
import time

import pytest
from distributed import LocalCluster

from vim_agents.execution import cluster as workers

LOOPBACK = {
    "host": "127.0.0.1",
    "processes": True,
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(autouse=True)
def light_cells(monkeypatch):
    def run_cell(cell):
        time.sleep(0.2 if cell == "deadly" else 1)
        if cell == "deadly":
            os._exit(9)
        return {"audit": cell}

    monkeypatch.setattr(workers, "run_cell", run_cell)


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

        with pytest.warns(UserWarning, match="Waiting for workers.*dask worker tcp://127.0.0.1"):
            outcomes = dict(workers.run_on_dask(["sound", "deadly"], address, waiting))
    assert address in said[0]
    assert outcomes["sound"] == {"audit": "sound"}
    assert "worker died" in outcomes["deadly"]["error"]
