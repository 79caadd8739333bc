"""What every part of one check shares: the question, how finely to search, and what is known."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vim_env.analysis.check.best_response.allowance import Allowance, DeclinedError
from vim_env.analysis.check.best_response.joint import JointSpace
from vim_env.analysis.check.best_response.reports import (
    ReportGrid,
    points_per_member,
    reports_at,
    ring_reports,
)
from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.guard.known import DRAWS, FIRST_REPORTS, SHARES, KnownBehaviour
from vim_env.mechanisms.interface import Mechanism


class Effort(NamedTuple):
    """How finely to search. One bidder's search is then refined from the points asked first."""

    points: int  # on each member's grid
    first_reports: int  # asked first; for a ring, combinations of the members' reports
    later_reports: int  # likewise
    most_steps: float = math.inf  # for one profile of two bidders; past it, search more coarsely
    most_steps_in_one_walk: float = math.inf  # the same, where first reports do not matter


class DisprovedError(Exception):
    """The mechanism uses something that was left out, as its argument says. Start again."""


class NewMarksError(Exception):
    """Scouting has found reports that every state should be asked. Start again."""


class Mark(NamedTuple):
    """The reports of θ on the two sides of a jump, and the bid that the second makes."""

    below: float
    above: float
    bid: float


@dataclass
class Scouted:
    """What `scouting` has done and found. It outlasts the restarts of a check."""

    marks: list[Mark] = field(default_factory=list)
    edges: int = 0  # How many different cheap edges of an allocation it has met.
    calls: int = 0
    looks: int = 0
    restarts: int = 0

    @property
    def follows_edges(self) -> bool:
        """Whether such edges move from state to state, so that each state must find its own."""
        return self.edges > 2


@dataclass
class Problem:
    mechanism: Mechanism
    space: JointSpace
    allowance: Allowance
    effort: Effort
    known: KnownBehaviour
    types_given: bool
    scouted: Scouted = field(default_factory=Scouted)
    walk_bytes: dict[bool, float] = field(default_factory=dict)
    """The most storage that one first report has needed, by whether the members lied."""

    def note(self, used: set[str]) -> None:
        """Stop if the mechanism has used something that it was taken to ignore."""
        if unknown := used - {DRAWS, FIRST_REPORTS, SHARES, "number", "wins"}:
            raise DeclinedError(f"reads {min(unknown)}, which the check does not follow")
        if not used - {DRAWS} <= self.known.used:
            raise DisprovedError(self.known.after(used))

    @property
    def has_history(self) -> bool:
        """Whether the past can reach a round other than through the bidders' states."""
        remembers = bool(self.mechanism.memory_size) or not self.known.ignores_counts
        return remembers or self.counts_rounds

    @property
    def counts_rounds(self) -> bool:
        """Near a last round the best play changes, even if the mechanism does not."""
        return bool(self.space.scenario.rounds) or not self.known.ignores("number")

    @property
    def has_shares(self) -> bool:
        return self.space.scenario.has_slots or not self.known.ignores(SHARES)

    @property
    def share_columns(self) -> int:
        """The width of `Answers.shares`."""
        return (1 + len(self.space.seats)) * self.has_shares

    @property
    def is_ring(self) -> bool:
        return len(self.space.seats) > 1

    @cached_property
    def follows_totals(self) -> bool:
        """Whether the liar has a budget, a target or a cost of money: see `totals`."""
        if not self.space.scenario.has_advertiser(self.space.seats):
            return False
        if self.is_ring:
            raise DeclinedError("has a ring with a budget or a target, whose totals are too many")
        return True

    @property
    def walks_each_first_report(self) -> bool:
        """If not, one walk stands for all first reports, which are seen not to matter."""
        if self.follows_totals and self.space.scenario.bidders[self.space.seats[0]].has_type:
            return True  # Whether a limit is kept also depends on what was declared.
        cheap = self.types_given and not (self.has_history or self.is_ring)
        return not self.known.ignores(FIRST_REPORTS) or cheap or not self.has_type

    @property
    def has_type(self) -> bool:
        """Whether any member has a θ to report."""
        return bool(self.space.scenario.has_type[self.space.seats].any())

    @cached_property
    def grids(self) -> list[ReportGrid]:
        bidders = self.space.scenario.bidders
        return [ReportGrid(bidders[seat], self.effort.points) for seat in self.space.seats]

    @cached_property
    def coarse_places(self) -> Ints:
        """Where on one bidder's grid the later reports that are asked first lie."""
        return self.grids[0].coarse(self.effort.later_reports)

    @cached_property
    def later_reports(self) -> Floats:
        """(r, m): the reports that are asked in every state."""
        if self.is_ring:
            return ring_reports(self.grids, self.effort.later_reports, self.has_shares)
        return reports_at(self.grids, self.coarse_places[:, None])

    @property
    def widest_gap(self) -> float:
        """The widest range of θ in which some state, or the start, may have been asked nothing."""
        counts = [self.effort.later_reports]
        if self.walks_each_first_report:
            counts.append(self.effort.first_reports)
        if self.is_ring:
            counts = [max(points_per_member(self.grids, count), 2) for count in counts]
        asked = (grid.points[grid.coarse(count)] for grid in self.grids for count in counts)
        return max(float(np.diff(points).max(initial=0.0)) for points in asked)

    @property
    def refines(self) -> bool:
        """Whether the grid has points between those that are asked in every state."""
        return not self.is_ring and len(self.coarse_places) < len(self.grids[0].points)
