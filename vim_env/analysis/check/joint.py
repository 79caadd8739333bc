"""The joint states of all bidders, and one bidder's decision problem on them.

A menu, (joint states, 1 + k), holds what the bidder must pay for each outcome of a round: nobody
wins, bidder 0 wins, and so on. It is infinite where no report brings that outcome.
"""

import numpy as np

from vim_env.base.arrays import Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.model.scenario import Scenario, Tables


class JointSpace:
    """The bidder's own state is the leading digit of a joint state, and the start is 0."""

    def __init__(self, scenario: Scenario, bidder: int) -> None:
        self.scenario, self.bidder = scenario, bidder
        sizes = np.array([each.chain.size for each in scenario.bidders])
        order = [bidder, *(rival for rival in range(len(sizes)) if rival != bidder)]
        self.size = int(sizes.prod())
        self.strides = np.empty(len(sizes), np.int64)
        self.strides[order] = self.size // np.cumprod(sizes[order])
        digits = np.arange(self.size)[:, None] // self.strides % sizes
        self.states: Ints = digits + scenario.tables.start
        self.experience: Ints = scenario.tables.experience[self.states]
        self.public: Ints = scenario.tables.public[self.states]
        self._one_sweep = moves_forward(scenario)

    def with_any_experience(self, menus: Floats) -> Floats:
        """Turn menus by reported state into menus by true state: any e of its ρ may be reported."""
        chain = self.scenario.bidders[self.bidder].chain
        by_own_state = menus.reshape(len(menus), chain.size, -1)
        cheapest = np.minimum.reduceat(by_own_state, chain.first_state, axis=1)
        return cheapest.take(chain.public, axis=1).reshape(menus.shape)

    def best_values(self, menu: Floats, type_values: Floats) -> Floats:
        """Return the best discounted utility, (joint states, len(type_values)), for each A(θ)."""
        scenario = self.scenario
        settled = np.inf if self._one_sweep else 1e-14 * scenario.largest_value
        return _best_values(
            scenario.tables, self.states, self.strides, self.bidder, menu, type_values,
            scenario.discount, settled,
        )  # fmt: skip

    def successors(self, joint: int, winner: int) -> tuple[Ints, Floats]:
        if winner < 0:
            return np.array([joint]), np.ones(1)
        tables, state = self.scenario.tables, self.states[joint, winner]
        moves = slice(tables.move_start[state], tables.move_start[state + 1])
        targets = joint + (tables.successor[moves] - state) * self.strides[winner]
        return targets, tables.probability[moves]


def moves_forward(scenario: Scenario) -> bool:
    """Whether no chain ever moves to a lower state, so that one backward sweep is exact."""
    tables = scenario.tables
    sources = np.repeat(np.arange(len(tables.slope)), np.diff(tables.move_start))
    return bool((tables.successor >= sources).all())


@allocating_kernel
def _best_values(
    tables: Tables,
    states: Ints,
    strides: Ints,
    bidder: int,
    menu: Floats,
    type_values: Floats,
    discount: float,
    settled: float,
) -> Floats:
    """Gauss-Seidel value iteration from the last state to the first, with self-loops summed."""
    types = len(type_values)
    values, best, total = np.zeros((len(menu), types)), np.empty(types), np.empty(types)
    while True:
        change = size = 0.0
        for joint in range(len(menu) - 1, -1, -1):
            for at in range(types):
                best[at] = -menu[joint, 0] / (1 - discount)
            for winner in range(len(strides)):
                if menu[joint, 1 + winner] == np.inf:
                    continue
                state, stay, wins = states[joint, winner], 0.0, winner == bidder
                slope = wins * tables.slope[state]
                rest = wins * tables.intercept[state] - menu[joint, 1 + winner]
                for at in range(types):
                    total[at] = type_values[at] * slope + rest
                for move in range(tables.move_start[state], tables.move_start[state + 1]):
                    target = joint + (tables.successor[move] - state) * strides[winner]
                    weight = discount * tables.probability[move]
                    if target == joint:
                        stay = weight
                        continue
                    for at in range(types):
                        total[at] += weight * values[np.uint64(target), at]
                repeats = 1 / (1 - stay)
                for at in range(types):
                    best[at] = max(best[at], total[at] * repeats)
            if settled < np.inf:
                for at in range(types):
                    change = max(change, abs(best[at] - values[joint, at]))
                    size = max(size, abs(best[at]))
            for at in range(types):
                values[joint, at] = best[at]
        if change <= settled + 2e-15 * size:
            return values
