"""Write a lie down, with its history, as a result and in words."""

from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.one_lie.futures import Gauge
from vim_agents.auditing.one_lie.histories import (
    LAST_PRICE,
    History,
    Lies,
    begin,
    take_step,
    usual_reports,
)
from vim_agents.auditing.one_lie.proof import Proof
from vim_agents.auditing.one_lie.results import HistoryStep, OneLie
from vim_env.analysis.lie_words import (
    listed,
    noun_for_type,
    rounds_in_words,
    sentence,
    type_is_value,
    when_types_are,
)
from vim_env.analysis.seats import label_of
from vim_env.base.arrays import Floats
from vim_env.base.wording import told_apart, with_interval, written
from vim_env.policies.playout import Position

_MOST_LIES_TOLD = 4  # Different earlier lies. The result lists them all.


class _Played(NamedTuple):
    """One step of one episode."""

    reports: list[tuple[float, int]]
    bids: Floats  # Everyone's.
    shares: Floats  # The seats'.
    winner: int | None
    payment: float  # With any fee that the step brings about.
    is_first_report: bool


def record_of(
    gauge: Gauge, history: History, lie: Lies, proof: Proof, from_start: bool = False
) -> OneLie:
    arena = gauge.arena
    position = begin(arena, np.array([history.key]), history.theta[None])
    steps = []
    earlier: dict[str, list[int]] = {}
    for number in range(history.step):
        told = history.told.take(slice(number, number + 1))
        truth = _play(arena, position.copy(), None)
        played = _play(arena, position, told)
        if is_lie := played.reports != truth.reports:
            earlier.setdefault(_reports_in_words(arena, played, truth, False), []).append(number)
        steps.append(HistoryStep(number, played.reports, is_lie, played.winner, played.payment))
    truth = _play(arena, position.copy(), None)
    told_now = _play(arena, position, lie)

    gain = proof.gain
    amount = with_interval(gain.mean, gain.low, gain.high) if proof.futures else written(gain.mean)
    who = label_of(arena.scenario, arena.seats)
    bids_last_price = LAST_PRICE in lie.theta
    if from_start:
        lies = {words: [*numbers] for words, numbers in earlier.items()}
        lies.setdefault(_reports_in_words(arena, told_now, truth, False), []).append(history.step)
        words = sentence(
            f"{_types(arena, history)}, {who} gains {amount} by a sequence of lies".removeprefix(
                ", "
            )
        )
        words += f" It reports {_lies_in_words(lies)}."
    else:
        what = f"reports {_reports_in_words(arena, told_now, truth, in_detail=True)}"
        if bids_last_price:
            what = "bids the price that it paid in the round before, if it won that round"
        average = "" if gauge.knows_state else " on average"
        sentences = [
            _situation(arena, history, earlier),
            f"{_when(arena, history.step)}it {what}",
        ]
        words = " ".join(map(sentence, sentences))
        if gauge.knows_state and history.step and arena.simulator.known.draws_nothing:
            words += f" {_change(arena, told_now, truth)}"
        words += f" Over the rest of the episode, the lie gains it {amount}{average}."
    return OneLie(
        gain=gain.mean,
        low=gain.low,
        high=gain.high,
        futures=proof.futures,
        round=history.step,
        report=told_now.reports,
        truth=truth.reports,
        types=history.theta.tolist(),
        history=steps,
        key=str(history.key),
        after_lies=bool(earlier),
        averaged=not gauge.knows_state,
        needs_secret=gauge.may_see_secrets,
        violation=False,
        sentence=words,
        from_start=from_start,
        bids_last_price=bids_last_price,
    )


def history_of(saved: OneLie) -> tuple[History, Lies]:
    """Return what `record_of` was given."""

    def as_lies(reports: list[list[tuple[float, int]]]) -> Lies:
        table = np.array(reports, np.float64).reshape(len(reports), len(saved.report), 2)
        return Lies(table[:, :, 0].copy(), table[:, :, 1].astype(np.int64))

    told = as_lies([step.reports for step in saved.history])
    is_truth = np.array([not step.is_lie for step in saved.history], np.bool_)
    told.theta[is_truth] = np.nan
    told.experience[is_truth] = -1
    lie = as_lies([saved.report])
    if saved.bids_last_price:
        lie.theta[:] = LAST_PRICE
    return History(np.uint64(int(saved.key)), np.array(saved.types), told), lie


def _play(arena: Arena, position: Position, lies: Lies | None) -> _Played:
    episodes = position.episodes
    scenario = arena.scenario
    usual = usual_reports(arena, position)
    public = scenario.tables.public[episodes.state]
    is_opening = not episodes.step[0]
    fee = arena.summed(episodes.owed).item()
    true_experience = arena.simulator.truth(episodes).experience
    take_step(arena, position, usual, lies)  # It writes the lies into `usual`.
    theta, experience = usual.reports
    if is_opening or arena.simulator.monitoring:  # No report of e is read.
        experience = true_experience
    reports = zip(theta[0, arena.seats].tolist(), experience[0, arena.seats].tolist(), strict=True)
    paid = arena.summed(episodes.owed if is_opening else episodes.paid).item() - fee
    winner = int(episodes.winner[0])
    return _Played(
        list(reports),
        scenario.values(theta, experience, public)[0],
        episodes.shares[0, arena.seats],
        winner if winner >= 0 else None,
        paid,
        is_opening,
    )


def _types(arena: Arena, history: History) -> str:
    """Name the types that the seats know, if there are any."""
    if arena.game.information == "full" and arena.scenario.has_type.any():
        return when_types_are(arena.scenario, history.theta, 4)
    if arena.scenario.has_type[arena.seats].any():
        own = listed(history.theta[arena.seats], 4)
        if arena.game.is_ring:
            return f"when the members' types are {own}"
        return f"when its {noun_for_type(arena.game.members[0])} is {own}"
    return ""


def _lies_in_words(lies: dict[str, list[int]]) -> str:
    if len(lies) > _MOST_LIES_TOLD:
        return f"falsely {_steps_in_words(sorted(set().union(*lies.values())))}"
    return " and ".join(f"{words} {_steps_in_words(steps)}" for words, steps in lies.items())


def _situation(arena: Arena, history: History, earlier: dict[str, list[int]]) -> str:
    """Say who lies, with which types, and after what play."""
    who = label_of(arena.scenario, arena.seats)
    words = f"{who} can gain by lying just once"
    if types := _types(arena, history):
        words += f", {types}"
    if earlier:
        return f"{words}. Suppose that it has already reported {_lies_in_words(earlier)}"
    if history.step > 1:
        play = "followed its policy" if arena.game.baseline else "told the truth"
        return f"{words}. Suppose that it has {play} so far"
    return words


def _steps_in_words(steps: list[int]) -> str:
    words = ["before round 1"] if steps[0] == 0 else []
    if rounds := [step for step in steps if step]:
        words.append(rounds_in_words(rounds, for_ever=False))
    return " and ".join(words)


def _when(arena: Arena, step: int) -> str:
    if not step:
        return "before round 1 "
    return "" if arena.game.is_one_shot else f"in round {step} "


def _reports_in_words(arena: Arena, lie: _Played, truth: _Played, in_detail: bool) -> str:
    by_seat = []
    for seat, told, true in zip(arena.seats, lie.reports, truth.reports, strict=True):
        parts = []
        if told[0] != true[0]:
            shown, truth_shown = told_apart(told[0], true[0])
            if in_detail and not _beside_rival(arena, lie, seat):  # Every digit left may matter.
                shown = np.format_float_positional(told[0], trim="-")
            limit = arena.scenario.bidders[seat].spending.private_limit
            what = f"a {limit} of" if limit else "θ ="
            if type_is_value(arena.scenario.bidders[seat]) and not lie.is_first_report:
                what = "a bid of"
            parts.append(f"{what} {shown} in place of {truth_shown}")
        if told[1] != true[1] and arena.scenario.bids_by_type[seat]:
            parts.append(f"e = {told[1]} in place of {true[1]}")
        elif told[1] != true[1]:
            parts.append(
                "a bid of {} in place of {}".format(*told_apart(lie.bids[seat], truth.bids[seat]))
            )
        if not in_detail:
            parts = [part.partition(" in place of ")[0] for part in parts]
        if parts:
            whose = f" as bidder {seat}" if arena.game.is_ring else ""
            aim = _beside_rival(arena, lie, seat) if in_detail else ""
            by_seat.append(" with ".join(parts) + whose + aim)
    return ", and ".join(by_seat)


def _beside_rival(arena: Arena, lie: _Played, seat: int) -> str:
    """A report that is aimed at a rival's bid would otherwise read like any other number."""
    if arena.scenario.bidders[seat].spending.private_limit:  # Its θ is no bid.
        return ""
    for rival in range(len(lie.bids) if arena.game.information == "full" else 0):
        gap = lie.bids[seat] - lie.bids[rival]
        if rival not in arena.seats and abs(gap) < 1e-7 * abs(lie.bids[rival]):
            side = "exactly level with" if not gap else "just over" if gap > 0 else "just under"
            return f", so that it is {side} the bid of {arena.scenario.label(rival)}"
    return ""


def _change(arena: Arena, lie: _Played, truth: _Played) -> str:
    """Say what the lie does in its own round. Whatever else it gains comes in later ones."""
    scenario = arena.scenario

    def gets(played: _Played) -> str:
        if arena.simulator.has_shares:
            return "gets " + " and ".join(map(scenario.name_share, played.shares.tolist()))
        return "wins" if played.shares.any() else "loses"

    if np.array_equal(lie.shares, truth.shares) and lie.payment == truth.payment:
        return f"In that round it {gets(lie)} and pays {written(lie.payment, 4)} either way."
    paid, usual = told_apart(lie.payment, truth.payment)
    with_lie = f"With the lie it {gets(lie)} and pays {paid}."
    return f"{with_lie} Otherwise it {gets(truth)} and pays {usual}."
