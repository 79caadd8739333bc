"""Time whole programs, each in a new process, on this checkout or on a copy of the release."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]


class Cost(NamedTuple):
    wall: float
    cpu: float  # Of all its processes together.
    megabytes: float  # The peak of its largest process.
    status: int
    output: str


class Program(NamedTuple):
    """Python's arguments, and the tree whose packages it imports."""

    arguments: tuple[str, ...]
    tree: Path = CHECKOUT
    cold: bool = False

    def run(self) -> Cost:
        """Run it with an empty numba cache if it is `cold`, and else until the cache is warm."""
        for _ in range(3):
            cached = self._cached()
            cost = self._run_once()
            if self.cold or self._cached() == cached:
                return cost
        raise SystemExit(f"{self.arguments} is still compiling in its third run.")

    def _cached(self) -> dict[Path, int]:
        files = [*self.tree.glob("vim_env/**/*.nbc"), *self.tree.glob("agents/**/*.nbc")]
        return {file: file.stat().st_mtime_ns for file in files}

    def _run_once(self) -> Cost:
        path = [self.tree, self.tree / "agents", self.tree / "scripts", HERE]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
        variables.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, str(HERE / "meter.py"), sys.executable, *self.arguments]
        with tempfile.TemporaryDirectory() as folder:  # Python also imports from where it runs.
            variables |= {"NUMBA_CACHE_DIR": folder} if self.cold else {}
            done = subprocess.run(command, env=variables, cwd=folder, capture_output=True)
        cost = Cost(**json.loads(done.stdout)) if done.stdout else None
        # A verdict has a status of its own, but a failure prints no result.
        if cost is None or not cost.output or cost.status not in (0, 1, 3):
            raise SystemExit(f"{self.arguments} failed in {self.tree}:\n{done.stderr.decode()}")
        return cost


def command(*arguments: str, cold: bool = False) -> Program:
    return Program(("-m", "vim_cli", *arguments), cold=cold)


def quick_audit(scenario: str, *options: str) -> Program:
    return command("audit", scenario, "--budget", "quick", "--json", *options)


def script(source: str) -> Program:
    return Program(("-c", source))
