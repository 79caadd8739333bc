"""Auctions that treat each round on its own. They ignore first reports and charge no fee."""

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.errors import InputError, UnfitScenarioError
from vim_env.mechanisms.index.type_value_line import type_value_line
from vim_env.mechanisms.interface import Mechanism, Round
from vim_env.mechanisms.ranking import highest_positive
from vim_env.mechanisms.shares import Allocation, gsp, vcg
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario


class _Ranked(Mechanism):
    """The j-th highest positive reported value gets slot j."""

    memoryless = True

    def _bids(self, round: Round) -> Floats:
        return self.scenario.values(round.theta, round.experience, round.public)

    def _outcome(self, shares: Floats, payments: Floats) -> tuple[Allocation, Floats]:
        """With one whole item it names the winners, which a mechanism built on it expects."""
        return shares if self.scenario.has_slots else highest_positive(shares), payments


class FirstPrice(_Ranked):
    """Each winner pays its slot times its own bid."""

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        shares = gsp(bids := self._bids(round), self.scenario.slots)[0]
        return self._outcome(shares, shares * bids)


class GeneralisedSecondPrice(_Ranked):
    """Each winner pays its slot times the next bid, at least 0."""

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        return self._outcome(*gsp(self._bids(round), self.scenario.slots))


class VickreyClarkeGroves(_Ranked):
    """Each winner pays the value that it displaces in this round."""

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        return self._outcome(*vcg(self._bids(round), self.scenario.slots))


class SecondPrice(GeneralisedSecondPrice):
    def __init__(self, scenario: Scenario) -> None:
        scenario.require_one_slot("second-price", "Use gsp or vcg, which extend it to slots.")
        super().__init__(scenario)


class Myerson(_Ranked):
    """Ranks by virtual value. For each step up, a winner pays its value at the lowest θ for it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if refusal := scenario.refusal_of_limits("myerson"):
            raise UnfitScenarioError(refusal)
        if not scenario.has_type.all():
            raise InputError(
                f"myerson prices the type θ, but {scenario.label(int(scenario.has_type.argmin()))} "
                f"of {scenario.name} has the model iid, and so no θ. Use second-price, or write a "
                "mechanism with a reserve."
            )
        scenario.require_assumptions("myerson", but=("separability", "a non-negative C"))
        self._lines = {
            (bidder, curve): type_value_line(bidder, curve)
            for bidder, _ in scenario.kinds
            for curve in range(len(bidder.curves))
        }
        self._highest_so_far = {
            key: np.maximum.accumulate(line.virtual) for key, line in self._lines.items()
        }

    def allocate(self, round: Round) -> tuple[Allocation, Floats]:
        scenario = self.scenario
        states = scenario.states(round.experience, round.public)
        slope = scenario.tables.slope[states]
        intercept = scenario.tables.intercept[states]
        theta = scenario.within_priors(round.theta)
        with np.errstate(all="ignore"):
            scaled = scenario.by_kind(Bidder.virtual_type_value, theta, round.public) * slope
            virtual = np.nan_to_num(np.where(slope == 0, 0.0, scaled), nan=-np.inf) + intercept
        slots = scenario.slots[: len(scenario.bidders)]
        shares = gsp(virtual, slots)[0]
        payments = np.zeros(slope.shape)
        falling = np.pad(-np.sort(-virtual.clip(0), axis=1), ((0, 0), (0, 1)))
        for place, step in enumerate(slots - np.append(slots[1:], 0.0)):
            with np.errstate(all="ignore"):
                to_beat = falling[:, place + 1, None]
                needed = np.where(slope > 0, (to_beat - intercept) / slope, -np.inf)
            type_value = scenario.by_kind(self._lowest_type_value, needed, round.public)
            payments += np.where(shares >= slots[place], step * (type_value * slope + intercept), 0)
        return self._outcome(shares, payments)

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
        line = self._lines[bidder, curve]
        highest = self._highest_so_far[bidder, curve]
        after = np.searchsorted(highest, needed).clip(1, len(highest) - 1)
        run = np.maximum(line.virtual[after] - line.virtual[after - 1], 1e-300)
        with np.errstate(over="ignore"):
            share = ((needed - line.virtual[after - 1]) / run).clip(0, 1)
        return line.type_value[after - 1] + share * (
            line.type_value[after] - line.type_value[after - 1]
        )
