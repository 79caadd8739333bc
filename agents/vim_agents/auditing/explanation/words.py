"""Lies in words."""

from typing import Any

import numpy as np

from vim_agents.adversaries.game import Game
from vim_agents.auditing.explanation.smallest_lie import Tactic
from vim_env.analysis.lie_words import rounds_in_words
from vim_env.base.arrays import Floats
from vim_env.base.wording import written
from vim_env.model.bidder import Bidder

_RANKS = ("best", "second-best", "third-best", "fourth-best", "fifth-best")
_NEAR = 0.01  # of the range; a bid so close to a rival's is aimed at it


def departure(errors: Floats) -> str:
    """Give the median size of the errors in each common direction, the commoner first."""
    sides = [(errors[errors > 0], "too high"), (-errors[errors < 0], "too low")]
    sides.sort(key=lambda side: -len(side[0]))
    common = [side for side in sides if len(side[0]) > 0.2 * np.count_nonzero(errors)]
    words = [f"about {written(np.median(sizes), 2)} {direction}" for sizes, direction in common]
    return ", or else ".join(words) or "truthfully"


def recipe(game: Game, tactics: list[Tactic]) -> str:
    """Return instructions, as in "bid under 0.05 in rounds 1 to 3, then the truth"."""
    parts = []
    for at, bidder in enumerate(game.members):
        own = sorted(
            (tactic for tactic in tactics if tactic.seat == at), key=lambda tactic: tactic.steps[0]
        )
        words = _instructions(bidder, own, game.is_one_shot) or "tell the truth"
        if own and not any(x.for_ever or x.steps[-1] == game.scenario.rounds for x in own):
            words += ", then the truth"
        parts.append(f"let bidder {game.seats[at]} {words}" if game.is_ring else words)
    return "; ".join(parts)


def _instructions(bidder: Bidder, tactics: list[Tactic], is_one_shot: bool) -> str:
    """Two tactics for one part of the report, in the same rounds, are alternatives."""
    choices: dict[tuple[int, str], list[str]] = {}
    for tactic in tactics:
        timeless = is_one_shot or tactic.steps == [0]
        when = "" if timeless else f" {rounds_in_words(tactic.steps, tactic.for_ever)}"
        key = (tactic.part if tactic.steps[0] else -1), when
        choices.setdefault(key, []).append(_instruction(bidder, tactic))
    return " and ".join(", or else ".join(how) + when for (_, when), how in choices.items())


def _instruction(bidder: Bidder, tactic: Tactic) -> str:
    errors = tactic.told - tactic.truth
    if tactic.steps == [0]:
        return f"first report θ {_span(bidder, *tactic.span) if tactic.span else departure(errors)}"
    types = bidder.type_grid[[0, 512, -1]]
    bids_theta = bidder.has_type and np.allclose(bidder.values(types), types[:, None])
    if bids_theta if tactic.part == 0 else not bidder.has_type:
        return _constant_bid(bidder, tactic, *tactic.span) if tactic.span else _varying_bid(tactic)
    size = _span(bidder, *tactic.span) if tactic.span else departure(errors)
    return f"report {'θe'[tactic.part]} {size}"


def _constant_bid(bidder: Bidder, tactic: Tactic, low: float, high: float) -> str:
    """An end of the span at a rival's bid says only "win", and is no rule of the seller's."""
    if bidder.has_type and low > -1:
        start, end = (_report(bidder, each, 0) for each in (low, high))
        near = _NEAR * bidder.reports.width
        to_start, to_end = (np.abs(tactic.rivals - each).max(axis=0) for each in (start, end))
        under, over = int(to_start.argmin()), int(to_end.argmin())
        if end - start < 2 * near and min(to_start[under], to_end[over]) < near:
            side, rank = ("above", under) if to_start[under] < to_end[over] else ("below", over)
            return f"bid just {side} the {_RANKS[rank]} rival"
        if to_start[under] < near and to_end[over] < near:
            ends = (written(np.median(tactic.rivals[:, rank])) for rank in (under, over))
            return "bid between two rivals' bids, {} and {}".format(*ends)
        if to_start[under] < near and end < tactic.truth.min():
            return f"stay under {_figure(bidder, end)}"
    return f"bid {_span(bidder, low, high)}"


def _varying_bid(tactic: Tactic) -> str:
    """Name the simple rule that fits the bids best: a level, a rival's bid, a factor or a shift."""
    told, truth = tactic.told, tactic.truth
    level, factor = np.median(told), np.median(told / np.where(truth, truth, np.inf))
    raises = np.median(told - truth) > 0
    fits: dict[str, Any] = {
        f"bid {'at least' if raises else 'at most'} {written(level)}": level,
        **{
            f"bid just {'above' if np.median(told - bids) > 0 else 'below'} the {rank} rival": bids
            for rank, bids in zip(_RANKS, tactic.rivals.T, strict=False)
        },
        f"bid about {written(factor, 2)} times the value": factor * truth,
        f"bid {departure(told - truth)}": truth + np.median(told - truth),
    }
    return min(fits, key=lambda words: np.abs(told - fits[words]).mean())


def _report(bidder: Bidder, action: float, inward: int) -> float:
    share = (action + 1) / 2
    if bidder.has_type:
        return bidder.reports.low + share * bidder.reports.width
    values = bidder.values(np.zeros(1))[0]
    return float(values[int(np.clip(share * len(values) + inward / 4, 0, len(values) - 1))])


def _figure(bidder: Bidder, report: float) -> str:
    """A θ was found by a scan of its range, so it is known to about a thousandth of that."""
    if bidder.has_type:
        return written(round(report, 3 - int(np.ceil(np.log10(bidder.reports.width)))), 4)
    return written(report)


def _span(bidder: Bidder, low: float, high: float) -> str:
    start, end = (_figure(bidder, _report(bidder, *each)) for each in ((low, 1), (high, -1)))
    if start == end:
        return start
    if (low <= -1) == (high >= 1):
        return f"from {start} to {end}"
    if bidder.has_type:
        return f"under {end}" if low <= -1 else f"over {start}"
    return f"at most {end}" if low <= -1 else f"at least {start}"
