"""Cut a paying lie's history down, as property-based testers shrink an example.

Stretches of steps are dropped, and then lies are replaced by the truth, for as long as the last lie
still pays (after Zeller and Hildebrandt's delta debugging, 2002). Last, its θ loses spare digits.
"""

import decimal
from collections.abc import Iterator, Sequence

import numpy as np

from vim_agents.auditing.one_lie.futures import Gauge
from vim_agents.auditing.one_lie.histories import History, Lies, replayed
from vim_env.base.arrays import Floats
from vim_env.model.bidder import ReportRange

_KEPT_SHARE = 0.5  # of the gain, by a shorter history
_KEPT_BY_ROUNDING = 0.98
_EDITS_AT_ONCE = 24
_OTHER_STARTS = 12  # Other luck, with which round 1 may have the states that a later round had.
_MOST_FUTURES = 512


class Shortener:
    """Each edit is judged on the same `futures`. It stops when it has spent its `steps`."""

    def __init__(
        self, gauge: Gauge, history: History, lie: Lies, least: float, steps: float
    ) -> None:
        self._gauge = gauge
        self._least = least
        self.history = history
        self.lie = lie
        arena = gauge.arena
        self._until = arena.spent + steps
        self._keys = arena.keys(32)
        gains = self._gains([history], lie)[0]
        if (mean := np.nanmean(gains) if np.isfinite(gains).any() else 0.0) > 0:
            enough = (6 * np.nanstd(gains) / mean) ** 2 / np.isfinite(gains).mean()
            self._keys = arena.keys(int(np.clip(enough, 2, _MOST_FUTURES)))
        self._gain = float(self._sure_gains([history], lie)[0])

    @property
    def pays(self) -> bool:
        """Whether the lie holds up on the futures here, on which it was not chosen."""
        return self._gain > self._least

    def shorten(self) -> None:
        while self.pays and self._take_first(self._edits()):
            pass

    def round_off(self) -> None:
        """Tell each θ truly if that pays as well, or else with the fewest digits that do."""
        arena = self._gauge.arena
        for place, member in enumerate(arena.game.members):
            theta = float(self.lie.theta[0, place])
            if member.has_type and np.isfinite(theta):
                rounded = np.array([*_with_fewer_digits(theta)])
                allowed = ReportRange(
                    min(member.reports.low, theta), max(member.reports.high, theta)
                )
                rounded = rounded[(allowed.low <= rounded) & (rounded <= allowed.high)]
                self.report_first_of(place, np.r_[np.nan, rounded], _KEPT_BY_ROUNDING)

    def report_first_of(self, place: int, reports: Floats, kept_share: float = _KEPT_SHARE) -> None:
        """Let one seat make the first of these reports of θ that keeps that share of the gain."""
        if not len(reports) or not self.pays:
            return
        lies = self.lie.take(np.zeros(len(reports), np.int64))
        lies.theta[:, place] = reports
        gains = self._sure_gains([self.history] * len(reports), lies)
        for at in np.flatnonzero(gains >= max(kept_share * self._gain, 2 * self._least))[:1]:
            self.lie = lies.take(np.array([at]))

    def _take_first(self, edits: Iterator[History]) -> bool:
        arena = self._gauge.arena
        while arena.spent < self._until:
            batch = [edit for edit, _ in zip(edits, range(_EDITS_AT_ONCE), strict=False)]
            if not batch:
                break
            gains = self._sure_gains(batch, self.lie.take(np.zeros(len(batch), np.int64)))
            for at in np.flatnonzero(gains > max(_KEPT_SHARE * self._gain, 2 * self._least))[:1]:
                self.history = batch[at]
                return True
        return False

    def _edits(self) -> Iterator[History]:
        """Yield simpler histories, the simplest first."""
        history = self.history
        told = self.history.told
        steps = np.arange(history.step)
        if history.step > 1 or not history.is_truthful:
            truth = Lies.none(*told.theta.shape)
            yield history._replace(told=truth.take(slice(1)))
            for key in self._gauge.arena.keys(_OTHER_STARTS * (history.step > 1)):
                yield history._replace(key=key, told=truth.take(slice(1)))
            if history.is_truthful:
                for kept in np.unique(np.geomspace(2, history.step, 40).astype(int))[:-1]:
                    yield history._replace(told=truth.take(slice(kept)))
                return
            yield history._replace(told=truth)
        for stretch in _stretches(1, history.step):
            yield history._replace(told=told.take(np.delete(steps, stretch)))
        for stretch in _stretches(0, history.step):
            for part, truthful in enumerate((np.nan, -1)):
                edited = told.take(steps)
                edited[part][stretch] = truthful
                if not np.array_equal(edited[part], told[part], equal_nan=True):
                    yield history._replace(told=edited)

    def _gains(self, histories: Sequence[History], lies: Lies) -> Floats:
        position = replayed(self._gauge.arena, histories).position
        return self._gauge.paths(position, lies, np.tile(self._keys, len(histories))).gain

    def _sure_gains(self, histories: Sequence[History], lies: Lies) -> Floats:
        """Return each mean gain less two standard errors."""
        gains = self._gains(histories, lies)
        counts = np.maximum(np.isfinite(gains).sum(axis=1), 1)
        means = np.nansum(gains, axis=1) / counts
        squares = np.nansum((gains - means[:, None]) ** 2, axis=1)
        return means - 2 * np.sqrt(squares) / counts


def _with_fewer_digits(number: float) -> Iterator[float]:
    """Yield the number rounded down and up, to one digit, then to two, and so on."""
    for digits in range(1, 16):
        for rounding in decimal.ROUND_FLOOR, decimal.ROUND_CEILING:
            yield float(decimal.Context(digits, rounding).create_decimal(repr(number)))


def _stretches(first: int, last: int) -> Iterator[slice]:
    """Yield the halves of a range of steps, then its quarters, and so on down to single steps."""
    size = last - first
    while size >= 1:
        yield from (slice(start, start + size) for start in range(first, last, size))
        size //= 2
