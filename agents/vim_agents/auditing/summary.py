"""An audit's verdict and its grounds, in words.

A violation leads with what a seller needs: who gains, how much, by what lie, and at what cost to
the seller. A pass leads with what was tried, and with what could have escaped.
"""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from vim_agents.auditing.findings import findings, warnings
from vim_env.analysis import verdicts
from vim_env.analysis.lie_words import with_definitions
from vim_env.analysis.seats import COALITION_NOTE
from vim_env.base.wording import with_interval, written

if TYPE_CHECKING:
    from vim_agents.auditing.results import Audit


def summary_of(audit: "Audit") -> str:
    """Return the verdict on the first line, and then one line for each thing to be said."""
    profile = ", with the given policies in place of the truth" if audit.against else ""
    headline = f"{audit.verdict}: {audit.mechanism} on {audit.scenario}{profile}."
    lines = list(_grounds(audit))
    for bidder in audit.bidders:
        if found := list(findings(audit, bidder)):
            lines += ["", *found] if lines else found
    notes = list(_notes(audit))
    notes += [f"Warning: {each}" for bidder in audit.bidders for each in warnings(audit, bidder)]
    if notes:
        lines += ["", *notes]
    return "\n".join([headline, *with_definitions(lines)])


def _grounds(audit: "Audit") -> Iterator[str]:
    """Say why the audit is inconclusive, or what its pass rests on."""
    if audit.verdict == verdicts.INCONCLUSIVE:
        yield "No lie was shown to pay, but the search was too weak to count as a pass."
        yield from (
            f"For {each.label}, {doubt}." for each in audit.bidders for doubt in each.doubts
        )
        yield "Try a larger --budget, which gives the search more time."
    elif audit.verdict == verdicts.NO_VIOLATION_FOUND:
        tried_single_lies = any(
            each.any_history and each.any_history.reports for each in audit.bidders
        )
        if tried_single_lies and not audit.replay:
            yield from _pass(audit)
        else:
            yield from _pass_of_strategies_alone(audit)


def _pass(audit: "Audit") -> Iterator[str]:
    """Say what was tried, and what could have escaped."""
    tests = [each.any_history for each in audit.bidders if each.any_history]
    lie = "change of policy" if audit.against else "lie"
    could_escape = [audit.resolution, *(test.could_escape for test in tests)]
    found = f"The audit found no {lie} that pays."
    if any(test.paid_on_some_path for test in tests):
        # Luck blurs single lies, so the pass rests on the adversaries.
        found = f"The audit found no {lie} that pays on average."
        could_escape += [each.precision or 0.0 for each in audit.bidders]
    reports = sum(test.reports for test in tests)
    histories = sum(test.histories for test in tests)
    yield _within_tolerance(audit) or found
    yield (
        f"It tested {reports:,} single lies, at {histories:,} different moments of play. It also "
        "searched for strategies that last a whole episode."
    )
    yield (
        f"This is evidence, not proof. The audit could have missed a {lie} that it did not try, "
        f"or one that gains less than about {written(max(could_escape), 2)} per episode."
    )


def _pass_of_strategies_alone(audit: "Audit") -> Iterator[str]:
    """The same, for a replay and for any other audit that tried no single lies."""
    found = "No lie that was tried paid."
    if audit.replay:
        found = "The saved lies do not pay."
    elif audit.against:
        found = "No change of policy that was tried did better."
    yield _within_tolerance(audit) or found
    resolution = written(audit.resolution, 2)
    yield f"The test could have missed a gain of less than about {resolution} per episode."
    yield "This is evidence, not proof, since other lies may pay."


def _within_tolerance(audit: "Audit") -> str | None:
    """Return a sentence that says so, if the audit passed although a lie pays."""
    strategy_pays = any(result.low > 0 for each in audit.bidders for result in each.adversaries)
    lies = [each.any_history.lie for each in audit.bidders if each.any_history]
    one_lie_pays = any(lie and not (lie.after_lies or lie.needs_secret) for lie in lies)
    tolerance = f"The tolerance is a gain of {written(audit.tolerance, 2)} per episode."
    if strategy_pays:
        return f"{tolerance} A lie pays, but was not shown to gain more than that."
    if one_lie_pays:
        return (
            f"{tolerance} A lie pays in some situations, but no strategy was shown to gain more "
            "than that on average."
        )
    return None


def _notes(audit: "Audit") -> Iterator[str]:
    """Say what holds for the audit as a whole, because of the options that it was given."""
    if audit.nash_conv:
        total = with_interval(*dataclasses.astuple(audit.nash_conv))
        yield (
            f"The gains that were found sum to {total}. NashConv is the sum of the best possible "
            "gains, and is 0 at an equilibrium. Our sum is a lower bound on it."
        )
    if audit.against is not None:
        yield "Each gain is measured against the bidder's given policy, and not against the truth."
    if any(bidder.coalition for bidder in audit.bidders):
        yield COALITION_NOTE
    if audit.fail_fast and audit.verdict == verdicts.VIOLATION:
        yield "The audit ended at the first proven lie, so a better one may exist."
        if not any(bidder.explanation for bidder in audit.bidders):
            yield "To see what lying costs the seller, run `vim-env audit` without --fail-fast."
