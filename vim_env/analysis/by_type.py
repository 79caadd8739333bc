"""The type that gains most by lying, and the one that has least by the truth.

`check` and the audit report them alike. Each figure is a mean over the rivals' types and all luck.
`error` is its standard error, which audits before format 3 lack.
"""

from dataclasses import dataclass

from vim_env.base.records import Record


@dataclass(frozen=True)
class WorstType(Record):
    theta: float
    gain: float
    low: float
    high: float
    error: float | None = None


@dataclass(frozen=True)
class WeakestType(Record):
    theta: float
    utility: float
    low: float
    high: float
    error: float | None = None

    def stays_away(self, tolerance: float) -> bool:
        """Whether it surely loses by taking part: the mechanism is not individually rational."""
        return self.high < -tolerance
