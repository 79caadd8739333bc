"""Lies in words."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.game import Game
from vim_agents.auditing.explanation.smallest_lie import Sayings, Tactic
from vim_env.analysis.lie_words import rounds_in_words, type_is_value
from vim_env.base.arrays import Bools, Floats
from vim_env.base.wording import written
from vim_env.model.bidder import Bidder

_RANKS = ("best", "second-best", "third-best", "fourth-best", "fifth-best")
_NEAR = 0.01  # of the range; a bid so close to a rival's is aimed at it
_JUST = 0.15  # of a rival's bid. A bidder with few values cannot come closer.
_ABOUT = 0.5  # of a misreport's usual size
_USUALLY = "usually "
_SOMETIMES = "sometimes "


class Recipe(NamedTuple):
    words: str
    """Instructions, as in "bid under 0.05 in rounds 1 to 3, then tell the truth"."""
    says_when: bool
    """False if the words are too vague to follow, since they leave open when to lie."""


class _Instruction(NamedTuple):
    words: str
    how_often: str = ""
    """A hedge to put before the words, if they do not hold in each of their rounds."""
    gives_only_a_size: bool = False
    """Whether the words say how far the bid is from the value, but not what the bid aims at."""

    @property
    def is_vague(self) -> bool:
        if self.gives_only_a_size:
            return bool(self.how_often)
        return self.how_often == _SOMETIMES


def common_errors(errors: Floats) -> list[float]:
    """Return the median of the errors in each common direction, the commoner first."""
    sides = sorted([errors[errors > 0], errors[errors < 0]], key=len, reverse=True)
    return [float(np.median(side)) for side in sides if len(side) > 0.2 * np.count_nonzero(errors)]


def departure(errors: Floats, directions: tuple[str, str] = ("too high", "too low")) -> str:
    """As in "about 0.2 too high"."""
    words = [
        f"about {written(abs(size), 2)} {directions[0] if size > 0 else directions[1]}"
        for size in common_errors(errors)
    ]
    return " or ".join(words) or "truthfully"


def recipe(game: Game, tactics: list[Tactic]) -> Recipe:
    if game.information == "private" and game.is_one_shot:
        # Such a bidder learns nothing of its rivals' bids, so it cannot have aimed at one.
        tactics = [each._replace(rivals=np.full_like(each.rivals, np.inf)) for each in tactics]
    parts = []
    for at, bidder in enumerate(game.members):
        own = sorted(
            (tactic for tactic in tactics if tactic.seat == at), key=lambda tactic: tactic.steps[0]
        )
        words = _instructions(bidder, own, game.is_one_shot) or "tell the truth"
        if own and not any(x.for_ever or x.steps[-1] == game.scenario.rounds for x in own):
            words += ", then tell the truth"
        parts.append(f"let bidder {game.seats[at]} {words}" if game.is_ring else words)
    words = "; ".join(parts)
    if game.baseline:  # "Too low" would be taken for a comparison with the profile.
        words = words.replace("too high", "above the truth").replace("too low", "below the truth")
    is_vague = any(_instruction(game.members[each.seat], each).is_vague for each in tactics)
    return Recipe(words, says_when=not is_vague)


def _instructions(bidder: Bidder, tactics: list[Tactic], is_one_shot: bool) -> str:
    """Two tactics for one part of the report, in the same rounds, are alternatives."""
    choices: dict[tuple[int, str], list[str]] = {}
    for tactic in tactics:
        timeless = is_one_shot or tactic.steps == [0]
        when = "" if timeless else f" {rounds_in_words(tactic.steps, tactic.for_ever)}"
        how = _instruction(bidder, tactic)
        if how.how_often and tactic.for_ever and tactic.steps[0] == 1:
            when = ""  # "Sometimes, in every round" would say no more than "sometimes".
        key = (tactic.part if tactic.steps[0] else -1), when
        choices.setdefault(key, []).append(how.how_often + how.words)
    return " and ".join(", or else ".join(how) + when for (_, when), how in choices.items())


def _instruction(bidder: Bidder, tactic: Tactic) -> _Instruction:
    errors = tactic.told - tactic.truth
    size = _span(bidder, tactic) if tactic.span else departure(errors)
    if tactic.steps == [0]:
        if limit := bidder.spending.private_limit:
            return _Instruction(f"declare a {limit} {'of ' if size[0].isdigit() else ''}{size}")
        return _Instruction(f"report θ {size} before round 1")
    is_a_bid = type_is_value(bidder) if tactic.part == 0 else not bidder.has_type
    if is_a_bid and tactic.span:
        return _Instruction(_constant_bid(bidder, tactic, *tactic.span))
    if is_a_bid:
        return _varying_bid(tactic)
    told, truth, _ = tactic.at_steps
    if tactic.part == 1 and not np.ptp(tactic.told):
        named = tactic.told[0]
        return _Instruction(f"report e = {named}", _how_often(told == named))
    is_that_way = np.sign(told - truth) == np.sign(np.median(errors))
    how_often = "" if tactic.span else _how_often(is_that_way)
    return _Instruction(f"report {'θe'[tactic.part]} {size}", how_often)


def _constant_bid(bidder: Bidder, tactic: Tactic, low: float, high: float) -> str:
    """An end of the span at a rival's bid says only "win", and is no rule of the seller's."""
    if bidder.has_type and low > -1:
        start, end = (_report(bidder, each, 0) for each in (low, high))
        near = _NEAR * bidder.reports.width
        to_start, to_end = (np.abs(tactic.rivals - each).max(axis=0) for each in (start, end))
        under = int(to_start.argmin())
        over = int(to_end.argmin())
        if end - start < 2 * near and min(to_start[under], to_end[over]) < near:
            side, rank = ("above", under) if to_start[under] < to_end[over] else ("below", over)
            return f"bid just {side} the {_RANKS[rank]} rival"
        if to_start[under] < near and to_end[over] < near:
            ends = (written(np.median(tactic.rivals[:, rank])) for rank in (under, over))
            return "bid between two rivals' bids, {} and {}".format(*ends)
        if to_start[under] < near and end < tactic.truth.min():
            return f"keep its bid under {_figure(bidder, end)}"
    return f"bid {_span(bidder, tactic)}"


class _Rule(NamedTuple):
    words: str
    aim: Callable[[Sayings], Floats | float]
    holds: Callable[[Sayings], Bools]
    gives_only_a_size: bool = False


def _varying_bid(tactic: Tactic) -> _Instruction:
    """Name the simple rule that fits the false bids best, and say if other bids break it."""
    lies = Sayings(tactic.told, tactic.truth, tactic.rivals)
    best = min(_rules(lies), key=lambda rule: np.abs(lies.told - rule.aim(lies)).mean())
    how_often = _how_often(best.holds(tactic.at_steps))
    if how_often:  # The bids follow no rule, but they may all have one aim.
        told, truth, rivals = tactic.at_steps
        if ((told < rivals[:, 0]) & (rivals[:, 0] <= truth)).all():
            return _Instruction("bid less than the best rival")
        if ((told > rivals[:, 0]) & (rivals[:, 0] >= truth)).all():
            return _Instruction("bid more than the best rival")
    return _Instruction(best.words, how_often, best.gives_only_a_size)


def _rules(lies: Sayings) -> Iterator[_Rule]:
    """Yield a bound, each rival's bid, a factor and a shift."""
    shift = float(np.median(lies.told - lies.truth))
    side = np.sign(shift)
    bound = _outwards(lies.told.min() if shift > 0 else lies.told.max(), -side)
    words = f"bid {'at least' if shift > 0 else 'at most'} {written(bound)}"
    yield _Rule(words, lambda _: bound, lambda x: side * (x.told - bound) >= 0)

    def beside_rival(rank: int) -> _Rule:
        above = np.median(lies.told - lies.rivals[:, rank]) > 0

        def holds(x: Sayings) -> Bools:
            gap = (x.told - x.rivals[:, rank]) * (1 if above else -1)
            return (gap >= 0) & (gap <= _JUST * x.rivals[:, rank])

        words = f"bid just {'above' if above else 'below'} the {_RANKS[rank]} rival"
        return _Rule(words, lambda x: x.rivals[:, rank], holds)

    yield from map(beside_rival, range(min(lies.rivals.shape[1], len(_RANKS))))
    factor = float(np.median(lies.told / np.where(lies.truth, lies.truth, np.inf)))
    yield _Rule(
        f"bid about {written(factor, 2)} times the value",
        lambda x: factor * x.truth,
        lambda x: np.abs(x.told - factor * x.truth) <= _ABOUT * np.abs((1 - factor) * x.truth),
        gives_only_a_size=True,
    )
    yield _Rule(
        f"bid {departure(lies.told - lies.truth)}",
        lambda x: x.truth + shift,
        lambda x: np.abs(x.told - x.truth - shift) <= _ABOUT * abs(shift),
        gives_only_a_size=True,
    )


def _how_often(holds: Bools) -> str:
    return "" if holds.all() else _USUALLY if holds.mean() >= 0.75 else _SOMETIMES


def _outwards(bound: float, side: float) -> float:
    """Round a bound to three digits, up or down, so that it still holds."""
    shown = float(f"{bound:.3g}")
    if side * (shown - bound) >= 0:
        return shown
    return float(f"{shown + side * 10 ** (np.floor(np.log10(abs(bound))) - 2):.3g}")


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


def _span(bidder: Bidder, tactic: Tactic) -> str:
    """A range whose rounded ends would not hold the report itself is given as that report."""
    assert tactic.span
    low, high = tactic.span
    start, end = (_figure(bidder, _report(bidder, *each)) for each in ((low, 1), (high, -1)))
    lowest, highest = (float(each.replace(",", "")) for each in (start, end))
    told = float(tactic.told[0])
    is_inside = (low <= -1 or lowest < told) and (high >= 1 or told < highest)
    if bidder.has_type and not is_inside:
        return written(told, 5)
    if start == end:
        return start
    if (low <= -1) == (high >= 1):
        return f"between {start} and {end}"
    if bidder.has_type:
        return f"under {end}" if low <= -1 else f"over {start}"
    return f"at most {end}" if low <= -1 else f"at least {start}"
