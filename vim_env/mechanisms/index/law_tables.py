"""Tabulate the laws of a scenario's bidders over s, closely enough for a given error in money."""

from typing import NamedTuple

import numpy as np

from vim_env.bandit.arm import Arm
from vim_env.bandit.bandit import Bandit
from vim_env.bandit.cells import Cells, joined, no_cells
from vim_env.bandit.tabulation import Errors, Tabulation, Taper, affordable, tabulate
from vim_env.base.waiting import tell
from vim_env.mechanisms.index.doubts import Limits
from vim_env.mechanisms.index.reach import least_cost, lowest_winning_alpha, range_of_s, reach
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario

_LEAST_ALPHA = 0.01  # Below it, about one first report in 400 of a uniform prior is solved exactly.
# How the allowed error is shared out. `error_bounds` says how each part adds up.
_FOR_INDICES = 0.35
_FOR_LAWS = 0.35
_FOR_START_LAWS = 0.3
_USUAL_STEEPNESS = 2.0  # Of a rent. It is 1 under a uniform prior, and seldom much more.


class LawTables(NamedTuple):
    cells: Cells
    start_cells: Cells  # For entry fees, which need only the start states, but more closely.
    errors: dict[int, Errors]  # By the place of a tabulated kind in `scenario.kinds`.
    limits: Limits
    least_alpha: float


def kinds_range_of_s(scenario: Scenario, bandit: Bandit, kind: int) -> tuple[float, float]:
    bidder, (number, *_) = scenario.kinds[kind]
    opening_states = np.arange(bidder.chain.private_counts[0])

    def opening_index(s: float) -> float:
        if bandit.tabulated[number]:
            laws = bandit.kinds[kind].laws_at(s, np.zeros(bidder.chain.size, np.bool_))
            return float((laws.indices + laws.index_error)[opening_states].max())
        states = (scenario.tables.start[number] + opening_states).tolist()
        return max(bandit.index(number, s, state) for state in states)

    return range_of_s(bidder, opening_index)


def law_tables(scenario: Scenario, bandit: Bandit, allowed_per_round: float) -> LawTables:
    """Tabulate the arms that need it, so that no gain is off by much more than is allowed."""
    taper = _taper([bidder for bidder, _ in scenario.kinds])
    count = int(bandit.tabulated.sum())
    rivals = max(min(count, len(scenario.bidders) - 1), 1)
    in_fee = 2 * count * (1 / taper.least_share + _USUAL_STEEPNESS)
    shares = Errors(_FOR_INDICES / count, _FOR_LAWS / rivals, _FOR_START_LAWS / in_fee)
    allowed = shares.times(allowed_per_round)

    kinds = np.unique(bandit.kind_of[bandit.tabulated]).tolist()
    tables = {}
    for kind in kinds:
        label = scenario.label(scenario.kinds[kind].members[0])
        s_range = kinds_range_of_s(scenario, bandit, kind)
        tables[kind] = _tabulate(bandit.kinds[kind], label, s_range, allowed, taper, 1 / len(kinds))

    blank = [no_cells(arm.size) for arm in bandit.kinds]
    cells = blank
    start_cells = blank.copy()
    for kind, table in tables.items():
        cells[kind] = table.cells
        start_cells[kind] = table.start_cells
    for_rounds = joined(cells)
    shortfall = max(table.index_shortfall for table in tables.values())
    near_tie = 2 * taper.least_share * max(table.errors.indices for table in tables.values())
    return LawTables(
        for_rounds,
        joined(start_cells)._replace(atoms=for_rounds.atoms),  # The two have the same atoms.
        {kind: table.errors for kind, table in tables.items()},
        (taper.full_index, taper.least_share, shortfall, near_tie),
        taper.least_share,
    )


def _taper(bidders: list[Bidder]) -> Taper:
    """Return a taper under which an error that affects any bidder, over its α, stays in bounds."""
    weighed = [bidder for bidder in bidders if bidder.multiplicative]
    if not weighed:
        return Taper()
    least_alpha = max(min(map(lowest_winning_alpha, weighed)), _LEAST_ALPHA)
    if min(map(least_cost, weighed)) < 0:  # Its index can then be high however small its α is.
        return Taper(np.inf, least_alpha)
    return Taper(max(map(reach, weighed)) or 1.0, least_alpha)


def _tabulate(
    arm: Arm, label: str, s_range: tuple[float, float], allowed: Errors, taper: Taper, share: float
) -> Tabulation:
    def on_progress(done: float) -> None:
        tell(f"Building the index tables of {label}", done)

    on_progress(0.0)
    errors = affordable(arm, s_range, allowed, taper, share)
    return tabulate(arm, s_range, errors, taper, on_progress)
