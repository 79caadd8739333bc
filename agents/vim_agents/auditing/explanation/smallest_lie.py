"""The smallest lie that pays, found as property-based testers shrink an example.

For one profile of types, misreports are dropped for as long as the gain stays: the tiny ones, then
whole parts and directions, then the late rounds, then single rounds (after Zeller and Hildebrandt's
delta debugging, 2002). What is left is replaced by one constant report, where that pays as well.
The gain is a mean over many futures, since a lie shrunk on one episode would only exploit its luck.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.explanation.edits import CUTS, KEEP, RAISES, TRUTH, Edited, gains_of_edits
from vim_agents.auditing.explanation.transcripts import transcribe
from vim_env.base.arrays import Bools, Floats
from vim_env.model.bidder import Bidder
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position

_KEPT_SHARE = 0.97  # of the gain; less gives a simpler lie that is further from the real one
_NOISE = (0.1, 0.03, 0.01, 0.002)  # Sizes of misreports, as actions.
_HORIZONS = 2.3  # Each round up to here is edited by itself. A tenth of the weight lies beyond.
_ENDLESS = 0.7  # A lie that is still told after this share of those rounds counts as told for ever.
_ENDS = 16  # last rounds are tried at a time
_PASSES = 6  # of dropping single steps
# So many reports are tried at a time. More find narrower ranges, and take longer.
_SCANNED = 33
_REFINED = 16


class Tactic(NamedTuple):
    """The misreports of one seat, in one part of its action, at some steps."""

    seat: int  # its place among the seats
    part: int  # 0 for θ, 1 for e
    steps: list[int]  # 0 is the first report
    for_ever: bool  # It goes on after the last of them, or to the last round.
    told: Floats  # each misreport that was seen: a θ, an e, or the bid of a bidder with no θ
    truth: Floats
    rivals: Floats  # (misreports, ranks): the rivals' bids at each, from the best down
    span: tuple[float, float] | None  # the actions of which any one would do as well
    at_steps: "Sayings"
    """All of the seat's reports at those steps, false or not. The words must be true of these."""


class Sayings(NamedTuple):
    told: Floats
    truth: Floats
    rivals: Floats


class SmallestLie(NamedTuple):
    deviation: Deviation
    tactics: list[Tactic]
    futures: Position  # Fresh episodes with the example's types, as are the next.
    gains: Floats
    shown: int  # The future that serves as an example: it pays clearly, yet is no freak.
    rounds: int  # How many the tactics were read from.


def shrink(arena: Arena, deviation: Deviation, types: Floats, futures: int) -> SmallestLie:
    """If the shrunk lie does not hold up on fresh futures, return the whole one."""
    if not arena.game.is_stochastic:  # One episode stands for all, so it must not end by chance.
        arena.sure_horizons = 2 * arena.rounds(_HORIZONS) / arena.scenario.horizon
    shrinker = _Shrinker(arena, deviation, at_types(arena, types[None], futures))
    whole = shrinker.edit.copy()
    fresh = at_types(arena, types[None], 4 * futures)
    if shrinker.goal > 0:
        shrinker.run()
    gains = gains_of_edits(arena, deviation, shrinker.edit[None], fresh, shrinker.least)[0]
    before = gains_of_edits(arena, deviation, whole[None], fresh)[0]
    if gains.mean() < 0.7 * before.mean():
        shrinker.edit = whole
        shrinker.least = 0.0
        shrinker.spans = {}
        gains = before
    shown = int(np.argsort(-gains)[np.count_nonzero(gains > 0) // 2])
    tactics = shrinker.tactics(also=fresh.take(np.array([shown])))
    return SmallestLie(shrinker.deviation, tactics, fresh, gains, shown, arena.rounds(_HORIZONS))


def _is_unbroken(steps: list[int]) -> bool:
    return steps[-1] - steps[0] == len(steps) - 1


def at_types(arena: Arena, types: Floats, futures: int) -> Position:
    """Start `futures` episodes for each row of types; one will do where there is no luck."""
    rows = types.repeat(futures if arena.game.is_stochastic else 1, axis=0)
    return arena.start_from(arena.keys(len(rows)), rows)


class _Shrinker:
    def __init__(self, arena: Arena, deviation: Deviation, episodes: Position) -> None:
        self._arena = arena
        self._whole = deviation
        self._episodes = episodes
        self._rounds = arena.rounds(_HORIZONS)
        self.edit = np.full((self._rounds + 2, len(arena.seats), 2), KEEP)
        self.least = 0.0
        self.spans: dict[tuple[int, int, float], tuple[float, float]] = {}
        """By seat, part and constant action."""
        self._gain = float(self._gains(self.edit[None])[0])
        self.goal = _KEPT_SHARE * self._gain

    @property
    def deviation(self) -> Deviation:
        return Edited(self._whole, self.edit[None], self.least)

    def run(self) -> None:
        if not self._arena.game.is_stochastic:  # Then a list of actions is the whole lie.
            told = transcribe(self._arena, self._episodes, self._whole, len(self.edit) - 1)
            self.edit[:-1] = np.where(told.errors[:, 0] != 0, told.actions[:, 0], TRUTH)
        self._drop_noise()
        for seat in range(self.edit.shape[1]):
            for part in np.s_[:, seat, 1], np.s_[0, seat], np.s_[1:, seat, 0]:
                self._keep_first([self._without(part)])
        if self._arena.game.is_stochastic:
            for seat, part in np.ndindex(self.edit.shape[1:]):
                if np.isnan(self.edit[1:, seat, part]).all():
                    self._keep_first([self._with(np.s_[1:, seat, part], x) for x in (CUTS, RAISES)])
        self._drop_late_rounds()
        if self._arena.game.is_stochastic:
            self._drop_idle_rounds()
        else:
            self._drop_single_steps()
        for tactic in self.tactics():
            self._make_constant(tactic)

    def tactics(self, also: Position | None = None) -> list[Tactic]:
        """A tactic is a constant report, or else the other misreports in one direction."""
        # The last entry stands for all later rounds, which are not edited one by one.
        episodes = Position.join([self._episodes, also]) if also else self._episodes
        told = transcribe(self._arena, episodes, self.deviation, len(self.edit))
        found = told.telling_errors if self._arena.game.is_stochastic else told.errors
        tactics = []
        later = np.arange(len(self.edit)) > 0
        for seat, part in np.ndindex(self.edit.shape[1:]):
            entries = self.edit[:, seat, part]
            errors = found[:, :, seat, part]
            typed = self._arena.game.members[seat].has_type
            reports: Any = (told.theta, told.experience if typed else told.bids)[part][:, :, seat]
            spans = {key[2]: span for key, span in self.spans.items() if key[:2] == (seat, part)}
            free = ~np.isin(entries, list(spans))[:, None]
            groups: list[tuple[Bools, tuple[float, float] | None]] = [
                ((entries == x)[:, None].repeat(errors.shape[1], 1), span)
                for x, span in spans.items()
            ]
            for side in errors > 0, errors < 0:
                # A direction that few of the lies take is noise, or follows from the other.
                is_common = side.sum() > 0.1 * np.count_nonzero(errors)
                if is_common or not self._arena.game.is_stochastic:
                    groups.append((side & free, None))
            for (where, span), when in itertools.product(groups, (~later, later)):
                where = where & when[:, None]
                where[-1] = False
                if steps := np.flatnonzero(where.any(axis=1)).tolist():
                    next_step = steps[-1] + np.diff(steps[-4:]).max(initial=0)
                    last = self._arena.scenario.rounds
                    for_ever = next_step > _ENDLESS * self._rounds
                    if self._rounds == last:
                        for_ever = steps[-1] == last and len(steps) > 1
                    truths = reports - told.errors[:, :, seat, part]
                    named = np.zeros(where.shape, np.bool_)
                    named[slice(steps[0], -1) if for_ever and _is_unbroken(steps) else steps] = True
                    own = reports[where], truths[where], told.rivals[where]
                    at_steps = Sayings(reports[named], truths[named], told.rivals[named])
                    tactics.append(Tactic(seat, part, steps, bool(for_ever), *own, span, at_steps))
        return tactics

    def _gains(self, edits: Floats, least: float | None = None) -> Floats:
        least = self.least if least is None else least
        return gains_of_edits(self._arena, self._whole, edits, self._episodes, least).mean(axis=1)

    def _with(self, entries: Any, value: float) -> Floats:
        edit = self.edit.copy()
        edit[entries] = value
        return edit

    def _without(self, entries: Any) -> Floats:
        return self._with(entries, TRUTH)

    def _keep_first(self, edits: list[Floats], least: Floats | float = 0.0) -> bool:
        """Take the first of these edits that still pays enough, if any does."""
        gains = self._gains(np.array(edits))
        for at in np.flatnonzero(gains >= np.maximum(self.goal, least))[:1]:
            self.edit = edits[at]
            self._gain = gains[at]
            return True
        return False

    def _drop_noise(self) -> None:
        if self._arena.game.is_stochastic:
            fits = (size for size in _NOISE if self._gains(self.edit[None], size)[0] >= self.goal)
            self.least = next(fits, 0.0)
            return
        truth = transcribe(self._arena, self._episodes, None, len(self.edit)).actions[:, 0]
        sizes = np.abs(self.edit - truth)
        sizes[:, :, 1] = np.inf
        self._keep_first([self._without(sizes < size) for size in _NOISE])

    def _drop_late_rounds(self) -> None:
        """End the lie at the first round from which every later end pays as well.

        Late rounds weigh little, so they are judged by their own weight and not by the whole gain.
        """
        # The end is among these; `last` leaves the lie whole.
        first = 1
        last = len(self.edit)
        while first < last:
            ends = np.unique(np.linspace(first, last - 1, _ENDS).round().astype(int))
            least = self._gain * (1 - 0.05 * self._arena.scenario.discount**ends)
            fails = self._gains(np.array([self._without(np.s_[end:]) for end in ends])) < least
            first = ends[fails].max(initial=first - 1) + 1
            last = ends[ends >= first].min(initial=last)
        if last < len(self.edit):
            self._keep_first([self._without(np.s_[last:])])

    def _drop_idle_rounds(self) -> None:
        """Keep only the days of a cycle, or the stretch of rounds, on which the gain rests."""
        told = transcribe(self._arena, self._episodes, self.deviation, len(self.edit) - 1)
        steps = np.arange(len(self.edit))
        losses = np.zeros(len(self.edit))
        lying = np.flatnonzero(told.telling_errors.any(axis=(1, 2, 3)) & (steps[:-1] > 0))
        if not len(lying):
            return
        losses[lying] = self._gain - self._gains(np.array([self._without(at) for at in lying]))
        sizes = np.abs(losses)
        kept = [
            steps >= (sizes.cumsum() > share * sizes.sum()).argmax() for share in (0.1, 0.02, 0)
        ]
        for period in range(2, self._rounds // 2):
            by_day = np.bincount(steps % period, sizes)
            days = np.isin(steps % period, np.flatnonzero(by_day > 0.2 * by_day.max()))
            # Of all the cycles that hold the gain, the one with the fewest rounds is the true one.
            if sizes[days].sum() > 0.8 * sizes.sum() and days.sum() < 0.6 * kept[0].sum():
                kept.insert(0, days)
        self._keep_first([self._without(np.flatnonzero(~each[1:-1]) + 1) for each in kept])

    def _drop_single_steps(self) -> None:
        """Drop the misreports that add nothing, all at once if that works, and else one by one."""
        for _ in range(_PASSES):
            if not len(told := np.argwhere(np.isfinite(self.edit))[::-1]):
                return
            losses = self._gain - self._gains(np.array([self._without(tuple(at)) for at in told]))
            idle = told[losses <= 1e-3 * self._gain * self._arena.scenario.discount ** told[:, 0]]
            batches = [idle[: len(idle) >> halvings] for halvings in range(len(idle).bit_length())]
            if not (batches and self._keep_first([self._without(tuple(b.T)) for b in batches])):
                return

    def _make_constant(self, tactic: Tactic) -> None:
        """Find the range of constant reports that could stand for a tactic, and tell its middle."""
        bidder = self._arena.game.members[tactic.seat]
        # A span of e can be put into words only where e is a bidder's values in rising order.
        if tactic.part == 1 and not _bids_rise_with_e(bidder):
            return
        steps = np.zeros(len(self.edit), bool)
        steps[tactic.steps] = True
        steps[-1] |= tactic.for_ever

        def edits(actions: Floats) -> Floats:
            tried = np.repeat(self.edit[None], len(actions), axis=0)
            tried[:, steps, tactic.seat, tactic.part] = actions[:, None]
            return tried

        def pays(actions: Floats) -> Bools:
            return self._gains(edits(actions)) >= max(0.99 * self._gain, self.goal)

        told = transcribe(self._arena, self._episodes, self.deviation, tactic.steps[0] + 1)
        usual = float(np.median(told.actions[-1, :, tactic.seat, tactic.part]).clip(-1, 1))
        grid = np.unique(np.append(np.linspace(-1, 1, _SCANNED), usual))
        if not (good := pays(grid)).any():
            return
        centre = np.flatnonzero(good)[np.abs(grid[good] - usual).argmin()]
        ends = []
        for direction in -1, 1:
            outward = grid[centre::direction]
            fine = good[centre::direction]
            for _ in range(2):
                if not fine.all():
                    outward = np.linspace(
                        outward[fine.argmin() - 1], outward[fine.argmin()], _REFINED + 1
                    )
                    fine = np.r_[True, pays(outward[1:-1]), False]
            ends.append(
                float(outward[-1] if fine.all() else outward[fine.argmin() - 1 :][:2].mean())
            )
        constant = grid[centre] if grid[centre] == usual else np.mean(ends)
        if self._keep_first(list(edits(np.array([constant])))):
            self.spans[tactic.seat, tactic.part, float(constant)] = ends[0], ends[1]
            if tactic.steps[0]:
                self._fill(tactic, float(constant))

    def _fill(self, tactic: Tactic, constant: float) -> None:
        """Tell a constant report for ever if that gains more, or else in an unbroken stretch.

        Dropping single steps leaves gaps where a late misreport adds too little to be seen.
        """
        first = tactic.steps[0]
        last = tactic.steps[-1]
        column = (tactic.seat, tactic.part)
        endless = self._with((slice(first, None), *column), constant)
        stretch = self._with((slice(first, last + 1), *column), constant)
        more = (
            0.02 * self._gain * self._arena.scenario.discount**last * (-1 if tactic.for_ever else 1)
        )
        self._keep_first([endless, stretch], self._gain + np.array([more, -abs(more)]))


def _bids_rise_with_e(bidder: Bidder) -> bool:
    if bidder.has_type or len(bidder.chain.private_counts) > 1:
        return False
    return bool((np.diff(bidder.values(0.0)) >= 0).all())
