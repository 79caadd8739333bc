"""An audit's verdict and its grounds, in a few sentences."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vim_env.analysis import verdicts
from vim_env.analysis.seats import COALITION_NOTE

if TYPE_CHECKING:
    from vim_agents.auditing.results import Audit, BidderAudit, WeakestType


def summary(audit: "Audit") -> str:
    lines = [f"{audit.verdict}: {audit.mechanism} on {audit.scenario}."]
    if audit.verdict == verdicts.INCONCLUSIVE:
        lines += [f"For {each.label}, {doubt}." for each in audit.bidders for doubt in each.doubts]
        lines.append("This is no pass. Try a larger budget.")
    elif audit.verdict == verdicts.NO_VIOLATION_FOUND:
        lines.append(_pass(audit))
    for bidder in audit.bidders:
        lines += _findings(audit, bidder)
    if audit.nash_conv:
        total = audit.nash_conv
        lines.append(
            f"The gains that were found sum to {total.mean:.3g} ({total.low:.3g} to "
            f"{total.high:.3g}). That is a lower bound on NashConv, as better replies may exist."
        )
    if audit.against is not None:
        lines.append("Gains are over each bidder's own play in the given profile, not over truth.")
    if any(bidder.coalition for bidder in audit.bidders):
        lines.append(COALITION_NOTE)
    if audit.fail_fast and audit.verdict == verdicts.VIOLATION:
        lines.append("The audit ended at the first proven lie, so a better one may exist.")
    lines += [f"Warning: {line}" for each in audit.bidders if (line := stays_away(audit, each))]
    return "\n".join(lines)


def stays_away(audit: "Audit", bidder: "BidderAudit") -> str | None:
    """Say so if some type is shown to lose by taking part."""
    weakest = bidder.weakest_type
    if weakest is None or weakest.high >= -audit.tolerance:
        return None
    return losing_type(bidder.label, weakest)


def losing_type(label: str, weakest: "WeakestType", has_type: bool = True) -> str:
    who = f"with type {weakest.theta:.3g}, {label}" if has_type else label
    return (
        f"{who} has a truthful utility of {weakest.utility:.3g} ({weakest.low:.3g} to "
        f"{weakest.high:.3g}), and would stay away: the mechanism is not individually rational."
    )


def _pass(audit: "Audit") -> str:
    tried = "The saved lies do not pay" if audit.replay else "No lie that was tried paid"
    if any(result.low > 0 for each in audit.bidders for result in each.adversaries):
        tried = f"A lie pays, but not surely more than the tolerance, {audit.tolerance:.2g}"
    chance = "could have told" if audit.format == 1 else "would have caught it nine times in ten"
    return (
        f"{tried}. Had one of these policies gained {audit.resolution:.2g}, the test {chance}. "
        "That is evidence, not proof: it bounds no lie that was not tried."
    )


def _findings(audit: "Audit", bidder: "BidderAudit") -> Iterator[str]:
    worst = bidder.worst_type
    if bidder.explanation:
        yield bidder.explanation.sentence
    if bidder.member_gains and bidder.coalition and bidder.revenue_lost and bidder.best.violation:
        parts = zip(bidder.coalition, bidder.member_gains, strict=True)
        shares = ", ".join(f"bidder {member} gains {gain:.3g}" for member, gain in parts)
        lost = bidder.revenue_lost
        yield (
            f"Before side payments, {shares}. The seller loses {lost.mean:.3g} "
            f"({lost.low:.3g} to {lost.high:.3g})."
        )
    if worst and worst.low > audit.tolerance:
        yield (
            f"The worst type of {bidder.label} is {worst.theta:.3g}, which gains {worst.gain:.3g} "
            f"({worst.low:.3g} to {worst.high:.3g})."
        )
    if not bidder.best.violation and (bidder.exact_gain or 0) > audit.tolerance:
        yield (
            f"The exact check finds a lie that no adversary proved: {bidder.label} can gain "
            f"{bidder.exact_gain:.3g}. {bidder.exact_lie or ''}"
        ).rstrip()
