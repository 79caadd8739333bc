"""The account of a report's rows: which were skipped or odd, why, and on which lines."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vim_env.base.arrays import Ints

_LINES_SHOWN = 5


def listed(items: Sequence[str], most: int) -> str:
    """Join the first `most` items with commas, and show with dots that there are more."""
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "")


@dataclass
class Tally:
    """How many rows something holds for, and the first few of their lines."""

    rows: int = 0
    lines: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, lines: Sequence[int] | Ints) -> "Tally":
        return cls(len(lines), np.asarray(lines[:_LINES_SHOWN]).tolist())

    def add(self, line: int) -> None:
        self.rows += 1
        if len(self.lines) < _LINES_SHOWN:
            self.lines.append(line)

    def __str__(self) -> str:
        plural = "s" if self.rows != 1 else ""
        more = ", ..." if self.rows > len(self.lines) else ""
        return f"{self.rows:,} row{plural} (line{plural} {', '.join(map(str, self.lines))}{more})"
