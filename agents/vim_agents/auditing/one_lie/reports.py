"""Which reports to try after a history. Any float64 is a report of θ, so these are no menu.

A slip in an auction's code shows at an exact tie, on a round number, at a number that the mechanism
remembers, for one e, or in a narrow range. Each history gets other random points, so that together
they cover the range finely, and a report that proved odd in one history is tried in the later ones.
"""

from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.one_lie.histories import Usual
from vim_env.auction.bids import experiences_that_bid, reports_that_bid
from vim_env.base.arrays import Floats, Ints
from vim_env.model.bidder import ReportRange
from vim_env.policies.playout import Position

# Random points: spread evenly over the range, and as the prior is.
_EVEN = 12
_LIKELY = 14
_NEAR_TRUTH = (0.1, 0.03, 0.005)  # Spreads, as shares of the truth.
_RIVALS_TIED = 3  # The best two, and one more at random.
_NUDGE = 1e-9  # Of a bid: just above or below a tie, yet beyond rounding.
# Rules often turn on such multiples of a rival's bid.
_RATIOS = (0.5, 0.75, 0.8, 0.9, 0.95, 0.99, 1.01, 1.05, 1.1, 1.2, 1.25, 1.5, 2.0, 3.0, 10.0)
# Where there are more, each history tries another stretch of them.
_FEWEST_E = 6
_MOST_E = 32
_MOST_E_WITHOUT_TYPE = 128


class Marks(NamedTuple):
    """Reports that paid, or at which a payment jumped, in some earlier history."""

    theta: Floats
    experience: Ints  # −1 where it was the usual one.
    bid: Floats
    step: Ints

    @classmethod
    def none(cls) -> "Marks":
        return cls(np.empty(0), np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))

    def take(self, rows: Ints) -> "Marks":
        return Marks._make(each[rows] for each in self)

    def plus(self, other: "Marks") -> "Marks":
        return Marks._make(map(np.concatenate, zip(self, other, strict=True)))


class Chooser:
    """Chooses one seat's reports in some histories: all before the first report, or all after."""

    def __init__(
        self, arena: Arena, position: Position, usual: Usual, seat: int, random: np.random.Generator
    ) -> None:
        scenario = arena.scenario
        episodes = position.episodes
        self._arena = arena
        self._episodes = episodes
        self._seat = seat
        self._random = random
        self._bidder = scenario.bidders[seat]
        self.is_opening = not episodes.step.any()
        self.theta: Floats = usual.reports.theta[:, [seat]]
        self.experience: Ints = usual.reports.experience[:, [seat]]
        public = scenario.tables.public[episodes.state]
        self._first_state = self._bidder.chain.first_state[public[:, [seat]]]
        self._count = scenario.tables.reportable[episodes.state[:, [seat]]]
        # The first reports are no bids, and are compared as they stand.
        bids = usual.reports.theta if self.is_opening else scenario.values(*usual.reports, public)
        self._bid = bids[:, [seat]]
        self._rivals_bids = -np.sort(-np.delete(bids, arena.seats, axis=1), axis=1)
        self._rivals_types = np.delete(usual.reports.theta, arena.seats, axis=1)

    def reports(self, marks: Marks) -> tuple[Floats, Ints]:
        """Return θ and e, (histories, reports) each."""
        if not self._bidder.has_type:
            return self._every_e_of_no_type()
        theta = np.hstack([self._across_range(), self._exact_points()])
        parts = [(theta, self.experience), self._at(marks)]
        if not self.is_opening and self._arena.game.can_misreport_experience(self._bidder):
            parts.append(self._every_e())
        all_theta = np.hstack([each for each, _ in parts]).clip(*self._bidder.reports)
        all_e = np.hstack([np.broadcast_to(e, each.shape) for each, e in parts])
        return np.where(np.isnan(all_theta), self.theta, all_theta), all_e

    def reports_within(self, band: ReportRange) -> tuple[Floats, Ints]:
        """Return reports of θ in a band that the scenario does not allow, with the usual e."""
        points = band.low + band.width * self._strata(4)
        ends = np.broadcast_to(np.array(band), (len(points), 2))
        theta = np.hstack([ends, points, self._rounded(points[:, :2], band.high)]).clip(*band)
        return theta, np.broadcast_to(self.experience, theta.shape)

    def bids(self, rows: Ints, theta: Floats, experience: Ints) -> Floats:
        """Return the bid that each report makes, in these histories."""
        if self.is_opening:
            return theta
        bidder = self._bidder
        states = self._first_state[rows, 0] + experience
        type_value = bidder.type_value(theta, bidder.chain.public[states])
        return type_value * bidder.slope[states] + bidder.intercept[states]

    def _across_range(self) -> Floats:
        allowed = self._bidder.reports
        grid = np.linspace(0, 1, 129)
        likely = np.interp(self._strata(_LIKELY), grid, self._bidder.prior.quantile(grid))
        noise = self._random.standard_normal((len(self.theta), len(_NEAR_TRUTH)))
        return np.hstack(
            [
                np.broadcast_to(np.array(allowed), (len(self.theta), 2)),
                allowed.low + allowed.width * self._strata(_EVEN),
                likely,
                self.theta * (1 + noise * _NEAR_TRUTH),
            ]
        )

    def _exact_points(self) -> Floats:
        """Return ties, round numbers, and echoes of what was paid, reported or remembered."""
        episodes = self._episodes
        top = self._bidder.reports.high
        rivals = self._rivals_bids
        if rivals.shape[1] > _RIVALS_TIED:
            rivals = np.hstack([rivals[:, : _RIVALS_TIED - 1], self._any_of(rivals[:, 2:])])
        anywhere = top * self._random.random((len(self.theta), 2))
        bids = [rivals, rivals * (1 + _NUDGE), rivals * (1 - _NUDGE)]
        largest = top if self.is_opening else self._arena.scenario.largest_value
        near = np.hstack([self._bid.repeat(3, axis=1), rivals[:, :1], anywhere * largest / top])
        bids += [self._rounded(near, largest), self._beside(rivals[:, :1], largest)]
        if not self.is_opening:
            bids += [self._any_of(episodes.paid), self._any_of(episodes.memory, 2)]
        as_they_stand = [
            self._rounded(np.hstack([self.theta, anywhere[:, :1]]), top),
            self._any_of(self._rivals_types),
            episodes.first_reports[:, [self._seat]],
        ]
        return np.hstack([self._theta_for(np.hstack(bids), self.experience), *as_they_stand])

    def _beside(self, bids: Floats, largest: float) -> Floats:
        """Return a simple multiple of each bid, and the bid with a round amount added or taken."""
        random = self._random
        shape = bids.shape
        powers = np.floor(np.log10(largest or 1.0)) - random.integers(4, size=shape)
        amount = random.choice([1, 1, 2, 5, -1, -1, -2, -5], shape) * 10.0**powers
        return np.hstack([bids * random.choice(_RATIOS, shape), bids + amount])

    def _at(self, marks: Marks) -> tuple[Floats, Ints]:
        """Try each mark as the θ that it was, and as the bid that it made."""
        marks = marks.take(np.flatnonzero((marks.step == 0) == self.is_opening))
        is_named = (marks.experience >= 0) & (marks.experience < self._count)
        experience = np.where(is_named, marks.experience, self.experience)
        theta = np.broadcast_to(marks.theta, experience.shape)
        if np.array_equal(marks.theta, marks.bid) and self._bidder.chain.size == 1:
            return theta, experience
        return np.hstack([theta, self._theta_for(marks.bid, experience)]), np.tile(experience, 2)

    def _every_e(self) -> tuple[Floats, Ints]:
        """Each e goes with the θ that keeps the bid as it is, the true θ, or any θ."""
        columns = int(np.clip(self._count.max(), _FEWEST_E, _MOST_E))
        experience = (self._random.integers(self._count) + np.arange(columns)) % self._count
        choice, place = self._random.random((2, *experience.shape))
        anything = self._bidder.reports.low + self._bidder.reports.width * (1.4 * place - 0.2)
        same_bid = self._theta_for(self._bid, experience)
        return np.select([choice < 0.5, choice < 0.8], [same_bid, self.theta], anything), experience

    def _every_e_of_no_type(self) -> tuple[Floats, Ints]:
        most = int(self._count.max())
        experience = np.broadcast_to(np.arange(most), (len(self.theta), most))
        if most > _MOST_E_WITHOUT_TYPE:
            bids = np.hstack([self._bid, self._rivals_bids[:, :2]])
            public = self._bidder.chain.public[self._first_state]
            aims = experiences_that_bid(self._bidder, bids, public)
            spread = (self._count * self._strata(_MOST_E_WITHOUT_TYPE)).astype(np.int64)
            experience = np.hstack([spread, aims - 1, aims, aims + 1])
        experience = experience.clip(0, self._count - 1)
        return np.broadcast_to(self.theta, experience.shape), experience

    def _theta_for(self, bids: Floats, experience: Ints) -> Floats:
        if self.is_opening:
            return bids + np.zeros(experience.shape)
        with np.errstate(all="ignore"):  # A memory may hold anything.
            return reports_that_bid(self._bidder, bids, self._first_state + experience)

    def _strata(self, count: int) -> Floats:
        """Return a random number in each of so many equal parts of the range from 0 to 1."""
        return (np.arange(count) + self._random.random((len(self.theta), count))) / count

    def _any_of(self, numbers: Floats, count: int = 1) -> Floats:
        if not numbers.shape[1]:
            return numbers
        places = self._random.integers(numbers.shape[1], size=(len(numbers), count))
        return np.take_along_axis(numbers, places, axis=1)

    def _rounded(self, numbers: Floats, largest: float) -> Floats:
        """Round each up or down to a random unit, and get the float that a decimal would give."""
        digits = (
            1 - np.floor(np.log10(largest or 1.0)) + self._random.integers(4, size=numbers.shape)
        )
        unit = self._random.choice([10.0, 10.0, 25.0, 5.0], numbers.shape)
        scale = 10.0 ** np.abs(digits)
        shifted = np.where(digits > 0, numbers * scale, numbers / scale)
        whole = unit * np.floor(shifted / unit + self._random.random(numbers.shape))
        return np.where(digits > 0, whole / scale, whole * scale)
