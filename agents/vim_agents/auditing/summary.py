"""An audit's verdict and its grounds, in words."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from vim_agents.auditing.bidder_results import BidderAudit
from vim_env.analysis import verdicts
from vim_env.analysis.by_type import WeakestType
from vim_env.analysis.lie_words import listed
from vim_env.analysis.seats import COALITION_NOTE
from vim_env.analysis.spending import share_of_episodes
from vim_env.base.wording import with_interval, written
from vim_env.probability.intervals import Estimate

if TYPE_CHECKING:
    from vim_agents.auditing.results import Audit


def summary_of(audit: "Audit") -> str:
    profile = ", with the given policies in place of the truth" * bool(audit.against)
    lines = [f"{audit.verdict}: {audit.mechanism} on {audit.scenario}{profile}."]
    if audit.verdict == verdicts.INCONCLUSIVE:
        lines += [f"For {each.label}, {doubt}." for each in audit.bidders for doubt in each.doubts]
        lines.append("This is no pass. Try a larger budget.")
    elif audit.verdict == verdicts.NO_VIOLATION_FOUND:
        lines.append(_pass(audit))
    for bidder in audit.bidders:
        lines += _findings(audit, bidder)
        lines += _after_histories(audit, bidder)
    if audit.nash_conv:
        total = with_interval(*dataclasses.astuple(audit.nash_conv))
        lines.append(
            f"The gains that were found sum to {total}. That is a lower bound on NashConv, as "
            "better replies may exist."
        )
    if audit.against is not None:
        lines.append("Gains are over each bidder's own play in the given profile, not over truth.")
    if any(bidder.coalition for bidder in audit.bidders):
        lines.append(COALITION_NOTE)
    if audit.fail_fast and audit.verdict == verdicts.VIOLATION:
        lines.append("The audit ended at the first proven lie, so a better one may exist.")
    for bidder in audit.bidders:
        lines += (f"Warning: {warning}" for warning in _warnings(audit, bidder))
    return "\n".join(lines)


def losing_type(
    label: str, weakest: WeakestType, has_type: bool = True, in_profile: bool = False
) -> str:
    utility = with_interval(weakest.utility, weakest.low, weakest.high)
    if in_profile:
        return f"{_who(label, weakest, has_type)} has a utility of {utility} in the profile."
    return (
        f"{_who(label, weakest, has_type)} has a truthful utility of {utility}, and would stay "
        "away: the mechanism is not individually rational."
    )


def unclear_type(label: str, weakest: WeakestType, has_type: bool) -> str:
    utility = with_interval(weakest.utility, weakest.low, weakest.high)
    return (
        f"{_who(label, weakest, has_type)} has a truthful utility of {utility}. There is so much "
        "luck in it that the test cannot tell whether it would stay away. Try a larger budget."
    )


def _who(label: str, weakest: WeakestType, has_type: bool) -> str:
    return f"with type {written(weakest.theta)}, {label}" if has_type else label


def _tolerance(audit: "Audit", bidder: BidderAudit) -> float:
    return audit.tolerance if bidder.tolerance is None else bidder.tolerance


def _pass(audit: "Audit") -> str:
    """Say what a pass rests on, and what could have escaped it."""
    tests = [each.any_history for each in audit.bidders if each.any_history]
    pays = any(result.low > 0 for each in audit.bidders for result in each.adversaries)
    pays |= any(test.lie and not (test.lie.after_lies or test.lie.needs_secret) for test in tests)
    allowed = f"A lie pays, but not surely more than the tolerance, {written(audit.tolerance, 2)}"
    if audit.replay or not any(test.reports for test in tests):
        tried = "The saved lies do not pay" if audit.replay else "No lie that was tried paid"
        if audit.against and not audit.replay:
            tried = "No reply that was tried did better"
        chance = (
            "could have told" if audit.format == 1 else "would have caught it nine times in ten"
        )
        return (
            f"{allowed if pays else tried}. Had one of these policies gained "
            f"{written(audit.resolution, 2)}, the test {chance}. That is evidence, not proof: it "
            "bounds no lie that was not tried."
        )

    histories, reports = (sum(getattr(x, name) for x in tests) for name in ("histories", "reports"))
    tried = f"The audit tried {reports:,} reports after {histories:,} histories"
    lie, lies = ("other reply", "other replies") if audit.against else ("lie", "lies")
    escapes = [audit.resolution, *(test.could_escape for test in tests)]
    if not any(test.paid_on_some_path for test in tests):
        found = f"no {lie} paid on any path, and no adversary found one that pays"
    else:  # Luck blurs single lies, so the pass rests on the adversaries.
        found = f"some {lies} paid on some paths, but none surely pays from the start"
        escapes += [each.precision or 0.0 for each in audit.bidders]
    if pays:
        found = f"{allowed[0].lower()}{allowed[1:]}, on average"
    return (
        f"{tried}: {found}. A gain of under about {written(max(escapes), 2)} an episode could have "
        "escaped, as could a lie that was not tried, so this is evidence, not proof."
    )


def _findings(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    worst, best, tolerance = bidder.worst_type, bidder.best, _tolerance(audit, bidder)
    if bidder.explanation:
        yield bidder.explanation.sentence
    if bidder.spending and best.low > 0:
        lie, truth = bidder.spending.lie, bidder.spending.truth
        yield (
            f"Over all types, that lie wins a value of {written(lie.value)} for a spend of "
            f"{written(lie.spend)}, and breaks a limit in {share_of_episodes(lie.broken)}. "
            f"{_baseline(audit)} wins {written(truth.value)} for {written(truth.spend)}, and "
            f"breaks one in {share_of_episodes(truth.broken)}."
        )
    if bidder.revenue_lost and best.low > 0:
        seller = _effect_on_seller(bidder.revenue_lost)
        if bidder.coalition and bidder.member_gains and best.violation:
            parts = zip(bidder.coalition, bidder.member_gains, strict=True)
            shares = ", ".join(f"bidder {member} gains {written(gain)}" for member, gain in parts)
            yield f"Before side payments, {shares}. The seller {seller}."
        elif best.violation:
            yield f"By that lie the seller {seller} an episode."
        else:
            gain = with_interval(best.gain, best.low, best.high)
            yield (
                f"The best lie of {bidder.label} gains {gain} an episode, where "
                f"{written(tolerance)} is allowed. By that lie the seller {seller}."
            )
    if worst and worst.low > tolerance:
        gain = with_interval(worst.gain, worst.low, worst.high)
        yield f"The worst type of {bidder.label} is {written(worst.theta)}, which gains {gain}."
    if not best.violation and (bidder.exact_gain or 0) > tolerance:
        yield (
            f"The exact check finds a lie that no adversary proved: {bidder.label} can gain "
            f"{written(bidder.exact_gain or 0)}. {bidder.exact_lie or ''}"
        ).rstrip()
    elif bidder.verdict == verdicts.VIOLATION and not best.violation and bidder.exact_lie:
        yield f"The exact check finds a lie that pays some types. {bidder.exact_lie}"


def _baseline(audit: "Audit") -> str:
    return "Its play in the given profile" if audit.against else "The truth"


def _effect_on_seller(lost: Estimate) -> str:
    if lost.mean < 0:
        return f"gains {with_interval(-lost.mean, -lost.high, -lost.low)}"
    return f"loses {with_interval(lost.mean, lost.low, lost.high)}"


def _after_histories(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    test = bidder.any_history
    if test is None:
        return
    if (lie := test.lie) and lie.violation:
        yield lie.sentence
    elif lie and lie.after_lies and bidder.verdict != verdicts.VIOLATION and not lie.needs_secret:
        yield (
            f"A lie pays after an earlier lie. {lie.sentence} That is a violation only under "
            "--any-history."
        )
    # This utility is given the whole state, which means little to a bidder who cannot see it.
    lowest = test.lowest_utility if audit.information == "full" else None
    if lowest and lowest.high < -_tolerance(audit, bidder):
        utility = with_interval(lowest.utility, lowest.low, lowest.high)
        types = f" with types {listed(lowest.types)}" * any(lowest.types)
        after = ", after earlier lies" * lowest.after_lies
        yield (
            f"From round {lowest.round} on{types}{after}, {bidder.label} expects "
            f"{utility if lowest.low < lowest.high else written(lowest.utility)}, with any entry "
            "fee sunk. If it saw the whole state, it would rather leave."
        )
    elif lowest and audit.any_history:
        yield f"After no history was {bidder.label} found to expect less than 0 from then on."


def _warnings(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    weakest = bidder.weakest_type
    if weakest and weakest.stays_away(_tolerance(audit, bidder)):
        in_profile = bool(audit.against) and audit.format >= 4
        yield losing_type(bidder.label, weakest, in_profile=in_profile)
    if bidder.spending and bidder.spending.truth.broken:
        truth = bidder.spending.truth
        breaches = {
            "overspends its budget": truth.over_budget,
            "misses its target": truth.under_target,
        }
        how = [f"{what} in {share_of_episodes(share)}" for what, share in breaches.items() if share]
        when = "in the given profile" if audit.against else "when it tells the truth"
        yield f"{bidder.label} {' and '.join(how)} {when}. It then loses all that it won."
    if bidder.any_history and (beyond := bidder.any_history.beyond_reports):
        yield (
            f"a report that the scenario does not allow would pay. {beyond.sentence} If the real "
            "auction takes such a bid, widen the bidder's key `reports` to hold it, as in "
            f"reports = {{ {_end(beyond.report[0][0], beyond.truth[0][0])} }}, and audit again."
        )


def _end(report: float, truth: float) -> str:
    return f"{'high' if report > truth else 'low'} = {report:g}"
