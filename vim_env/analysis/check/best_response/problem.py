"""What every part of one check shares: the question, how finely to search, and what is known.

The decision problem is far smaller if the mechanism ignores some of its inputs, such as the round's
number or the first reports. `Problem` turns what is known of the mechanism into such shortcuts. If
the mechanism later uses an input that it was taken to ignore, an error restarts the check without
that shortcut. The bidders who may lie are called the members.
"""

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
    """How finely to search.

    Attributes:
        points: The points on each member's grid of θ.
        first_reports: How many first reports are tried at the outset. For a ring, it counts
            combinations of the members' reports. The search then refines around the best ones.
        later_reports: The same for the reports in each state.
        most_steps: The work that one profile of two bidders may take. A search that needs more is
            dropped for a coarser one.
        most_steps_in_one_walk: The same limit for a mechanism that ignores first reports.
    """

    points: int
    first_reports: int
    later_reports: int
    most_steps: float = math.inf
    most_steps_in_one_walk: float = math.inf


class WrongAssumptionError(Exception):
    """The mechanism uses an input that it was taken to ignore, so the check must start again.

    The error's argument is the corrected `KnownBehaviour`.
    """


class NewMarksError(Exception):
    """Scouting has found reports to try in every state, so the check must start again."""


class Mark(NamedTuple):
    """The reports of θ on the two sides of a jump, and the bid that the second makes."""

    below: float
    above: float
    bid: float


@dataclass
class Scouted:
    """What `scouting` has done and found. It outlasts the restarts of a check.

    Attributes:
        marks: The jumps at which every state is asked.
        edges: How many different places were met at which the allocation changes, and the report
            at the very edge is cheaper than those further inside.
        calls: How often scouting could have looked.
        looks: How often it did look.
        restarts: How often its findings have restarted the check.
    """

    marks: list[Mark] = field(default_factory=list)
    edges: int = 0
    calls: int = 0
    looks: int = 0
    restarts: int = 0

    @property
    def follows_edges(self) -> bool:
        """Whether such edges move from state to state, so that each state must find its own."""
        return self.edges > 2


@dataclass
class Problem:
    """One attempt at the best response of the members, at one level of effort."""

    mechanism: Mechanism
    space: JointSpace
    allowance: Allowance
    effort: Effort
    known: KnownBehaviour
    types_given: bool
    scouted: Scouted = field(default_factory=Scouted)
    walk_bytes: dict[bool, float] = field(default_factory=dict)
    """The most storage that one first report has needed, by whether the members lied."""

    def note_use_of(self, used: set[str]) -> None:
        """Stop if the mechanism has used something that it was taken to ignore."""
        if unknown := used - {DRAWS, FIRST_REPORTS, SHARES, "number", "wins"}:
            raise DeclinedError(f"reads {min(unknown)}, which the check does not follow")
        if not used - {DRAWS} <= self.known.used:
            raise WrongAssumptionError(self.known.after(used))

    @property
    def has_history(self) -> bool:
        """Whether the past can reach a round other than through the bidders' states."""
        remembers = bool(self.mechanism.memory_size) or not self.known.ignores_counts
        return remembers or self.counts_rounds

    @property
    def counts_rounds(self) -> bool:
        """Whether the round's number is part of a history.

        It is if the mechanism reads it. It also is if there is a last round, since the best play
        changes near the end.
        """
        return bool(self.space.scenario.rounds) or not self.known.ignores("number")

    @property
    def has_shares(self) -> bool:
        return self.space.scenario.has_slots or not self.known.ignores(SHARES)

    @property
    def share_columns(self) -> int:
        """The width of `Answers.shares`."""
        return 1 + len(self.space.seats) if self.has_shares else 0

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
        """Whether each first report gets a decision problem of its own.

        If the mechanism is seen to ignore first reports, one problem stands for them all.
        """
        if self.follows_totals and self.space.scenario.bidders[self.space.seats[0]].has_type:
            return True  # Whether a limit is kept also depends on what was declared.
        is_cheap_anyway = self.types_given and not (self.has_history or self.is_ring)
        return not self.known.ignores(FIRST_REPORTS) or is_cheap_anyway or not self.has_type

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
        """The places on one bidder's grid of the reports that are tried in every state."""
        return self.grids[0].coarse(self.effort.later_reports)

    @cached_property
    def later_reports(self) -> Floats:
        """The reports that are tried in every state, of shape (reports, members)."""
        if self.is_ring:
            return ring_reports(self.grids, self.effort.later_reports, self.has_shares)
        return reports_at(self.grids, self.coarse_places[:, None])

    @property
    def widest_gap(self) -> float:
        """The widest range of θ in which no report may have been tried, in some state."""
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
