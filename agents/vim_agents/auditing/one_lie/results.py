"""What the test of one lie reports. Reports are listed by seat, so a lone bidder has one."""

from dataclasses import dataclass

from vim_env.base.records import Record


@dataclass(frozen=True)
class HistoryStep(Record):
    round: int
    """0 is the first report."""
    reports: list[tuple[float, int]]
    """Each seat's (θ, e)."""
    is_lie: bool
    winner: int | None
    payment: float


@dataclass(frozen=True)
class OneLie(Record):
    """One lie after one history. Its gain is from that round on, with the truth told afterwards."""

    gain: float
    low: float
    high: float
    futures: int
    """How many the interval rests on. It is 0 where no luck enters, and the gain is exact."""
    round: int
    report: list[tuple[float, int]]
    truth: list[tuple[float, int]]
    types: list[float]
    history: list[HistoryStep]
    key: str
    """The number from which the history's luck follows, so that it can be played again."""
    after_lies: bool
    averaged: bool
    """Whether the gain is a mean over what the bidder cannot see. The history is then one case."""
    needs_secret: bool
    """Whether it was measured in a state that the bidder could not know."""
    violation: bool
    sentence: str
    from_start: bool = False
    """Whether the gain is that of all the history's lies together, from the start."""
    bids_last_price: bool = False
    """Whether the lie is to bid the price of the round before. `report` is then one case."""


@dataclass(frozen=True)
class UtilityAfterHistory(Record):
    """The truthful utility from one round on, with the entry fee sunk, given the whole state."""

    utility: float
    low: float
    high: float
    round: int
    types: list[float]
    after_lies: bool


@dataclass(frozen=True)
class AnyHistory(Record):
    histories: int
    reports: int
    paid_on_some_path: bool
    """Whether any lie came out ahead of its twin, be it by luck."""
    could_escape: float
    """About the most that a flaw could gain an episode, if it is too rare for these histories."""
    lie: OneLie | None
    """The best that surely pays. One that needs no earlier lie comes first."""
    lowest_utility: UtilityAfterHistory | None
    beyond_reports: OneLie | None = None
    """A lie that surely pays, but whose θ the scenario does not allow."""
    shortened_searches: bool = False
    """Whether the adversaries were left little to find, and so searched only briefly."""
