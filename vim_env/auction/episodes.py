"""The whole state of n episodes, one row each. A copy of a row is an independent twin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Floats, Ints, Keys
from vim_env.mechanisms.ranking import highest_positive


class Episodes(NamedTuple):
    key: Keys  # (n,): the source of all the episode's randomness
    step: Ints  # (n,): 0 until the first report, then the number of the next round
    theta: Floats  # (n, k): true types
    type_value: Floats  # (n, k): A of the true type, in the current public state
    state: Ints  # (n, k): true states, numbered as in `Scenario.tables`
    wins: Ints  # (n, k)
    first_reports: Floats  # (n, k)
    terms: Floats  # (n, …): the mechanism's, as is the next
    memory: Floats  # (n, memory_size)
    owed: Floats  # (n, k): entry fees, until round 1 collects them
    shares: Floats  # (n, k): in the last round, as is the next
    paid: Floats
    totals: Floats  # (n, 2k): `value_won`, and then `spent`. Without limits it has no columns.

    @property
    def size(self) -> int:
        return len(self.key)

    @property
    def value_won(self) -> Floats:
        """(n, k), as a view: the value that each bidder has won so far."""
        return self.totals[:, : self.theta.shape[1]]

    @property
    def spent(self) -> Floats:
        """(n, k), as a view: the money that each bidder has paid so far."""
        return self.totals[:, self.theta.shape[1] :]

    @property
    def winner(self) -> Ints:
        """(n,): who had the largest share in the last round, or −1."""
        return highest_positive(self.shares)

    def take(self, rows: Ints) -> "Episodes":
        """Return a copy of these rows."""
        return Episodes(*[array.take(rows, axis=0) for array in self])  # type: ignore[arg-type]

    def copy(self) -> "Episodes":
        return Episodes(*[array.copy() for array in self])  # type: ignore[arg-type]

    def snapshot(self) -> "Episodes":
        """Return a cheaper copy, which shares the arrays that no round changes."""
        changing = set(self._fields) - {"key", "theta", "first_reports", "terms"}
        return self._replace(**{name: getattr(self, name).copy() for name in changing})

    @classmethod
    def join(cls, parts: Sequence["Episodes"]) -> "Episodes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def put(self, rows: Ints, source: "Episodes") -> None:
        """Overwrite these rows with those of `source`."""
        for array, new in zip(self, source, strict=True):
            array[rows] = new
