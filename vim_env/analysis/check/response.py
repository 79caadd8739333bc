"""Best responses to one profile of rivals' types, for several of the bidder's own types at once.

The mechanism's answers do not depend on the bidder's true type, so all its types share them.
"""

from dataclasses import dataclass

import numpy as np

from vim_env.analysis import verdicts
from vim_env.analysis.check.joint import JointSpace
from vim_env.analysis.check.menus import Questions
from vim_env.base.arrays import Floats
from vim_env.mechanisms.interface import Mechanism

GRID_POINTS = 161
_MENU_NUMBERS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Problem:
    """The strides are those of the first, coarse look at each grid; 1 looks at every point."""

    mechanism: Mechanism
    space: JointSpace
    monitoring: bool
    first_stride: int
    later_stride: int

    @property
    def grid(self) -> Floats:
        prior = self.space.scenario.bidders[self.space.bidder].prior
        return np.linspace(prior.low, prior.high, GRID_POINTS)

    def type_values(self, own_types: Floats) -> Floats:
        return self.space.scenario.bidders[self.space.bidder].type_value(own_types)

    def menus(self, questions: Questions, *known: Floats) -> Floats:
        """Return the menus by true state, of the grid's reports and those already `known`."""
        menus = questions.cheapest(self.grid, self.later_stride)
        for other in known:
            np.minimum(menus, other, out=menus)
        return menus if self.monitoring else self.space.with_any_experience(menus)


class BestResponse:
    """Arrays have an entry for each own type. The claims about any state cover the first."""

    def __init__(self, problem: Problem, types: Floats, own_types: Floats) -> None:
        self.problem, self.types, self.own_types = problem, types, own_types
        self.truthful = np.empty(len(own_types))
        self.best = np.full(len(own_types), -np.inf)
        self.first_report = own_types.copy()
        self.gain_from_any_state, self.lowest_utility = 0.0, np.inf
        self._type_values = problem.type_values(own_types)

        grid, stride = problem.grid, problem.first_stride
        self._try(own_types, are_own_types=True)
        tried = np.arange(0, GRID_POINTS, stride)
        self._try(grid[tried])
        while stride > 1:
            stride //= 2
            nearest = np.abs(grid - self.first_report[:, None]).argmin(axis=1)
            around = np.add.outer(nearest, [-stride, 0, stride]).clip(0, GRID_POINTS - 1)
            fresh = np.setdiff1d(around, tried)
            self._try(grid[fresh])
            tried = np.union1d(tried, fresh)

    @property
    def gain(self) -> Floats:
        return np.maximum(self.best - self.truthful, 0.0)

    def _try(self, first_reports: Floats, are_own_types: bool = False) -> None:
        problem, space = self.problem, self.problem.space
        rounding = verdicts.rounding(space.scenario) / 10
        chunk = max(_MENU_NUMBERS_AT_ONCE // (space.size * (1 + len(self.types))), 1)
        for start in range(0, len(first_reports), chunk):
            reports = first_reports[start : start + chunk]
            questions = Questions(problem.mechanism, space, self.types, reports)
            honest = questions.menus_of(np.full(len(reports), self.own_types[0]))
            repeated = questions.menus_of(reports) if are_own_types else honest
            menus = problem.menus(questions, honest, repeated)
            for at, fee in enumerate(questions.fees()):
                values = space.best_values(menus[at], self._type_values)
                if are_own_types:
                    type_value = self._type_values[start + at, None]
                    self.truthful[start + at] = (
                        space.best_values(repeated[at], type_value)[0, 0] - fee
                    )
                utility = values[0] - fee
                own = self.own_types == reports[at]  # The truth wins ties.
                better = utility > self.best + np.where(own, -rounding, rounding)
                self.best[better], self.first_report[better] = utility[better], reports[at]

                truthful = space.best_values(honest[at], self._type_values[:1])[:, 0]
                gain = float((values[:, 0] - truthful).max())
                self.gain_from_any_state = max(self.gain_from_any_state, gain)
                self.lowest_utility = min(self.lowest_utility, float(truthful.min()))
