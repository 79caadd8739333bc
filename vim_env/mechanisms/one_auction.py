"""What a rule sees of one auction, and what it may return, when it runs as Python."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from vim_env.base.arrays import Floats
from vim_env.base.errors import nearest_hint
from vim_env.mechanisms.interface import Opening, Round
from vim_env.model.scenario import Scenario

OPENING_FIELDS = ("first_reports", "memory", "random", "discount")
FIELDS = (
    *("bids", "number", "wins", "theta", "experience", "public", "clicks", "click_rate"),
    *OPENING_FIELDS,
)


class Layout(NamedTuple):
    """A row of memory holds k numbers for each name in `per_bidder`, and then `shared` more."""

    per_bidder: tuple[str, ...]
    shared: int

    def size(self, bidders: int) -> int:
        return len(self.per_bidder) * bidders + self.shared

    def slices(self, bidders: int) -> dict[str, slice]:
        names = enumerate(self.per_bidder)
        slices = {name: slice(at * bidders, (at + 1) * bidders) for at, name in names}
        return slices | {"memory": slice(len(self.per_bidder) * bidders, self.size(bidders))}


class Columns:
    """A batch's arrays by name. Each is fetched when first asked for, as `Counts` notes a read."""

    def __init__(self, step: Opening, layout: Layout, scenario: Scenario) -> None:
        self.step, self._scenario = step, scenario
        self.size, self.bidders = step.first_reports.shape
        self.slices = layout.slices(self.bidders)
        self.names = (*(FIELDS if isinstance(step, Round) else OPENING_FIELDS), *layout.per_bidder)
        self.draws: Floats = np.empty((self.size, 0))
        self._fetched: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._fetched:
            self._fetched[name] = self._fetch(name)
        return self._fetched[name]

    def draw_more(self) -> None:
        """Double the draws of every row. A row's j-th draw is the same whenever it is made."""
        more = self.step.random.uniform(max(self.draws.shape[1], 1))
        self.draws = np.hstack([self.draws, more])

    def _fetch(self, name: str) -> np.ndarray:
        if name in self.slices:
            return self.step.memory[:, self.slices[name]]
        if name == "discount":
            return np.full(self.size, self._scenario.discount)
        if name not in self.names:
            raise AttributeError(
                f"A rule is given no {name!r}; it has {', '.join(self.names)}."
                + nearest_hint(name, self.names)
                + f' To remember it, declare it: @vim_env.rule(per_bidder="{name}").'
            )
        return np.ascontiguousarray(getattr(self.step, name))


class OneAuction:
    """What a rule is handed: one auction's part of a `Round`, and the rule's own memory.

    The name serves for annotations. The auction makes these objects, each for one `row` of a
    batch's `columns`. Every name in the rule's `per_bidder` is an attribute too.

    Attributes:
        bids: (k,), each bidder's value of a win, by its reports.
        number: The round's number, from 1.
        wins: (k,), how often each bidder has won before this round.
        clicks, click_rate: (k,) each, in sponsored search: the clicks so far, and the posterior
            mean of clicks per impression.
        theta, experience: (k,) each, this round's reports of θ and of the private state e.
        public: (k,), the public states ρ.
        first_reports: (k,), the types that were reported before round 1.
        discount: The weight of the next round against this one.
        random: `random.uniform()` is a new draw between 0 and 1; `random.uniform(m)` gives m.
        memory: As many numbers as the rule's `memory` asks for. They start at 0.

    Raises:
        AttributeError: A rule reads another name, or sets one that is not its memory.

    Example:
        >>> @vim_env.rule
        ... def posted(round: vim_env.OneAuction, price=0.5):
        ...     return (0, price) if round.bids[0] >= price else (-1, 0.0)
    """

    __slots__ = ("_columns", "_row", "random")
    _columns: Columns
    _row: int

    def __init__(self, columns: Columns, row: int) -> None:
        object.__setattr__(self, "_columns", columns)
        object.__setattr__(self, "_row", row)
        object.__setattr__(self, "random", _Draws(columns, row))

    def __getattr__(self, name: str) -> Any:
        return self._columns[name][self._row]

    def __setattr__(self, name: str, value: object) -> None:
        own = self._columns[name][self._row] if name in self._columns.slices else None
        if own is None:
            raise AttributeError(
                f"{name} cannot be set. To remember something, declare it, as in "
                '@vim_env.rule(per_bidder="spent"), and then set round.spent[bidder]'
            )
        own[:] = value


class _Draws:
    def __init__(self, columns: Columns, row: int) -> None:
        self._columns, self._row, self._used = columns, row, 0

    def uniform(self, count: int | None = None) -> Any:
        start = self._used
        self._used += 1 if count is None else count
        while self._columns.draws.shape[1] < self._used:
            self._columns.draw_more()
        numbers = self._columns.draws[self._row, start : self._used]
        return numbers[0] if count is None else numbers.copy()


class BadReturn(Exception):
    """A rule returned something that is no outcome. The message says what."""


def read_outcome(outcome: Any, bidders: int) -> tuple[int, Floats]:
    """Return the winner and everyone's payments, from what a rule returned."""
    if not isinstance(outcome, tuple | list) or len(outcome) != 2:
        raise BadReturn(f"{outcome!r:.60}; it must return winner, price, or -1, 0.0 for no sale")
    winner, money = outcome
    if (
        not isinstance(winner, numbers.Integral)
        or isinstance(winner, bool)
        or not -1 <= int(winner) < bidders
    ):
        raise BadReturn(
            f"the winner {winner}; it must be a whole number from 0 to {bidders - 1}, or -1 for "
            "nobody"
        )
    if isinstance(money, numbers.Real):
        money = np.where(np.arange(bidders) == winner, float(money), 0.0)
    return int(winner), read_amounts(money, bidders)


def read_amounts(money: Any, bidders: int) -> Floats:
    """Return a finite amount for each bidder, from an array of them or one number for all."""
    amounts = np.asarray(money)
    if amounts.dtype.kind not in "biuf" or amounts.shape not in ((), (bidders,)):
        raise BadReturn(
            f"{money!r:.60} as money; give a number, or one for each of {bidders} bidders"
        )
    if not np.isfinite(amounts).all():
        raise BadReturn(f"{amounts[~np.isfinite(amounts)][0]} as money; it must be a finite number")
    return amounts
