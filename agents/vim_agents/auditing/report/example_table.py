"""An example episode and a lie's history as tables, for the terminal and the page alike.

A table leaves out whatever would mean nothing in its scenario: e where it plays no part, and the
first report where it is true.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from vim_agents.auditing.bidder_results import BidderAudit, ExampleStep, Play
from vim_env.analysis.lie_words import definitions_for
from vim_env.analysis.thresholds import ROUNDING
from vim_env.base.wording import written

_MOST_ROWS = 14

Report = tuple[float, int]


class Table(NamedTuple):
    caption: str
    headers: list[str]
    rows: list[list[str]]


def example_table(bidder: BidderAudit, in_profile: bool = False) -> Table | None:
    """Return one episode with the best adversary's lie, beside the same episode without it.

    Return None if the lie changes no outcome in the rounds that were kept, as they show nothing.
    """
    explanation = bidder.explanation
    if explanation is None or not any(map(_changes_the_outcome, explanation.example)):
        return None
    steps = [step for step in explanation.example if step.round or _lies_at_the_start(step)]
    plays = [play for step in steps for play in (step.liar, step.twin)]
    shows_e = any(_experiences(step.liar) != _experiences(step.twin) for step in steps)
    largest_amount = max(max(abs(play.payment), abs(play.reward)) for play in plays)

    def amount(number: float) -> str:
        return "0" if abs(number) < ROUNDING * largest_amount else written(number)

    def cells(play: Play, round: int) -> list[str]:
        told = _written_reports(_reports_of(play), 4, shows_e and round > 0)
        if not round:
            return [told, "", "", ""]
        if play.bids:
            told = "; ".join(map(written, play.bids))
        outcome = play.gets or _winner(play.winner)
        return [told, outcome, amount(play.payment), amount(play.reward)]

    def row(step: ExampleStep) -> list[str]:
        liar = cells(step.liar, step.round)
        twin = cells(step.twin, step.round)
        if len(steps) > _MOST_ROWS and step.round and liar == twin:
            return ["both the same"] + [""] * 7
        return [*liar, *twin]

    reported = "bid" if plays[-1].bids else _report_header(bidder, shows_e)
    outcome = ["gets" if plays[-1].gets else "winner", "it pays", "utility"]
    usual = "policy" if in_profile else "truth"
    headers = ["round", f"lie: {reported}", *outcome, f"{usual}: {reported}", *outcome]
    caption = (
        f"The table shows the first rounds of one episode. On the left {bidder.label} lies, "
        f"and on the right it {'follows its policy' if in_profile else 'tells the truth'}."
    )
    if not steps[0].round:
        caption += " The payment in round 1 includes any entry fee."
    return Table(caption, headers, _numbered([(step.round, row(step)) for step in steps]))


def history_table(bidder: BidderAudit) -> Table | None:
    """Return the steps that lead up to a single lie, and then the lie, if any round precedes it."""
    lie = bidder.any_history.lie if bidder.any_history else None
    if lie is None or lie.round <= 1:
        return None
    steps = [step for step in lie.history if step.round or step.is_lie]
    everything = [lie.report, *(step.reports for step in steps)]
    shows_e = any(e for reports in everything for _, e in reports)

    numbered = []
    for step in steps:
        told = _written_reports(step.reports, 6, shows_e and step.round > 0)
        kind = "a lie" if step.is_lie else "true"
        winner = _winner(step.winner) if step.round else ""
        numbered.append((step.round, [told, kind, winner, written(step.payment)]))
    kind = "the last lie" if lie.from_start else "the lie that pays"
    last_row = [str(lie.round), _written_reports(lie.report, 6, shows_e), kind, "", ""]
    return Table(
        f"The rounds that lead up to the lie of {bidder.label}.",
        ["round", _report_header(bidder, shows_e), "", "winner", "it pays"],
        [*_numbered(numbered), last_row],
    )


def missing_definitions(table: Table, said_so_far: str) -> str:
    """Define the terms in a table's headers that the text before it has not defined."""
    definitions = definitions_for(" ".join(table.headers))
    return " ".join(each for each in definitions if each not in said_so_far)


def _changes_the_outcome(step: ExampleStep) -> bool:
    liar, twin = ((each.winner, each.shares, each.payment) for each in (step.liar, step.twin))
    return liar != twin


def _lies_at_the_start(step: ExampleStep) -> bool:
    return not step.liar.bids and _reports_of(step.liar) != _reports_of(step.twin)


def _reports_of(play: Play) -> list[Report]:
    return play.members or [(play.theta, play.experience)]


def _experiences(play: Play) -> list[int]:
    return [experience for _, experience in _reports_of(play)]


def _report_header(bidder: BidderAudit, shows_e: bool) -> str:
    if shows_e:
        return "θ, e"
    return {"value": "bid", "type": "θ"}.get(bidder.type_noun, bidder.type_noun)


def _written_reports(reports: Sequence[Report], digits: int, shows_e: bool) -> str:
    """A ring's members are set apart by semicolons."""
    if shows_e:
        return "; ".join(f"{written(theta, digits)}, {e}" for theta, e in reports)
    return "; ".join(written(theta, digits) for theta, _ in reports)


def _winner(winner: int | None) -> str:
    return "nobody" if winner is None else f"bidder {winner}"


def _numbered(steps: list[tuple[int, list[str]]]) -> list[list[str]]:
    """Give rounds that read the same one row. Of a table that is still long, show the two ends."""
    rows = []
    for row, run in groupby(steps, key=lambda step: step[1]):
        numbers = [number for number, _ in run]
        rows.append((numbers[0], numbers[-1], row))
    if len(rows) > _MOST_ROWS:
        skipped = slice(_MOST_ROWS // 2, 1 - _MOST_ROWS // 2)
        dots = ["not shown"] + [""] * (len(rows[0][2]) - 1)
        rows[skipped] = [(rows[skipped][0][0], rows[skipped][-1][1], dots)]
    return [[_name_of_rounds(first, last), *row] for first, last, row in rows]


def _name_of_rounds(first: int, last: int) -> str:
    if last > first:
        return f"{first} to {last}"
    return str(first) if first else "before 1"
