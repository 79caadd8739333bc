"""Number distinct rows in the order of their arrival, with an open-addressing hash table."""

import numpy as np

from vim_env.base.arrays import Ints
from vim_env.base.jit import kernel

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: Fibonacci hashing


class Numbering:
    """`rows[:count]` are the distinct rows so far."""

    def __init__(self, width: int) -> None:
        self.rows, self.count = np.empty((0, width), np.int64), 0
        self._table = np.empty(0, np.int32)

    def add(self, rows: Ints) -> Ints:
        """Return each row's number."""
        if self.count + len(rows) > len(self.rows):
            known, room = self.rows[: self.count], 1 << (self.count + len(rows)).bit_length()
            self.rows, self.count = np.empty((room, rows.shape[1]), np.int64), 0
            self._table = np.zeros(2 * room, np.int32)
            self.add(known)
        numbers = np.empty(len(rows), np.int64)
        self.count = _add(self._table, self.rows, self.count, rows, numbers)
        return numbers


@kernel
def _add(table: np.ndarray, known: Ints, count: int, rows: Ints, numbers: Ints) -> int:
    """The table holds each known row's number plus 1, and 0 where it is free."""
    last, width = len(table) - 1, rows.shape[1]
    for row in range(len(rows)):
        code = np.uint64(0)
        for column in range(width):
            code = (code ^ np.uint64(rows[row, column])) * _MULTIPLIER
            code ^= code >> np.uint64(32)
        place = np.int64((code * _MULTIPLIER) >> np.uint64(32)) & last
        while table[place]:
            same = True
            for column in range(width):
                same &= known[table[place] - 1, column] == rows[row, column]
            if same:
                break
            place = (place + 1) & last
        if not table[place]:
            for column in range(width):
                known[count, column] = rows[row, column]
            count += 1
            table[place] = count
        numbers[row] = table[place] - 1
    return count
