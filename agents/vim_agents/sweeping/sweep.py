"""`sweep`. Its folder holds `table.csv`, and in `cells/` one JSON file per finished audit."""

import dataclasses
import itertools
import os
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import loky

from vim_agents.auditing.budgets import choose_budget
from vim_agents.auditing.results import FORMAT, is_reusable
from vim_agents.execution.cluster import Cluster
from vim_agents.execution.pool import Job, Lost, run_jobs
from vim_agents.execution.processes import Processes
from vim_agents.execution.store import Store
from vim_agents.sweeping.cell import Cell, identity_now, pack_mechanism, run_cell
from vim_agents.sweeping.table import FAILED, Row, as_csv, rows_of
from vim_env.analysis import verdicts
from vim_env.analysis.tolerances import ToleranceLike, require_tolerance
from vim_env.base.errors import InputError, MechanismError, require_integer
from vim_env.base.files import write_or_warn
from vim_env.base.records import Progress, Record
from vim_env.base.version import VERSION
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import make_mechanism
from vim_env.model.files.loading import ScenarioLike, as_scenario

TABLE = "table.csv"
CELLS = "cells"


@dataclass(frozen=True)
class Sweep(Record):
    verdict: str
    """The gravest of all; a failed cell counts as inconclusive."""
    ran: int
    reused: int
    failed: int
    table: str
    rows: list[Row]
    version: str = VERSION


def sweep(
    scenarios: Sequence[ScenarioLike],
    mechanisms: Sequence[MechanismLike] = ("virtual-index",),
    seeds: Sequence[int] = (0,),
    *,
    out: str | os.PathLike[str],
    budget: str | int = "quick",
    bidder: int | None = None,
    tolerance: ToleranceLike = None,
    monitoring: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Audit every scenario with every mechanism and seed, doing only what `out` lacks.

    Args:
        scenarios: Built-in names, paths, or scenarios loaded from either.
        mechanisms: Names as for `--mechanism`, or factories at the top level of a file. A factory
            may have literal parameters, set by `functools.partial`.
        seeds: One audit is run for each.
        out: The folder for `table.csv` and the finished audits. The same call resumes it.
        budget: "quick", "standard", "thorough" or a number of steps, for each audit.
        bidder: Audit only this bidder, numbered from 0.
        tolerance: A gain up to this size is no violation. It is as in `audit`.
        monitoring: Whether the mechanism sees the true private experience.
        workers: How many local processes run cells: by default one per core; 0 is this process.
        scheduler: The address of a Dask cluster to run them on. The numbers are the same.
        progress: Called with a stage's name and the share done.

    Returns:
        The gravest verdict, the counts of cells that ran, were reused and failed, and the table's
        path and rows. A cell that fails has a row with its error, and stops no other.

    Raises:
        InputError: An argument is wrong, `out` holds something else, or a factory has been
            changed since its file defined it.

    Example:
        >>> sweep(["static"], ["first-price"], seeds=[0, 1], out="grid").verdict
        'violation'
    """
    choose_budget(budget)
    tolerance = require_tolerance(tolerance)
    if scheduler is not None and workers is not None:
        raise InputError("Give workers or a scheduler, not both: a cluster has its own workers.")
    count = loky.cpu_count() if workers is None else require_integer("workers", workers, 0)
    options = {"budget": str(budget), "bidder": bidder, "tolerance": tolerance}
    cells = _grid(scenarios, mechanisms, seeds, {**options, "monitoring": bool(monitoring)})
    store = Store(Path(out), CELLS, "sweep", FORMAT)
    table_file = Path(out, TABLE)
    Path(out, CELLS).mkdir(parents=True, exist_ok=True)
    rows = _saved_rows(store, cells)
    missing = [cells[key] for key, saved in rows.items() if not saved]

    def publish(text: str = "") -> None:
        write_or_warn(table_file, as_csv(list(itertools.chain(*rows.values()))))
        if progress:
            done = sum(map(bool, rows.values()))
            progress(text or f"{done} of {len(cells)} cells done", done / len(cells))

    def finish(at: int, outcome: Any) -> None:
        cell = missing[at]
        outcome = {"error": outcome.cause} if isinstance(outcome, Lost) else outcome
        if "audit" in outcome:
            store.save(cell.digest, outcome["audit"])
        rows[cell.digest] = rows_of(cell, outcome)
        publish()

    publish()
    pool = Cluster(scheduler, publish) if scheduler is not None and missing else Processes(count)
    with closing(pool):
        run_jobs([Job(partial(run_cell, cell)) for cell in missing], pool, finish)
    table = list(itertools.chain(*rows.values()))
    found = [verdicts.INCONCLUSIVE if row.verdict == FAILED else row.verdict for row in table]
    failed = sum(row.verdict == FAILED for row in table)
    return Sweep(
        verdicts.gravest(found), len(missing), store.reused, failed, str(table_file), table
    )


def _grid(
    scenarios: Sequence[ScenarioLike],
    mechanisms: Sequence[MechanismLike],
    seeds: Sequence[int],
    options: dict[str, Any],
) -> dict[str, Cell]:
    for name, axis in ("scenarios", scenarios), ("mechanisms", mechanisms), ("seeds", seeds):
        if not isinstance(axis, list | tuple | range) or not axis:
            raise InputError(f"{name} is {axis!r}; it must be a list of at least one.")
    markets = [as_scenario(each) for each in scenarios]
    for market in markets:
        if market.source is None:
            raise InputError(f"{market.name} was made in Python; a sweep needs scenario files.")
        if options["bidder"] is not None:
            market.require_bidder(options["bidder"])
        if market.broken_assumptions:  # Cells ignore them, so a mechanism must refuse here.
            for mechanism in mechanisms:
                with suppress(MechanismError):  # Its cells will say so.
                    make_mechanism(mechanism, market)
    cells = [
        Cell(market.name, str(market.source), mechanism, require_integer("seed", seed, 0), options)
        for market, mechanism, seed in itertools.product(
            markets, map(pack_mechanism, mechanisms), seeds
        )
    ]
    return {cell.digest: cell for cell in cells}


def _saved_rows(store: Store, cells: dict[str, Cell]) -> dict[str, list[Row]]:
    """Return each cell's rows, or none if it must be run. Seeds share a test of behaviour."""
    rows = {}
    identities = dict[str, Any]()
    for key, cell in cells.items():
        for_any_seed = dataclasses.replace(cell, seed=0).digest
        if store.holds(key) and for_any_seed not in identities:
            identities[for_any_seed] = identity_now(cell)
        read = partial(_rows_if_standing, cell)
        rows[key] = store.load(key, identities.get(for_any_seed), read, _has_violation) or []
    return rows


def _has_violation(rows: list[Row]) -> bool:
    return any(row.verdict == verdicts.VIOLATION for row in rows)


def _rows_if_standing(cell: Cell, audit: dict[str, Any]) -> list[Row] | None:
    return (
        rows_of(cell, {"audit": audit}) if is_reusable(audit["format"], audit["verdict"]) else None
    )
