"""The reports of θ that the check tries. An array of reports has a last axis for the members."""

import itertools

import numpy as np

from vim_env.analysis.check.best_response.joint import JointSpace
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.model.bidder import Bidder

GRID_POINTS = 161  # More find narrower flaws, at more work. The 160 gaps halve evenly five times.
_CROWDED = 3  # quantiles between two even points; more than this join the grid
_RIVALS_TO_MATCH = 32  # Each adds two reports in a state. Only a larger crowd has more.
_MARGIN = 1e-9  # relative; wide enough to survive rounding, and too narrow to cost anything


class ReportGrid:
    """Even points over a bidder's reports, and its prior's quantiles where those are far apart."""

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
        return np.searchsorted((self.points[1:] + self.points[:-1]) / 2, theta)


def points_per_member(grids: list[ReportGrid], most: int) -> int:
    """Return how many points each member may have, for about `most` combinations in all."""
    choosing = sum(len(grid.points) > 1 for grid in grids)
    return int(most ** (1 / max(choosing, 1)) + 1e-9)


def combinations(grids: list[ReportGrid], most: int) -> Ints:
    """Return places on the members' grids, (about `most`, m): a coarse product of them all."""
    count = points_per_member(grids, most)
    if count < 2:
        return np.array([[0] * len(grids), [len(grid.points) - 1 for grid in grids]])
    return np.array(list(itertools.product(*(grid.coarse(count) for grid in grids))))


def reports_at(grids: list[ReportGrid], places: Ints) -> Floats:
    return np.stack([grid.points[places[..., at]] for at, grid in enumerate(grids)], axis=-1)


def one_bids(grids: list[ReportGrid], member: int, theta: Floats) -> Floats:
    """Return reports in which one member says `theta`, and the others their lowest types."""
    reports = np.zeros((*theta.shape, len(grids))) + [grid.points[0] for grid in grids]
    reports[..., member] = theta
    return reports


def ring_reports(grids: list[ReportGrid], most: int) -> Floats:
    """Return a coarse product of the grids, and each member's whole grid with the others low."""
    lines = [one_bids(grids, member, grid.points) for member, grid in enumerate(grids)]
    return np.unique(np.vstack([reports_at(grids, combinations(grids, most)), *lines]), axis=0)


def highest(numbers: Floats) -> Floats:
    """Return the highest in each row of the rivals' bids or types."""
    return np.sort(numbers, axis=1)[:, ::-1][:, :_RIVALS_TO_MATCH]


def either_side(grid: ReportGrid, theta: Floats) -> Floats:
    """Return reports just below and just above `theta`, along a new first axis."""
    margin = _MARGIN * (theta + grid.points[len(grid.points) // 4])
    return np.stack([theta - margin, theta + margin]).clip(grid.points[0], grid.points[-1])


def near_rivals(
    space: JointSpace, grids: list[ReportGrid], types: Floats, joints: Ints
) -> list[tuple[Ints, Floats]]:
    """Return the reports that bid just under and just over each rival's bid.

    Each entry holds the rows of `types` and `joints` where a member can, and reports (2, rows, m).
    """
    found: list[tuple[Ints, Floats]] = []
    if not space.rivals:
        return found
    bids = np.stack([space.bids(rival, types[:, rival], joints) for rival in space.rivals], axis=1)
    for target, (member, grid) in itertools.product(highest(bids).T, enumerate(grids)):
        within, theta = _report_that_bids(space, space.seats[member], grid, target, joints)
        if len(theta):
            found.append((within.nonzero()[0], one_bids(grids, member, either_side(grid, theta))))
    return found


def _report_that_bids(
    space: JointSpace, seat: int, grid: ReportGrid, target: Floats, joints: Ints
) -> tuple[Bools, Floats]:
    """Find θ by one secant step, which is exact for a linear A, and then by bisection."""
    low, high = (np.full(len(joints), end) for end in grid.points[[0, -1]])
    least, most = space.bids(seat, low, joints), space.bids(seat, high, joints)
    within = (least <= target) & (target <= most) & (least < most)
    low, high, least, most, target = (each[within] for each in (low, high, least, most, target))
    joints = joints[within]
    theta = low + (high - low) * ((target - least) / (most - least))
    for _ in range(60):
        excess = space.bids(seat, theta, joints) - target
        found = np.abs(excess) <= 1e-13 * np.abs(target)
        if found.all():
            break
        low, high = np.where(excess < 0, theta, low), np.where(excess < 0, high, theta)
        theta = np.where(found, theta, (low + high) / 2)
    return within, theta
