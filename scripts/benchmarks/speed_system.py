"""Whole-program costs: a sweep on two cores, start-up, and memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vim_agents

_SOLVE = ["-m", "vim_cli", "solve", "duel", "--theta", "0.9,0.7"]
_TRAIN = """
import resource, sys, vim_agents
def peak(stage, done):
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
vim_agents.train("keywords", out=sys.argv[1], steps=4_000_000, progress=peak)
"""


def sweep_on_two_cores() -> tuple[float, float]:
    """Return the seconds for four quick audits on two workers, and on one, their start included."""
    seconds = []
    for workers in 2, 1:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            vim_agents.sweep(["duel"], seeds=range(4), out=folder, workers=workers)
            seconds.append(time.perf_counter() - start)
    return seconds[0], seconds[1]


def start_up() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as cache:
        runs = {
            "`vim-env --help`": _run(["-m", "vim_cli", "--help"]),
            "`vim-env solve duel`, cold numba cache": _run(_SOLVE, NUMBA_CACHE_DIR=cache),
            "The same, warm": _run(_SOLVE, NUMBA_CACHE_DIR=cache),
        }
    runs["`vim-env audit keywords --budget quick`, three bidders"] = _run(
        ["-m", "vim_cli", "audit", "keywords", "--budget", "quick"]
    )
    return {
        name: f"{seconds:.1f} s, {int(lines[-1]) / 1024:.0f} MB"
        for name, (seconds, lines) in runs.items()
    }


def training_memory() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        _, lines = _run(["-c", _TRAIN, str(Path(folder, "run"))])
    early, late = int(lines[len(lines) // 10]) / 1024, int(lines[-2]) / 1024
    name = "Training on `keywords`, after 0.4 and 4 million steps"
    return {name: f"{early:.0f} and {late:.0f} MB"}


def _run(arguments: list[str], **variables: str) -> tuple[float, list[str]]:
    """Return a command's seconds and its lines of output, with its peak kilobytes as the last.

    A small process starts it, as a child's peak would otherwise begin at the size of this one.
    """
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    command = [sys.executable, "-c", measure, sys.executable, *arguments]
    done = subprocess.run(command, env=os.environ | variables, check=True, capture_output=True)
    return time.perf_counter() - start, done.stdout.decode().splitlines()
