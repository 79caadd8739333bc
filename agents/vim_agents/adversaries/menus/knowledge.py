"""What a bidder knows before a step, as the features of the planner's trees and of PPO's network.

It keeps a diary of its own reports, wins and payments, worked out from its observations and actions
alone. Counts are plain numbers, and averages fade at rates that are set by the horizon.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.menus import moves
from vim_agents.adversaries.menus.moves import MoveDecoder
from vim_env.auction import observations as layout
from vim_env.auction.observations import PAID, PHASE, TRUE_THETA, WON
from vim_env.base.arrays import Floats32, Ints
from vim_env.base.jit import allocating_kernel

# The columns of a diary. A report is the number of the action that carries the bid.
# As `MoveDecoder.actions` reads them.
LAST = 0
HIGHEST = 2
LOSING = 4
WINNING = 5
ROUND = 6  # 0 for the first report
WINS, STREAK, SPENT = range(7, 10)  # A streak counts wins in a row, or losses below 0.
RECENT_WINS, RECENT_SPENDING, RECENT_REPORT, LATEST_REPORTS, REPORT_SUM = range(10, 15)
RAISED, LOWERED, RUN, LONGEST_RUN = range(15, 19)  # A run counts rounds in a row with one report.
RIVAL_SUM, RIVAL_HIGHEST = range(19, 21)  # of the best rival's value, where that is seen
DIARY_SIZE = 21

_PRESENT = 16  # Features of the present come first, and then the diary.
FEATURES = _PRESENT + DIARY_SIZE
ROUND_FEATURE = _PRESENT + ROUND

STANDING_FEATURES = 8
# Averages reach back for this fraction of the horizon: 1/4, and 1/16.
_RECENT = 4
_LATEST = 16


class Situation(NamedTuple):
    """All that the seats know before a step."""

    seen: Floats32  # (n, seats, size): plain observations
    margins: Floats32
    diaries: Floats32  # (n, seats, DIARY_SIZE), with the last round's outcome
    memory: Floats32  # (n, cells), with no cells if it is hidden
    standing: Floats32  # (n, STANDING_FEATURES), or no columns: see `_standing`

    @property
    def rounds(self) -> Ints:
        return self.diaries[:, 0, ROUND].astype(np.int64)

    def features(self) -> Floats32:
        """Return (n, seats × FEATURES), then the standing, and then what is left of any limits."""
        own = _features(self.seen, self.margins, self.diaries).reshape(len(self.seen), -1)
        parts = [own, self.standing] if self.standing.size else [own]
        if layout.shows_limits(self.seen.shape[2]):
            parts.append(self.seen[:, :, -layout.LIMITS_SIZE :].reshape(len(own), -1))
        return np.hstack(parts) if len(parts) > 1 else own

    def take(self, rows: Ints) -> "Situation":
        return Situation(*(each.take(rows, axis=0) for each in self))


@dataclass(frozen=True, eq=False)
class Player:
    """Reads situations and plays moves for a set of seats. Its state is their diaries."""

    decoder: MoveDecoder
    horizon: float
    reads_ranks: bool = False
    """Whether it looks past the best rival, to where it stands among them all."""

    @property
    def features(self) -> int:
        each_seats = FEATURES + layout.LIMITS_SIZE * layout.shows_limits(self.decoder.size)
        return len(self.decoder.seats) * each_seats + STANDING_FEATURES * self.reads_ranks

    def start(self, count: int) -> Floats32:
        return np.zeros((count, len(self.decoder.seats) * DIARY_SIZE), np.float32)

    def look(self, observations: Floats32, state: Floats32) -> Situation:
        decoder = self.decoder
        whole = self.decoder.by_seat(observations)
        seen = np.ascontiguousarray(whole[:, :, : decoder.size])
        diaries = np.array(state, np.float32, order="C").reshape(*seen.shape[:2], DIARY_SIZE)
        _add_outcome(diaries, seen, decoder.bid_parts, self._weight(_RECENT))
        margins = decoder.margins(seen)
        standing = np.empty((len(seen), 0), np.float32)
        if self.reads_ranks:
            own = margins[:, :, moves.OWN_VALUE].max(axis=1)
            standing = _standing(own, decoder.ranked_rivals(seen))
        return Situation(seen, margins, diaries, whole[:, 0, decoder.size :], standing)

    def actions(self, situation: Situation, chosen: Floats32) -> Floats32:
        """Turn moves, (n, seats, 3), into actions, (n, seats, 2)."""
        return self.decoder.actions(situation.seen, situation.margins, chosen, situation.diaries)

    def play(self, situation: Situation, chosen: Floats32) -> tuple[Floats32, Floats32]:
        """Return the actions of these moves, and the state after them."""
        actions = self.actions(situation, chosen)
        return actions, self.after(situation, actions)

    def after(self, situation: Situation, actions: Floats32) -> Floats32:
        diaries = situation.diaries.copy()
        weights = (self._weight(_RECENT), self._weight(_LATEST))
        _add_action(diaries, *situation[:2], actions, self.decoder.bid_parts, *weights)
        return diaries.reshape(len(actions), -1)

    def _weight(self, fraction: int) -> float:
        return fraction / (fraction + self.horizon)


@allocating_kernel
def _add_outcome(diaries: Floats32, seen: Floats32, parts: Ints, recent: float) -> None:
    """Enter the last round's win or loss and its payment, which the observation brings."""
    for row in range(len(seen)):
        for at in range(seen.shape[1]):
            diary = diaries[row, at]
            if seen[row, at, PHASE] > 0:
                diary[:] = 0
            if diary[ROUND] < 2:  # There is no past report, and the truth stands for one.
                for part in range(2):
                    diary[LAST + part] = diary[HIGHEST + part] = seen[row, at, TRUE_THETA + part]
                diary[LOSING] = -1
                diary[WINNING] = 1
                continue
            won = seen[row, at, WON]
            told = diary[LAST + parts[at]]
            paid = seen[row, at, PAID] / max(1 - abs(seen[row, at, PAID]), 1e-6)
            diary[WINS] += won
            diary[STREAK] = max(diary[STREAK], 0) + 1 if won else min(diary[STREAK], 0) - 1
            diary[SPENT] += paid
            diary[RECENT_WINS] += recent * (won - diary[RECENT_WINS])
            diary[RECENT_SPENDING] += recent * (paid - diary[RECENT_SPENDING])
            # An outcome that contradicts the other end shows that the price to beat has moved.
            if won:
                diary[WINNING] = min(diary[WINNING], told)
                diary[LOSING] = diary[LOSING] if diary[LOSING] < told else -1
            else:
                diary[LOSING] = max(diary[LOSING], told)
                diary[WINNING] = diary[WINNING] if diary[WINNING] > told else 1


@allocating_kernel
def _add_action(
    diaries: Floats32,
    seen: Floats32,
    margins: Floats32,
    actions: Floats32,
    parts: Ints,
    recent: float,
    latest: float,
) -> None:
    for row in range(len(seen)):
        for at in range(seen.shape[1]):
            diary = diaries[row, at]
            part = parts[at]
            diary[ROUND] += 1
            if diary[ROUND] == 1:
                continue
            told = actions[row, at, part]
            truth = seen[row, at, TRUE_THETA + part]
            diary[RUN] = diary[RUN] + 1 if told == diary[LAST + part] else 1
            diary[LONGEST_RUN] = max(diary[LONGEST_RUN], diary[RUN] * (told != truth))
            diary[RAISED] += told > truth
            diary[LOWERED] += told < truth
            height = (told + 1) / 2
            diary[REPORT_SUM] += height
            diary[RECENT_REPORT] += recent * (height - diary[RECENT_REPORT])
            diary[LATEST_REPORTS] += latest * (height - diary[LATEST_REPORTS])
            for each in range(2):
                diary[LAST + each] = actions[row, at, each]
                highest = diary[HIGHEST + each] if diary[ROUND] > 2 else -1
                diary[HIGHEST + each] = max(highest, actions[row, at, each])
            diary[RIVAL_SUM] += margins[row, at, moves.RIVAL_VALUE]
            diary[RIVAL_HIGHEST] = max(diary[RIVAL_HIGHEST], margins[row, at, moves.RIVAL_VALUE])


@allocating_kernel
def _standing(own: Floats32, rivals: Floats32) -> Floats32:
    """Return a value's rank among the rivals', and what it would net at the prices near it.

    Dropping a slot pays when the ratio of two such margins is under the ratio of the two slots.
    """
    out = np.zeros((len(own), STANDING_FEATURES), np.float32)
    for row in range(len(own)):
        value = own[row]
        ranked = rivals[row]
        ahead = 0
        for rival in ranked:
            ahead += rival > value
        out[row, 0], out[row, 1] = ahead, ranked[ahead - 1] - value if ahead else 0.0
        for below in range(3):
            at = ahead + below
            out[row, 2 + below] = value - max(ranked[at], 0) if at < len(ranked) else value
        for below in range(2):
            out[row, 5 + below] = out[row, 2] / max(out[row, 3 + below], 1e-9)
        out[row, 7] = ranked[min(1, len(ranked) - 1)]
    return out


@allocating_kernel
def _features(seen: Floats32, margins: Floats32, diaries: Floats32) -> Floats32:
    """A tree asks about one feature at a time, so the differences that matter are features too."""
    features = np.empty((*seen.shape[:2], FEATURES), np.float32)
    for row in range(len(seen)):
        for at in range(seen.shape[1]):
            out = features[row, at]
            own = seen[row, at]
            diary = diaries[row, at]
            value = margins[row, at, moves.OWN_VALUE]
            rival = margins[row, at, moves.RIVAL_VALUE]
            theta = own[layout.THETA]
            rival_theta = margins[row, at, moves.RIVAL_THETA]
            out[0] = value
            out[1] = theta
            out[2] = own[layout.EXPERIENCE]
            out[3] = own[layout.PUBLIC]
            out[4] = rival
            out[5] = value - rival
            out[6] = value / max(abs(value) + rival, 1e-9)
            out[7] = rival_theta
            out[8] = theta - rival_theta
            out[9], out[10] = own[layout.FIRST_REPORT], own[layout.FIRST_REPORT] - theta
            out[11], out[12] = own[PAID], diary[WINNING] - diary[LOSING]
            out[13], out[14] = theta - diary[LOSING], (diary[LOSING] + 1) / (theta + 1.001)
            out[15] = margins[row, at, moves.AHEAD]
            for column in range(DIARY_SIZE):
                out[_PRESENT + column] = diary[column]
    return features
