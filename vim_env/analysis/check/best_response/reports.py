"""Choose the reports of θ that the check tries, out of the continuum that a bidder could make.

An even grid finds a lie that pays over a range of reports. Many lies pay most at one point, such as
just above a rival's bid, so those points are worked out and added. The bidders who may lie are
called the members, and an array of reports has a last axis with an entry for each of them.
"""

import itertools
from functools import cached_property

import numpy as np

from vim_env.analysis.check.best_response.joint import JointSpace
from vim_env.base.arrays import Floats, Ints
from vim_env.model.bidder import Bidder

_CROWDED = 3
"""If more quantiles of the prior than this lie between two even points, they join the grid."""
_RIVALS_TO_MATCH = 32
"""How many of the highest rival bids are aimed at. Each adds three reports in every state."""
_FEWEST_ROUND_NUMBERS = 200
"""The fine grid has at least so many round numbers, at which people put thresholds."""
_BETWEEN = 1500
"""It also has so many points that are not round."""
_LAST_BITS = 8
"""The most steps from one float to the next that are taken to reach an exact tie."""
_MARGIN = 1e-9
"""How far "just above" is, as a share. It survives rounding, yet is too small to cost anything."""


class ReportGrid:
    """Even points over a bidder's reports, and more points where its prior is concentrated."""

    def __init__(self, bidder: Bidder, count: int) -> None:
        self._even = np.unique(np.linspace(*bidder.reports, count))
        self._quantiles = np.empty(0)
        if len(self._even) > 1:
            quantiles = bidder.prior.quantile(np.linspace(0, 1, count)[1:-1])
            gap = np.searchsorted(self._even, quantiles)
            self._quantiles = quantiles[np.bincount(gap)[gap] > _CROWDED]
        self._ends = np.array([bidder.prior.low, bidder.prior.high])
        self.points: Floats = np.unique(np.r_[self._even, self._quantiles, self._ends])
        self._gaps = count - 1

    @cached_property
    def fine(self) -> Floats:
        """Some thousands of reports, for scouting: round numbers, and others between them."""
        low = self.points[0]
        high = self.points[-1]
        digits = int(np.ceil(np.log10(_FEWEST_ROUND_NUMBERS / (high - low))))
        # A whole power of ten is exact as a float, so 0.3 comes out just as a user would type it.
        scale = 10.0 ** abs(digits)
        if digits > 0:
            round_numbers = np.arange(np.ceil(low * scale), np.floor(high * scale) + 1) / scale
        else:
            round_numbers = np.arange(np.ceil(low / scale), np.floor(high / scale) + 1) * scale
        # The golden section keeps these points off the round numbers.
        between = np.interp(
            (np.arange(_BETWEEN) + 0.381966) / _BETWEEN,
            np.linspace(0, 1, len(self.points)),
            self.points,
        )
        return np.unique(np.r_[low, high, round_numbers, between].clip(low, high))

    @property
    def faint(self) -> float:
        """A report just above the lowest. A bid of 0 gets no slot, where this one may."""
        return float(self.points[0] + _MARGIN * self.points[-1])

    def stride(self, count: int) -> int:
        """Return the largest step that leaves at least `count` of the even points."""
        return max(self._gaps // (count - 1), 1)

    def coarse(self, count: int) -> Ints:
        """Return the places of about `count` even points, ends included, and of some quantiles."""
        stride = self.stride(count)
        chosen = [self._even[::stride], self._even[-1:], self._quantiles[stride - 1 :: stride]]
        chosen.append(self._ends)
        return np.searchsorted(self.points, np.unique(np.concatenate(chosen)))

    def nearest(self, theta: Floats) -> Ints:
        """Return the place of the nearest point to each θ."""
        return np.searchsorted((self.points[1:] + self.points[:-1]) / 2, theta)


def points_per_member(grids: list[ReportGrid], most: int) -> int:
    """Return how many points each member may have, for about `most` combinations in all."""
    choosing = sum(len(grid.points) > 1 for grid in grids)
    return int(most ** (1 / max(choosing, 1)) + 1e-9)


def combinations(grids: list[ReportGrid], most: int) -> Ints:
    """Return about `most` combinations of places on the members' grids, one in each row."""
    count = points_per_member(grids, most)
    if count < 2:
        return np.array([[0] * len(grids), [len(grid.points) - 1 for grid in grids]])
    return np.array(list(itertools.product(*(grid.coarse(count) for grid in grids))))


def reports_at(grids: list[ReportGrid], places: Ints) -> Floats:
    return np.stack([grid.points[places[..., at]] for at, grid in enumerate(grids)], axis=-1)


def one_bids(grids: list[ReportGrid], member: int, theta: Floats, faintly: bool = False) -> Floats:
    """Return reports in which one member says `theta`, and the others their lowest or a faint θ."""
    others = [grid.faint if faintly else grid.points[0] for grid in grids]
    reports = np.zeros((*theta.shape, len(grids))) + others
    reports[..., member] = theta
    return reports


def ring_reports(grids: list[ReportGrid], most: int, has_shares: bool) -> Floats:
    """Return a coarse product of the grids, and each member's whole grid with the others low."""
    lines = [one_bids(grids, member, grid.points) for member, grid in enumerate(grids)]
    for member, grid in enumerate(grids if has_shares else []):
        barely_ahead = 2 * grid.faint - grid.points[0]
        lines.append(one_bids(grids, member, np.r_[barely_ahead, grid.points], faintly=True))
    return np.unique(np.vstack([reports_at(grids, combinations(grids, most)), *lines]), axis=0)


def highest(numbers: Floats) -> Floats:
    """Return the highest few of the rivals' bids or types in each row, in falling order."""
    return np.sort(numbers, axis=1)[:, ::-1][:, :_RIVALS_TO_MATCH]


def around(grid: ReportGrid, theta: Floats, share: float = 1.0) -> Floats:
    """Return reports just below `theta`, just above it and on it, along a new first axis."""
    margin = share * _MARGIN * (theta + grid.points[len(grid.points) // 4])
    return np.stack([theta - margin, theta + margin, theta]).clip(grid.points[0], grid.points[-1])


def near_rivals(
    space: JointSpace, grids: list[ReportGrid], types: Floats, joints: Ints, has_shares: bool
) -> list[tuple[Ints, Floats]]:
    """Return the reports that bid just under each rival's bid, just over it, and exactly it.

    Each entry holds the rows of `types` and `joints` where a member can, and reports (r, rows, m).
    """
    if not space.rivals:
        return []
    bids = np.stack([space.bids(rival, types[:, rival], joints) for rival in space.rivals], axis=1)
    # `aims[rank][member]` is the θ with which a member matches the rival of that rank.
    aims = [
        [
            report_that_bids(space, seat, grid, target, joints)
            for seat, grid in zip(space.seats, grids, strict=True)
        ]
        for target in highest(bids).T
    ]
    found = []
    for rank, (member, grid) in itertools.product(range(len(aims)), enumerate(grids)):
        rows = np.flatnonzero(~np.isnan(aims[rank][member]))
        if not len(rows):
            continue
        theta = around(grid, aims[rank][member][rows])
        reports = [one_bids(grids, member, theta)]
        if has_shares and len(grids) > 1:  # The other members may take the slots below it.
            reports.append(one_bids(grids, member, theta, faintly=True))
            for lower in aims[rank : max(len(space.scenario.slots), rank + 1)]:
                pairs = zip(grids, lower, strict=True)
                just_over = [around(own_grid, aim[rows], 0.5)[1] for own_grid, aim in pairs]
                together = np.fmax(np.stack(just_over, axis=-1), reports[1])
                together[..., member] = theta
                reports.append(together)
        found.append((rows, np.concatenate(reports)))
    return found


def report_that_bids(
    space: JointSpace, seat: int, grid: ReportGrid, target: Floats, joints: Ints
) -> Floats:
    """Return the θ with which a bidder makes each `target` bid, or NaN if no report reaches it.

    One secant step is exact, but for rounding, if the bid is linear in θ. Otherwise bisection
    follows. The last few steps go from float to float, since a mechanism may treat a tie specially.
    """
    found = np.full(len(joints), np.nan)
    low, high = (np.full(len(joints), end) for end in grid.points[[0, -1]])
    least = space.bids(seat, low, joints)
    most = space.bids(seat, high, joints)
    within = (least <= target) & (target <= most) & (least < most)
    low, high, least, most, target = (each[within] for each in (low, high, least, most, target))
    joints = joints[within]
    theta = low + (high - low) * ((target - least) / (most - least))
    for _ in range(60):
        excess = space.bids(seat, theta, joints) - target
        is_near = np.abs(excess) <= 1e-15 * np.abs(target)
        if is_near.all():
            break
        low = np.where(excess < 0, theta, low)
        high = np.where(excess < 0, high, theta)
        theta = np.where(is_near, theta, (low + high) / 2)
    for _ in range(_LAST_BITS):
        if not (excess := space.bids(seat, theta, joints) - target).any():
            break
        theta = np.where(excess, np.nextafter(theta, np.copysign(np.inf, -excess)), theta)
    found[within] = theta
    return found
