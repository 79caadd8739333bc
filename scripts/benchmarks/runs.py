"""Long benchmarks save each run as it ends, and a later start does only the missing ones."""

import argparse
import json
import multiprocessing
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from vim_env.base.files import write_whole

Job = tuple[Any, ...]


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--results", type=Path, default=Path("results"), help="where runs are kept")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time; 0 only reports")
    return parser


def options(description: str | None) -> argparse.Namespace:
    return parser_for(description).parse_args()


def run_all(
    work: Callable[..., dict[str, Any]], jobs: Sequence[Job], given: argparse.Namespace
) -> dict[Job, dict[str, Any]]:
    """Return `work(*job)` for each job that has been run, with its processor time in `seconds`."""
    folder = given.results / work.__name__
    paths = {job: folder / f"{quote(' '.join(map(str, job)), safe=' =')}.json" for job in jobs}
    missing = [(work, job, path) for job, path in paths.items() if not path.exists()]
    if missing and given.jobs:
        with multiprocessing.get_context("spawn").Pool(given.jobs) as pool:
            pool.starmap(_run, missing, chunksize=1)
    return {job: json.loads(path.read_text()) for job, path in paths.items() if path.exists()}


def print_table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in [headers, ["---"] * len(headers), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def _run(work: Callable[..., dict[str, Any]], job: Job, path: Path) -> None:
    if path.exists():  # Another start of the benchmark got there first.
        return
    start = time.process_time()
    result = work(*job)
    write_whole(path, json.dumps({"seconds": time.process_time() - start, **result}))
    print("finished", *job, flush=True)
