"""Ask a mechanism what each of one bidder's reports would bring, with its rivals truthful."""

import numpy as np

from vim_env.analysis.check.joint import JointSpace
from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.interface import Mechanism, Opening, Round, without_history

_NUMBERS_AT_ONCE = 60_000


class Questions:
    """A cell is a first report and a joint state, in which the bidder's own state is as reported.

    Cells are numbered by first report and then by joint state.
    """

    def __init__(
        self, mechanism: Mechanism, space: JointSpace, types: Floats, first_reports: Floats
    ) -> None:
        self._mechanism, self._space = mechanism, space
        self._wanted = np.arange(len(types)) == space.bidder
        self._first = np.where(self._wanted, first_reports[:, None], types)
        self._terms = mechanism.terms(self._first)
        self._cells = np.arange(len(first_reports) * space.size)

    def fees(self) -> Floats:
        history = without_history(len(self._first))
        opening = Opening(self._first, self._terms, *history, self._wanted)
        return self._mechanism.entry_fees(opening)[:, self._space.bidder]

    def answers(self, cells: Ints, reports: Floats) -> tuple[Ints, Floats]:
        """Return the winners and the bidder's payments for `reports` of θ, (m, len(cells))."""
        space = self._space
        winners, payments = np.empty(reports.shape, np.int64), np.empty(reports.shape)
        chunk = max(_NUMBERS_AT_ONCE // len(self._wanted), 1)
        for start in range(0, len(cells), chunk):
            part = slice(start, start + chunk)
            report, joint = np.divmod(cells[part], space.size)
            first, terms = self._first.take(report, axis=0), self._terms.take(report, axis=0)
            states = space.experience.take(joint, axis=0), space.public.take(joint, axis=0)
            history = without_history(len(first))
            round = Round(first, terms, *history, self._wanted, first.copy(), *states)
            for at, report_of_theta in enumerate(reports):
                round.theta[:, space.bidder] = report_of_theta[part]
                winners[at, part], paid = self._mechanism.allocate(round)
                payments[at, part] = paid[:, space.bidder]
        return winners, payments

    def menus_of(self, reports: Floats) -> Floats:
        """Return, for each first report, the menu of always reporting its one θ in `reports`."""
        winners, payments = self.answers(self._cells, np.repeat(reports, self._space.size)[None])
        menus = self._empty_menus()
        menus[self._cells, winners[0] + 1] = payments[0]
        return self._by_first_report(menus)

    def cheapest(self, grid: Floats, stride: int) -> Floats:
        """Return the menus of all reports of θ on the grid.

        Every `stride`-th point is asked. A gap is then halved for as long as its ends differ in
        winner, or differ in payment with the cheapest so far at one end.
        """
        menus, points = self._empty_menus(), np.r_[0 : len(grid) - 1 : stride, len(grid) - 1]
        flat, options = menus.reshape(-1), menus.shape[1]

        def ask(cells: Ints, at: Ints) -> tuple[Ints, Floats]:
            winners, payments = self.answers(
                cells, np.broadcast_to(grid[at], (len(at), len(cells)))
            )
            places = cells * options + winners + 1
            np.minimum.at(flat, places.ravel(), payments.ravel())
            return places, payments

        chunk = _NUMBERS_AT_ONCE * 8 // len(points)
        for start in range(0, len(self._cells), chunk):
            places, payments = ask(self._cells[start : start + chunk], points[:, None])
            if stride == 1:
                continue
            gap, cell = np.nonzero((places[1:] != places[:-1]) | (payments[1:] != payments[:-1]))
            at = np.stack([points[gap], points[gap + 1]])  # Both ends of each gap, as are the next.
            ends = np.stack([gap, gap + 1]), cell
            places, payments = places[ends], payments[ends]
            while True:
                promising = (payments[0] != payments[1]) & (payments.min(axis=0) <= flat[places[0]])
                halve = ((places[0] != places[1]) | promising) & (at[1] - at[0] > 1)
                if not halve.any():
                    break
                at, places, payments = at[:, halve], places[:, halve], payments[:, halve]
                middle = at.sum(axis=0, keepdims=True) // 2
                place, payment = ask(places[0] // options, middle)
                at, places = _halves(at, middle), _halves(places, place)
                payments = _halves(payments, payment)
        return self._by_first_report(menus)

    def _empty_menus(self) -> Floats:
        return np.full((len(self._cells), 1 + len(self._wanted)), np.inf)

    def _by_first_report(self, menus: Floats) -> Floats:
        return menus.reshape(len(self._first), self._space.size, -1)


def _halves(ends: np.ndarray, middle: np.ndarray) -> np.ndarray:
    return np.hstack([np.vstack([ends[:1], middle]), np.vstack([middle, ends[1:]])])
