"""The smallest lie that pays, found as property-based testers shrink an example.

For one profile of types, misreports are dropped for as long as the gain stays: the tiny ones, then
whole parts, then the late rounds, then single rounds (after Zeller and Hildebrandt's delta
debugging, 2002). What is left is replaced by one constant report, where that pays as well. The
gain is a mean over many futures, since a lie shrunk on one episode would only exploit its luck.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.edits import KEEP, TRUTH, Edited, gains_of_edits
from vim_agents.auditing.transcripts import transcribe
from vim_env.auction.deviations import Deviation
from vim_env.auction.playout import Position
from vim_env.base.arrays import Bools, Floats

_KEPT_SHARE = 0.97
_NOISE = (0.1, 0.03, 0.01, 0.002)  # Sizes of misreports, as actions.
_LAST_WEIGHT = 0.1  # A lie that is still told in a round of less weight counts as told for ever.
_SCANNED, _REFINED = 33, 16


class Habit(NamedTuple):
    """The misreports of one seat, in one part of its action, at some steps."""

    seat: int  # its place among the seats
    part: int  # 0 for θ, 1 for e
    steps: list[int]  # 0 is the first report
    for_ever: bool  # It goes on after the last of them.
    errors: Floats  # each misreport that was seen, less the truth
    span: tuple[float, float] | None  # the actions of which any one would do as well


class SmallestLie(NamedTuple):
    deviation: Deviation
    habits: list[Habit]
    futures: Position  # Fresh episodes with the example's types, as are the next.
    gains: Floats


def shrink(arena: Arena, deviation: Deviation, types: Floats, futures: int) -> SmallestLie:
    """If the shrunk lie does not hold up on fresh futures, return the whole one."""
    shrinker = _Shrinker(arena, deviation, at_types(arena, types[None], futures))
    whole, fresh = shrinker.edit.copy(), at_types(arena, types[None], 4 * futures)
    if shrinker.goal > 0:
        shrinker.run()
    gains = gains_of_edits(arena, deviation, shrinker.edit[None], fresh, shrinker.least)[0]
    before = gains_of_edits(arena, deviation, whole[None], fresh)[0]
    if gains.mean() < 0.7 * before.mean():
        shrinker.edit, shrinker.least, shrinker.spans, gains = whole, 0.0, {}, before
    return SmallestLie(shrinker.deviation, shrinker.habits(), fresh, gains)


def at_types(arena: Arena, types: Floats, futures: int) -> Position:
    """Start `futures` episodes for each row of types; one will do where there is no luck."""
    rows = types.repeat(futures if arena.game.has_luck else 1, axis=0)
    return arena.start_from(arena.keys(len(rows)), rows)


class _Shrinker:
    def __init__(self, arena: Arena, deviation: Deviation, episodes: Position) -> None:
        self._arena, self._whole, self._episodes = arena, deviation, episodes
        discount = arena.scenario.discount
        self._rounds = int(np.clip(math.log(_LAST_WEIGHT) / math.log(discount), 4, 32))
        self.edit, self.least = np.full((self._rounds + 2, len(arena.seats), 2), KEEP), 0.0
        self.spans: dict[tuple[int, int, int], tuple[float, float]] = {}
        self._gain = float(self._gains(self.edit[None])[0])
        self.goal = _KEPT_SHARE * self._gain

    @property
    def deviation(self) -> Deviation:
        return Edited(self._whole, self.edit[None], self.least)

    def run(self) -> None:
        if not self._arena.game.has_luck:  # Then a list of actions is the whole lie.
            told = transcribe(self._arena, self._episodes, self._whole, len(self.edit) - 1)
            self.edit[:-1] = np.where(told.lies[:, 0], told.actions[:, 0], TRUTH)
        self._drop_noise()
        for seat in range(self.edit.shape[1]):
            for part in np.s_[:, seat, 1], np.s_[0, seat], np.s_[1:, seat, 0]:
                self._keep_first([self._without(part)])
        # Late rounds weigh little, so judge them against their own weight and not the whole gain.
        ends = np.arange(1, len(self.edit))
        slack = 0.05 * self._gain * self._arena.scenario.discount**ends
        self._keep_first([self._without(np.s_[end:]) for end in ends], self._gain - slack)
        if self._arena.game.has_luck:
            self._keep_first([self._without(np.s_[1:step]) for step in range(self._rounds, 1, -1)])
        else:
            self._drop_single_steps()
        for habit in self.habits():
            self._make_constant(habit)

    def habits(self) -> list[Habit]:
        told = transcribe(self._arena, self._episodes, self.deviation, len(self.edit))
        habits = []
        for seat, part, later in np.ndindex(self.edit.shape[1], 2, 2):
            errors = (
                told.errors[:, :, seat, part] * ((np.arange(len(self.edit)) > 0) == later)[:, None]
            )
            if steps := np.flatnonzero(errors.any(axis=1)).tolist():
                for_ever = self.edit[-1, seat, part] != TRUTH and steps[-1] > 0.7 * self._rounds
                span = self.spans.get((seat, part, later))
                habits.append(Habit(seat, part, steps, bool(for_ever), errors[errors != 0], span))
        return habits

    def _gains(self, edits: Floats, least: float | None = None) -> Floats:
        least = self.least if least is None else least
        return gains_of_edits(self._arena, self._whole, edits, self._episodes, least).mean(axis=1)

    def _without(self, entries: Any) -> Floats:
        edit = self.edit.copy()
        edit[entries] = TRUTH
        return edit

    def _keep_first(self, edits: list[Floats], least: Floats | float = 0.0) -> bool:
        """Take the first of these edits that still pays enough, if any does."""
        gains = self._gains(np.array(edits))
        for at in np.flatnonzero(gains >= np.maximum(self.goal, least))[:1]:
            self.edit, self._gain = edits[at], gains[at]
            return True
        return False

    def _drop_noise(self) -> None:
        if self._arena.game.has_luck:
            fits = (size for size in _NOISE if self._gains(self.edit[None], size)[0] >= self.goal)
            self.least = next(fits, 0.0)
            return
        truth = transcribe(self._arena, self._episodes, None, len(self.edit)).actions[:, 0]
        sizes = np.abs(self.edit - truth)
        sizes[:, :, 1] = np.inf
        self._keep_first([self._without(sizes < size) for size in _NOISE])

    def _drop_single_steps(self) -> None:
        """Drop the misreports that add nothing, all at once if that works, and else one by one."""
        while len(told := np.argwhere(np.isfinite(self.edit))[::-1]):
            losses = self._gain - self._gains(np.array([self._without(tuple(at)) for at in told]))
            idle = told[losses <= 1e-3 * self._gain * self._arena.scenario.discount ** told[:, 0]]
            batches = [idle[: len(idle) >> halvings] for halvings in range(len(idle).bit_length())]
            if not (batches and self._keep_first([self._without(tuple(b.T)) for b in batches])):
                return

    def _make_constant(self, habit: Habit) -> None:
        """Find the range of constant reports that could stand for a habit, and tell its middle."""
        bidder = self._arena.game.members[habit.seat]
        if habit.part == 1 and bidder.has_type:  # What an action's e means changes with the state.
            return
        steps = np.zeros(len(self.edit), bool)
        steps[habit.steps] = True
        steps[-1] |= habit.for_ever

        def edits(actions: Floats) -> Floats:
            tried = np.repeat(self.edit[None], len(actions), axis=0)
            tried[:, steps, habit.seat, habit.part] = actions[:, None]
            return tried

        def pays(actions: Floats) -> Bools:
            return self._gains(edits(actions)) >= max(0.99 * self._gain, self.goal)

        told = transcribe(self._arena, self._episodes, self.deviation, habit.steps[0] + 1)
        usual = float(np.median(told.actions[-1, :, habit.seat, habit.part]).clip(-1, 1))
        grid = np.unique(np.append(np.linspace(-1, 1, _SCANNED), usual))
        if not (good := pays(grid)).any():
            return
        centre = np.flatnonzero(good)[np.abs(grid[good] - usual).argmin()]
        ends = []
        for direction in -1, 1:
            outward, fine = grid[centre::direction], good[centre::direction]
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
            self.spans[habit.seat, habit.part, habit.steps[0] > 0] = ends[0], ends[1]
