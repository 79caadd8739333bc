"""Give each distinct row of integers a number, in the order in which the rows first arrive.

The check meets millions of histories and outcomes, in many batches, and must recognise those that
it has met before. A Python dictionary would be too slow, and `np.unique` would renumber the old
rows with every batch. So this is a compiled hash table with open addressing.
"""

import numpy as np

from vim_env.base.arrays import Ints
from vim_env.base.jit import kernel

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: Fibonacci hashing


class Numbering:
    """`rows[:count]` are the distinct rows so far. A row's number is its place among them."""

    def __init__(self, width: int) -> None:
        self.rows = np.empty((0, width), np.int64)
        self.count = 0
        self._table = np.empty(0, np.int32)

    def add(self, rows: Ints) -> Ints:
        """Return each row's number. A row that has not been met before gets the next free one."""
        if self.count + len(rows) > len(self.rows):
            known = self.rows[: self.count]
            room = 1 << (self.count + len(rows)).bit_length()
            self.rows = np.empty((room, rows.shape[1]), np.int64)
            self.count = 0
            self._table = np.zeros(2 * room, np.int32)
            self.add(known)
        numbers = np.empty(len(rows), np.int64)
        self.count = _add(self._table, self.rows, self.count, rows, numbers)
        return numbers


@kernel
def _add(table: np.ndarray, known: Ints, count: int, rows: Ints, numbers: Ints) -> int:
    """Write each row's number into `numbers`, and return the new count of known rows.

    The table holds each known row's number plus 1, and 0 where it is free. Its length is a power of
    two, so `& last` wraps a place around.
    """
    last = len(table) - 1
    width = rows.shape[1]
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
