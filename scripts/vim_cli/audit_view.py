"""An audit's result in the terminal."""

from typing import TYPE_CHECKING, NoReturn

import typer

from vim_cli import output

if TYPE_CHECKING:
    from vim_agents.auditing.bidder_results import AdversaryResult
    from vim_agents.auditing.report.example_table import Table
    from vim_agents.auditing.results import Audit


def finish(result: "Audit", json: bool) -> NoReturn:
    """Print the result, and exit with its verdict's status."""
    if json:
        output.say_json(result.to_dict())
    else:
        _show(result)
    raise typer.Exit(output.VERDICT_STATUS[result.verdict])


def _show(result: "Audit") -> None:
    """Print the verdict, then an episode that shows the lie, and then each adversary's figures."""
    from vim_agents.auditing.report.example_table import missing_definitions

    summary = result.summary()
    output.say(summary)
    if table := _evidence(result):
        output.say()
        output.say(f"{missing_definitions(table, summary)} {table.caption}".lstrip())
        output.say_table(table.headers, table.rows)
    if any(each.episodes for bidder in result.bidders for each in bidder.adversaries):
        output.say(
            "\nAn adversary is a search for a way to lie. "
            "This is what the best strategy of each one gains per episode:"
        )
        _show_adversaries(result)


def _evidence(result: "Audit") -> "Table | None":
    """Return the example of the largest gain, or else the history of a single lie."""
    from vim_agents.auditing.report.example_table import example_table, history_table

    if liars := [bidder for bidder in result.bidders if bidder.explanation]:
        return example_table(max(liars, key=lambda liar: liar.best.gain), bool(result.against))
    for bidder in result.bidders:
        lie = bidder.any_history and bidder.any_history.lie
        if lie and lie.violation and (table := history_table(bidder)):
            return table
    return None


def _show_adversaries(result: "Audit") -> None:
    rows = []
    for bidder in result.bidders:
        lead: list[object] = [bidder.label, result.utility_without_lie(bidder)]
        for each in bidder.adversaries:
            rows.append([*lead, each.kind, *_figures(each)])
            lead = ["", ""]
    stake = "utility in the profile" if result.against else "truthful utility"
    interval = f"{result.confidence:.1%} interval"
    output.say_table(["bidder", stake, "adversary", "gain", interval], rows)


def _figures(found: "AdversaryResult") -> tuple[str, str]:
    if not found.episodes:
        return "not run", ""
    gain, low, high = (output.number(x, digits=3) for x in (found.gain, found.low, found.high))
    return gain, f"{low} to {high}"
