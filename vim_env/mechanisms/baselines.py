"""Auctions that treat each round on its own. They ignore first reports and charge no fee."""

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError
from vim_env.mechanisms.index.type_value_line import type_value_line
from vim_env.mechanisms.interface import Mechanism, Round
from vim_env.mechanisms.ranking import highest_positive, runner_up, winners_mask
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario


class FirstPrice(Mechanism):
    """The highest positive reported value wins, and pays it."""

    memoryless = True

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        values = self.scenario.values(round.theta, round.experience, round.public)
        winner = highest_positive(values)
        return winner, winners_mask(winner, values.shape[1]) * values


class SecondPrice(Mechanism):
    """The highest positive reported value wins, and pays the next, at least 0."""

    memoryless = True

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        values = self.scenario.values(round.theta, round.experience, round.public)
        winner = highest_positive(values)
        won = winners_mask(winner, values.shape[1])
        return winner, won * runner_up(values, won)


class Myerson(Mechanism):
    """The highest positive virtual value wins, and pays its value at the lowest winning θ."""

    memoryless = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if not scenario.has_type.all():
            raise InputError(
                f"myerson prices the type θ, but {scenario.label(int(scenario.has_type.argmin()))} "
                f"of {scenario.name} has the model iid, and so no θ. Use second-price, or write a "
                "mechanism with a reserve."
            )
        self._lines = {
            (bidder, curve): type_value_line(bidder, curve)
            for bidder, _ in scenario.kinds
            for curve in range(len(bidder.curves))
        }
        self._highest_so_far = {
            key: np.maximum.accumulate(line.virtual) for key, line in self._lines.items()
        }

    def allocate(self, round: Round) -> tuple[Ints, Floats]:
        scenario = self.scenario
        states = scenario.states(round.experience, round.public)
        slope, intercept = scenario.tables.slope[states], scenario.tables.intercept[states]
        with np.errstate(all="ignore"):
            scaled = scenario.by_kind(Bidder.virtual_type_value, round.theta, round.public) * slope
            virtual = np.nan_to_num(np.where(slope == 0, 0.0, scaled), nan=-np.inf) + intercept
            winner = highest_positive(virtual)
            won = winners_mask(winner, slope.shape[1])
            needed = np.where(slope > 0, (runner_up(virtual, won) - intercept) / slope, -np.inf)
        type_value = scenario.by_kind(self._lowest_type_value, needed, round.public)
        return winner, np.where(won, type_value * slope + intercept, 0.0)

    def _lowest_type_value(self, bidder: Bidder, needed: Floats, public: Ints) -> Floats:
        """Return A at the lowest θ whose virtual type value reaches `needed`."""
        if not bidder.curves_vary:
            return self._read_backwards(bidder, 0, needed)
        type_value = np.empty(needed.shape)
        for curve in np.unique(public).tolist():
            type_value[public == curve] = self._read_backwards(
                bidder, curve, needed[public == curve]
            )
        return type_value

    def _read_backwards(self, bidder: Bidder, curve: int, needed: Floats) -> Floats:
        line, highest = self._lines[bidder, curve], self._highest_so_far[bidder, curve]
        after = np.searchsorted(highest, needed).clip(1, len(highest) - 1)
        run = np.maximum(line.virtual[after] - line.virtual[after - 1], 1e-300)
        with np.errstate(over="ignore"):
            share = ((needed - line.virtual[after - 1]) / run).clip(0, 1)
        return line.type_value[after - 1] + share * (
            line.type_value[after] - line.type_value[after - 1]
        )
