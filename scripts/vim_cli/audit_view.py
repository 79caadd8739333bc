"""An audit's result in the terminal."""

from typing import TYPE_CHECKING, NoReturn

import typer

from vim_cli import output

if TYPE_CHECKING:
    from vim_agents.auditing.bidder_results import AdversaryResult, BidderAudit
    from vim_agents.auditing.results import Audit


def finish(result: "Audit", json: bool) -> NoReturn:
    """Print the result, and exit with its verdict's status."""
    if json:
        output.say_json(result.to_dict())
    else:
        _show(result)
    raise typer.Exit(output.VERDICT_STATUS[result.verdict])


def _figures(found: "AdversaryResult") -> tuple[str, str]:
    if not found.episodes:
        return "not run", ""
    return output.number(
        found.gain, digits=3
    ), f"{output.number(found.low, digits=3)} to {output.number(found.high, digits=3)}"


def _show(result: "Audit") -> None:
    from vim_agents.auditing.report.example_table import (
        HISTORY_HEADERS,
        example_caption,
        example_headers,
        example_rows,
        history_rows,
    )

    def stake(bidder: "BidderAudit") -> float | None:
        return bidder.baseline_utility if result.against else bidder.truthful_utility

    utility = "utility in the profile" if result.against else "truthful utility"
    output.say_table(
        ["bidder", utility, "adversary", "gain", f"{result.confidence:.1%} interval"],
        [
            [
                *(("", "") if at else (bidder.label, stake(bidder))),
                *(each.kind, *_figures(each)),
            ]
            for bidder in result.bidders
            for at, each in enumerate(bidder.adversaries)
        ],
    )
    liars = [bidder for bidder in result.bidders if bidder.explanation]
    if liars:
        worst = max(liars, key=lambda bidder: bidder.best.gain)
        assert worst.explanation
        output.say(f"\nThe lie of {worst.label}. {example_caption(worst.explanation)}")
        output.say_table(example_headers(worst.explanation), example_rows(worst.explanation))
    for bidder in [] if liars else result.bidders:
        lie = bidder.any_history and bidder.any_history.lie
        if lie and lie.violation and lie.round > 1:
            output.say(f"\nThe history that shows the lie of {bidder.label}.")
            output.say_table(HISTORY_HEADERS, history_rows(lie))
            break
    output.say(f"\n{result.summary()}")
