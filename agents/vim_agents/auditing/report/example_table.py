"""An example episode and a lie's history as tables, for the terminal and the page alike."""

from itertools import groupby

from vim_agents.auditing.bidder_results import ExampleStep, Explanation, Play
from vim_agents.auditing.one_lie.results import HistoryStep, OneLie
from vim_env.analysis.lie_words import listed
from vim_env.base.wording import written

HISTORY_HEADERS = ("round", "reports", "", "winner", "pays")

_MOST_ROWS = 14
_ALIKE = ["as the twin"] + [""] * 7


def example_headers(explanation: Explanation) -> tuple[str, ...]:
    outcome = "gets" if explanation.example[-1].liar.gets else "winner", "pays", "reward"
    return "round", "liar reports", *outcome, "twin reports", *outcome


def example_rows(explanation: Explanation) -> list[list[str]]:
    """Rounds that read the same share a row. Of a table that is still long, the ends are shown."""

    def cells(play: Play, first: bool) -> list[str]:
        reports = play.members or [(play.theta, play.experience)]
        if first:
            return ["; ".join(f"θ {written(theta, 4)}" for theta, _ in reports), "", "", ""]
        winner = "nobody" if play.winner is None else str(play.winner)
        money = (written(amount) for amount in (play.payment, play.reward))
        told = [f"θ {written(theta, 4)}, e {e}" for theta, e in reports]
        return [
            "; ".join([f"bid {written(bid)}" for bid in play.bids or []] or told),
            play.gets or winner,
            *money,
        ]

    def shown(step: ExampleStep) -> list[str]:
        liar, twin = (cells(each, not step.round) for each in (step.liar, step.twin))
        return _ALIKE if is_long and step.round and liar == twin else [*liar, *twin]

    # With no θ there is nothing to report first.
    steps = [step for step in explanation.example if step.round or not step.liar.bids]
    is_long = len(steps) > _MOST_ROWS
    return _numbered([(step.round, shown(step)) for step in steps])


def history_rows(lie: OneLie) -> list[list[str]]:
    """Return the steps before the lie, and then the lie itself."""

    def reports(told: list[tuple[float, int]]) -> str:
        return "; ".join(f"θ {written(theta, 6)}, e {e}" for theta, e in told)

    def cells(step: HistoryStep) -> list[str]:
        winner = "nobody" if step.winner is None else f"bidder {step.winner}"
        kind = "a lie" if step.is_lie else "true"
        return [reports(step.reports), kind, winner * (step.round > 0), written(step.payment)]

    rows = _numbered([(step.round, cells(step)) for step in lie.history])
    last = "the last lie" if lie.from_start else "the lie that pays"
    return [*rows, [str(lie.round), reports(lie.report), last, "", ""]]


def _numbered(steps: list[tuple[int, list[str]]]) -> list[list[str]]:
    rows = []
    for row, run in groupby(steps, key=lambda step: step[1]):
        numbers = [number for number, _ in run]
        rows.append((numbers[0], numbers[-1], row))
    if len(rows) > _MOST_ROWS:
        skipped = slice(_MOST_ROWS // 2, 1 - _MOST_ROWS // 2)
        dots = ["…"] + [""] * (len(rows[0][2]) - 1)
        rows[skipped] = [(rows[skipped][0][0], rows[skipped][-1][1], dots)]
    return [
        [f"{first} to {last}" if last > first else str(first or "first"), *row]
        for first, last, row in rows
    ]


def example_caption(explanation: Explanation) -> str:
    types = listed(explanation.example_types)
    where = "" if explanation.example[0].liar.bids else f" with types {types}"
    return (
        f"The start of one episode{where}, beside its twin. The liar gains "
        f"{written(explanation.example_gain)} over all its rounds, discounted and luck included. "
        "Round 1 includes any entry fee."
    )
