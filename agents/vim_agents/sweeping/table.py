"""A sweep's table: a row for each cell and bidder, with the best adversary's gain."""

import csv
import dataclasses
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from vim_agents.auditing.results import Audit
from vim_agents.sweeping.cell import Cell
from vim_env.base.records import Record

FAILED = "failed"

_NOT_PLAIN_TEXT = re.compile(r"""[\s=+\-@'.\d＝＋－＠]|(true|false)$""", re.IGNORECASE)


@dataclass(frozen=True)
class Row(Record):
    scenario: str
    mechanism: str
    seed: int
    verdict: str
    bidder: int | None = None
    adversary: str | None = None
    gain: float | None = None
    low: float | None = None
    high: float | None = None
    truthful_utility: float | None = None
    error: str | None = None


def rows_of(cell: Cell, outcome: dict[str, Any]) -> list[Row]:
    place = cell.scenario, cell.mechanism.name, cell.seed
    if "error" in outcome:
        return [Row(*place, FAILED, error=outcome["error"])]
    audit = TypeAdapter(Audit).validate_python(outcome["audit"])
    rows = []
    for each in audit.bidders:
        source, gain = each.headline(audit.tolerance)
        figures = gain.mean, gain.low, gain.high, each.truthful_utility
        rows.append(Row(*place, each.verdict, each.bidder, source, *figures))
    return rows


def as_csv(rows: Sequence[Row]) -> bytes:
    """An apostrophe leads any text that a spreadsheet would take for a formula or a number."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in dataclasses.fields(Row))
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and _NOT_PLAIN_TEXT.match(cell) else cell
            for cell in dataclasses.astuple(row)
        )
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace")
