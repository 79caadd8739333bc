"""Scan waves of fresh histories. What one wave finds odd is tried in all the later ones."""

import itertools
import math

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Leads
from vim_agents.auditing.one_lie.histories import Histories, sample_histories
from vim_agents.auditing.one_lie.reports import Marks
from vim_agents.auditing.one_lie.scan import Candidates, Findings, Scan
from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.guard.known import FIRST_REPORTS, ROUND_DRAWS
from vim_env.model.bidder import ReportRange

# A wave's steps go to first reports, to round 1, to later rounds, and to playing up to those.
_FOR_OPENINGS = 0.1
_FOR_ROUND_ONE = 0.25
_FOR_LATER = 0.45
_FOR_HISTORIES = 0.2
_REPORTS_EACH = 75  # about, in one history
_OPENING_COST = 7  # in rounds
_ROUNDS_AHEAD = 2, 32  # By which a first report is judged. Waves take turns, if rounds read it.
_FEWEST_HISTORIES = 48  # of each of those kinds, whatever they cost
# How far the first wave goes, and the rest.
_HORIZONS = 5
_LATER_HORIZONS = 3
_LATER_ROUNDS = 120
# A millionth of the weight lies beyond those horizons.
_FAR_HORIZONS = 14
_FAR_HISTORIES = 400
_ODD_RIVALS = 0.1  # The share of rivals whose type may be any in range, however unlikely.
_MOST_AT_ONCE = 4096  # histories in one scan
_MOST_MARKS = 6  # of each kind
# A lead was the best lie in so many histories.
_MOST_LEADS = 3
_LEAST_RECURRENCE = 3


class Survey:
    def __init__(self, arena: Arena, least: float) -> None:
        """A gain counts from `least` up."""
        self._arena = arena
        self._least = least
        self._random = np.random.default_rng(arena.keys(1))
        self._places = [arena.seats.index(seat) for seat in arena.game.liars]
        self._paying = Marks.none()
        self._jumps = Marks.none()
        self._marks = Marks.none()
        self._candidates: list[Candidates] = []
        self._rounds: list[Histories] = []
        self._waves = self.histories = self.truthful_episodes = self.reports = 0
        self.changes_future = False

    @property
    def candidates(self) -> Candidates:
        return Candidates.join(self._candidates)

    @property
    def has_marks_in_rounds(self) -> bool:
        return bool(self._marks.step.any())

    def some_rounds(self, count: int) -> Histories:
        """Return a random sample of the histories that come after the first report."""
        histories = Histories.join(self._rounds)
        return histories.take(self._random.permutation(histories.size)[:count])

    def wave(self, steps: float) -> None:
        for histories in self._sample(steps):
            if histories.steps.any():
                self._rounds.append(histories)
            self.histories += histories.size
            keys = histories.position.episodes.key[histories.are_truthful]
            self.truthful_episodes += len(np.unique(keys))
            for found in self._scan(histories, None):
                self._candidates.append(found.candidates)
                self._paying = self._paying.plus(found.paying)
                self._jumps = self._jumps.plus(found.jumps)
                self.reports += found.reports
                self.changes_future |= found.changes_future
        self._marks = _commonest(self._paying, _MOST_MARKS).plus(
            _commonest(self._jumps, _MOST_MARKS)
        )
        self._waves += 1

    def within(self, band: ReportRange, steps: float) -> Candidates:
        """Try reports of θ in a band outside the allowed range, after truthful histories."""
        count = max(int(steps / (24 * self._arena.round_steps)), _FEWEST_HISTORIES)
        rounds = self.some_rounds(2 * count)
        rounds = rounds.take(np.flatnonzero(rounds.are_truthful)[:count])
        openings = self._histories(np.zeros(math.ceil(count / self._opening_cost), np.int64))
        found = [each for part in (openings, rounds) for each in self._scan(part, band)]
        return Candidates.join([each.candidates for each in found])

    def leads(self) -> Leads:
        """Return the reports that were the best lie in several histories."""
        scenario = self._arena.scenario
        bidder = self._arena.game.members[0]
        has_luck = not self._arena.simulator.known.ignores(ROUND_DRAWS)  # Any lie may then pay.
        if has_luck or self._arena.game.is_ring or not bidder.has_type:
            return Leads()
        paying = self._paying
        later = paying.take(np.flatnonzero(paying.step > 0))
        first = _recurring(paying.theta[paying.step == 0])
        return Leads(
            first_reports=tuple(2 * (first - bidder.reports.low) / bidder.reports.width - 1),
            bids=tuple(_recurring(later.bid) / scenario.typical_value),
            experiences=tuple(_recurring(later.experience[later.experience >= 0]).tolist()),
        )

    def _scan(self, histories: Histories, band: ReportRange | None) -> list[Findings]:
        """The seats that can lie take turns, each in a part of the histories."""
        members = self._arena.game.members
        is_opening = not histories.steps.any()
        places = [at for at in self._places if members[at].has_type or not (is_opening or band)]
        if not (places and histories.size):
            return []
        count = len(places) * math.ceil(histories.size / _MOST_AT_ONCE / len(places))
        parts = (np.arange(first, histories.size, count) for first in range(count))
        scans = (
            Scan(self._arena, histories.take(rows), place, self._rounds_ahead, self._random)
            for rows, place in zip(parts, itertools.cycle(places))
            if len(rows)
        )
        return [scan.run(self._marks, self._least, band) for scan in scans]

    @property
    def _rounds_ahead(self) -> int:
        is_read = not self._arena.simulator.known.ignores(FIRST_REPORTS)
        return self._arena.scenario.cut_to_last(_ROUNDS_AHEAD[self._waves % 2 if is_read else 0])

    @property
    def _opening_cost(self) -> int:
        return _OPENING_COST + self._rounds_ahead

    def _sample(self, steps: float) -> list[Histories]:
        arena = self._arena

        def affordable(share: float, cost: float) -> int:
            return max(int(share * steps / (cost * arena.round_steps)), _FEWEST_HISTORIES)

        parts = []
        if any(member.has_type for member in arena.game.members):
            count = affordable(_FOR_OPENINGS, self._opening_cost * _REPORTS_EACH)
            parts.append(self._histories(np.zeros(count, np.int64)))
        share = 1 - _FOR_OPENINGS if arena.game.is_one_shot else _FOR_ROUND_ONE
        rounds = self._histories(np.ones(affordable(share, _REPORTS_EACH), np.int64))
        if not arena.game.is_one_shot:
            later = self._later_steps(affordable(_FOR_LATER, _REPORTS_EACH))
            episodes = min(affordable(_FOR_HISTORIES, later.max()), len(later))
            rounds = Histories.join([rounds, self._histories(later, episodes)])
        near = arena.rounds(_HORIZONS)
        far = arena.rounds(_FAR_HORIZONS)
        if arena.game.has_memory and not self._waves and far > near:
            late = self._random.integers(near + 1, far + 1, _FAR_HISTORIES)
            rounds = Histories.join([rounds, self._histories(late, _FEWEST_HISTORIES)])
        return [*parts, rounds]

    def _later_steps(self, count: int) -> Ints:
        """Early rounds are drawn more often, and so are a last round and those of any marks."""
        arena = self._arena
        random = self._random
        last = arena.rounds(_HORIZONS)
        if self.histories:
            last = max(min(arena.rounds(_LATER_HORIZONS), _LATER_ROUNDS), *self._marks.step, 2)
        even = random.integers(2, last + 1, count)
        early = np.exp(random.uniform(np.log(2), np.log(last + 1), count)).astype(np.int64)
        special = np.r_[self._marks.step[self._marks.step > 1], last]
        kinds = random.choice(3, count, p=[0.55, 0.3, 0.15])
        steps = np.choose(kinds, [even, early, random.choice(special, count)])
        is_idle = (kinds == 2) & (steps == last) & (last != arena.scenario.rounds)
        return np.where(is_idle, even, steps)

    def _histories(self, steps: Ints, episodes: int | None = None) -> Histories:
        theta = self._types(episodes or len(steps))
        return sample_histories(self._arena, self._random, theta, steps)

    def _types(self, count: int) -> Floats:
        """Draw types. The seats' are often high, and at times at an end, a rival's or a mark."""
        arena = self._arena
        random = self._random
        scenario = self._arena.scenario
        theta = arena.start(count).episodes.theta
        anywhere = np.interp(random.random(theta.shape), (0.1, 0.9), (0, 1))
        is_odd = random.random(theta.shape) < _ODD_RIVALS
        is_odd[:, arena.seats] = False
        theta = np.where(is_odd, scenario.low + anywhere * (scenario.high - scenario.low), theta)
        for seat, member in zip(arena.seats, arena.game.members, strict=True):
            marks = self._marks.theta if len(self._marks.theta) else theta[:, seat]
            near = 1 + random.standard_normal(count) * 10 ** random.uniform(-4, -1, count)
            high = member.prior.quantile(random.random(count) ** (1 / len(scenario.bidders)))
            chances, options = zip(
                (0.35, theta[:, seat]),
                (0.3, high),
                (0.03, random.choice([member.prior.low, member.prior.high], count)),
                (0.02, theta[np.arange(count), random.integers(theta.shape[1], size=count)]),
                (0.1, random.choice(marks, count)),
                (0.2, random.choice(marks, count) * near),
                strict=True,
            )
            theta[:, seat] = np.choose(random.choice(len(options), count, p=chances), options)
        return scenario.within_priors(theta)


def _commonest(marks: Marks, most: int) -> Marks:
    """Return the marks whose bids recur most, the latest first, for openings and for rounds."""
    kept = []
    for is_opening in True, False:
        rows = np.flatnonzero((marks.step == 0) == is_opening)[::-1]
        names = np.column_stack([marks.bid[rows], marks.experience[rows]])
        _, firsts, counts = np.unique(names, axis=0, return_index=True, return_counts=True)
        kept.append(rows[firsts[np.lexsort([firsts, -counts])[:most]]])
    return marks.take(np.concatenate(kept))


def _recurring(values: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(values, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_MOST_LEADS]
    return distinct[commonest[counts[commonest] >= _LEAST_RECURRENCE]]
