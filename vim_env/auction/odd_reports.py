"""Reports that bring out a slip in an auction's code: true, extreme, tied, held and round ones.

Each bidder keeps to one style for a stretch, so that counts and runs build up. A slip such as `>`
for `>=` shows only at an exact number, so bids also echo prices and what the mechanism remembers.
"""

import numpy as np

from vim_env.auction.bids import experiences_that_bid, reports_that_bid
from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.arrays import Floats, Ints

_STYLES = _TRUE, _ANY, _LOWEST, _HIGHEST, _HELD, _TIED, _ROUND, _PRICE, _ECHO = range(9)
_SWITCHES = (1.0, 0.3, 0.1, 0.02, 0.0)  # An episode's chance of a new style in each round.
_ROUND_SHARE = 0.4  # of the episodes have only round bids, whose sums can meet a goal exactly.


class OddReports:
    """Call it before each step of the same episodes."""

    def __init__(self, simulator: Simulator, size: int, random: np.random.Generator) -> None:
        self._simulator = simulator
        self._random = random
        self._shape = (size, simulator.bidders)
        self._styles = random.choice(_STYLES, self._shape)
        self._switch = random.choice(_SWITCHES, (size, 1))
        self._is_round = random.random((size, 1)) < _ROUND_SHARE
        self._is_true = random.random((size, 1)) < 0.05
        top = simulator.scenario.largest_value or 1.0
        units = np.outer([1, 2.5, 5], 10.0 ** (np.floor(np.log10(top)) + np.arange(-3, 1)))
        self._per_unit = 1 / random.choice(
            units[(units >= top / 300) & (units <= top / 2)], (size, 1)
        )
        self._last: Reports | None = None

    def __call__(self, episodes: Episodes) -> Reports:
        random = self._random
        shape = self._shape
        scenario = self._simulator.scenario
        new = random.random(shape) < self._switch
        styles = self._styles = np.where(new, random.choice(_STYLES, shape), self._styles)
        styles = np.where(self._is_true, _TRUE, styles)
        truth = self._simulator.truth(episodes)
        last = self._last or truth
        counts = scenario.tables.reportable[episodes.state]
        chosen = [styles == each for each in (_TRUE, _LOWEST, _HIGHEST, _HELD)]
        anything = (
            random.uniform(scenario.lowest_report, scenario.highest_report, shape),
            random.integers(counts),
        )
        reports = Reports(
            np.select(
                chosen,
                [truth.theta, scenario.lowest_report, scenario.highest_report, last.theta],
                anything[0],
            ),
            np.select(chosen, [truth.experience, 0, counts, last.experience], anything[1]),
        )
        reports.experience[:] = np.minimum(reports.experience, counts - 1)

        public = scenario.tables.public[episodes.state]
        bids = scenario.values(*reports, public)
        is_round = (styles == _ROUND) | (self._is_round & ~self._is_true)
        targets = np.where(is_round, np.round(bids * self._per_unit) / self._per_unit, np.nan)
        self._aim(reports, targets, public)
        self._round_limits(reports, is_round)
        bids = scenario.values(*reports, public)
        seen = np.hstack(
            [episodes.paid, episodes.memory, scenario.values(*self._fit(last, counts), public)]
        )
        targets = np.select(
            [styles == _TIED, styles == _ECHO], [self._any_of(bids), self._any_of(seen)], np.nan
        )
        self._aim(reports, targets, public)
        if episodes.step[0]:
            self._aim(reports, self._prices(episodes, reports, styles == _PRICE), public)
        self._last = reports
        return reports

    def _round_limits(self, reports: Reports, is_round: np.ndarray) -> None:
        """Declare a round budget or target, which a sum of round prices can meet exactly."""
        scenario = self._simulator.scenario
        rounded = np.round(reports.theta * self._per_unit) / self._per_unit
        rounded = rounded.clip(scenario.lowest_report, scenario.highest_report)
        np.copyto(reports.theta, rounded, where=is_round & ~scenario.bids_by_type)

    @staticmethod
    def _fit(reports: Reports, counts: Ints) -> Reports:
        return Reports(reports.theta, np.minimum(reports.experience, counts - 1))

    def _any_of(self, numbers: Floats) -> Floats:
        places = self._random.integers(numbers.shape[1], size=self._shape)
        return np.take_along_axis(numbers, places, axis=1)

    def _prices(self, episodes: Episodes, reports: Reports, wanted: np.ndarray) -> Floats:
        """Return what the first wanted bidder would pay for its highest bid, or else NaN."""
        scenario = self._simulator.scenario
        trial = episodes.copy()
        asking = wanted & (wanted.cumsum(axis=1) == 1)
        top = scenario.tables.reportable[episodes.state] - 1
        experience = np.where(asking & ~scenario.bids_by_type, top, reports.experience)
        self._simulator.step(
            trial, Reports(np.where(asking, scenario.highest_report, reports.theta), experience)
        )
        return np.where(asking, trial.paid - episodes.owed, np.nan)

    def _aim(self, reports: Reports, bids: Floats, public: Ints) -> None:
        """Change the reports so that they make these bids, or the nearest. NaN changes nothing."""
        for at, bidder in enumerate(self._simulator.scenario.bidders):
            rows = np.flatnonzero(np.isfinite(bids[:, at]))
            if not bidder.bids_by_type:
                aim = bids[rows, at], public[rows, at]
                reports.experience[rows, at] = experiences_that_bid(bidder, *aim)
                continue
            states = bidder.chain.first_state[public[rows, at]] + reports.experience[rows, at]
            theta = reports_that_bid(bidder, bids[rows, at], states)
            reports.theta[rows, at] = theta.clip(*bidder.reports)
