"""An audit's verdict and its grounds, in words.

A violation leads with what a seller needs: who gains, how much, by what lie, and at what cost to
the seller. A pass leads with what was tried, and with what could have escaped.
"""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from vim_agents.auditing.bidder_results import BidderAudit
from vim_env.analysis import verdicts
from vim_env.analysis.by_type import WeakestType
from vim_env.analysis.lie_words import definitions_for, listed, sentence, share_of_utility
from vim_env.analysis.seats import COALITION_NOTE
from vim_env.analysis.spending import share_of_episodes
from vim_env.analysis.thresholds import STANDARD_ERRORS
from vim_env.base.wording import with_interval, written
from vim_env.probability.intervals import Estimate

if TYPE_CHECKING:
    from vim_agents.auditing.results import Audit

_BUILT_IN_KINDS = ("ppo", "scripted", "planner")


def summary_of(audit: "Audit") -> str:
    profile = ", with the given policies in place of the truth" if audit.against else ""
    lines = [f"{audit.verdict}: {audit.mechanism} on {audit.scenario}{profile}."]
    if audit.verdict == verdicts.INCONCLUSIVE:
        lines += [f"For {each.label}, {doubt}." for each in audit.bidders for doubt in each.doubts]
        lines.append("This is no pass. Try a larger budget.")
    elif audit.verdict == verdicts.NO_VIOLATION_FOUND:
        lines.append(_pass(audit))
    for bidder in audit.bidders:
        lines += _findings(audit, bidder)
        lines += _after_histories(audit, bidder)
        lines += _own_adversaries(bidder)
    if audit.nash_conv:
        total = with_interval(*dataclasses.astuple(audit.nash_conv))
        lines.append(
            f"The gains that were found sum to {total}. The best possible gains sum to NashConv, "
            "which is 0 at an equilibrium. This is a lower bound on NashConv, since better replies "
            "may exist."
        )
    if audit.against is not None:
        lines.append("Gains are over each bidder's own play in the given profile, not over truth.")
    if any(bidder.coalition for bidder in audit.bidders):
        lines.append(COALITION_NOTE)
    if audit.fail_fast and audit.verdict == verdicts.VIOLATION:
        lines.append(_ended_early(audit))
    for bidder in audit.bidders:
        lines += (f"Warning: {warning}" for warning in _warnings(audit, bidder))
    if definitions := definitions_for("\n".join(lines[1:])):
        lines.append(" ".join(definitions))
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


def _ended_early(audit: "Audit") -> str:
    words = "The audit ended at the first proven lie, so a better one may exist."
    if any(bidder.explanation for bidder in audit.bidders):
        return words
    return f"{words} Run it without --fail-fast to measure a whole strategy and the seller's loss."


def _tolerance(audit: "Audit", bidder: BidderAudit) -> float:
    return audit.tolerance if bidder.tolerance is None else bidder.tolerance


def _utility_without_lie(audit: "Audit", bidder: BidderAudit) -> float:
    return (bidder.baseline_utility if audit.against else bidder.truthful_utility) or 0.0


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
            f"{allowed if pays else tried}. Had one of them gained "
            f"{written(audit.resolution, 2)}, the test {chance}. That is evidence, not proof, "
            "since other lies may pay."
        )

    histories, reports = (sum(getattr(x, name) for x in tests) for name in ("histories", "reports"))
    tried = f"The audit tried {reports:,} reports, in {histories:,} different situations"
    lie = "other reply" if audit.against else "lie"
    escapes = [audit.resolution, *(test.could_escape for test in tests)]
    if not any(test.paid_on_some_path for test in tests):
        found = f"no {lie} paid, and no adversary found a strategy that pays"
    else:  # Luck blurs single lies, so the pass rests on the adversaries.
        found = f"no {lie} was shown to pay on average"
        escapes += [each.precision or 0.0 for each in audit.bidders]
    if pays:
        found = f"{allowed[0].lower()}{allowed[1:]}, on average"
    return (
        f"{tried}: {found}. This is evidence, not proof. The audit could have missed a lie that "
        f"gains under about {written(max(escapes), 2)} per episode, or one that it did not try."
    )


def _findings(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    gain, *details = bidder.explanation.sentence.split("\n") if bidder.explanation else [""]
    if gain:
        yield gain
    yield from details[:1]
    yield from _for_the_seller(audit, bidder)
    yield from details[1:]
    if bidder.spending and bidder.best.low > 0:
        lie = bidder.spending.lie
        truth = bidder.spending.truth
        yield (
            f"On average over all episodes, the liar wins a value of {written(lie.value)} for a "
            f"spend of {written(lie.spend)}, and breaks a limit in "
            f"{share_of_episodes(lie.broken)}. {_baseline(audit)} wins {written(truth.value)} for "
            f"{written(truth.spend)}, and breaks one in {share_of_episodes(truth.broken)}."
        )
    if not bidder.best.violation:
        yield from _from_the_exact_check(audit, bidder)
    elif _exact_gain_is_larger(bidder):
        yield (
            f"The exact check finds a better lie, which gains {written(bidder.exact_gain or 0.0)}. "
            "`vim-env check` shows how it begins."
        )
    worst = bidder.worst_type
    if worst and worst.low > _tolerance(audit, bidder):
        noun = "value" if bidder.type_is_value else "type"
        yield sentence(
            f"{bidder.label} gains most when its {noun} is {written(worst.theta)}: it then gains "
            f"{with_interval(worst.gain, worst.low, worst.high)} per episode"
        )


def _for_the_seller(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    """Say what the best lie costs the seller, even if its gain is within the tolerance."""
    best = bidder.best
    if not bidder.revenue_lost or best.low <= 0:
        return
    if not best.violation:
        gain = with_interval(best.gain, best.low, best.high)
        utility = _utility_without_lie(audit, bidder)
        share = share_of_utility(best.gain, utility, bool(audit.against))
        yield (
            f"The best lie of {bidder.label} gains {gain} per episode, where "
            f"{written(_tolerance(audit, bidder))} is allowed. {share}"
        )
    yield (
        f"Under this lie, the seller's revenue per episode {_effect_on_seller(bidder.revenue_lost)}"
        ". Another lie with the same gain could change it by more, or by less."
    )
    if bidder.coalition and bidder.member_gains and best.violation:
        parts = zip(bidder.coalition, bidder.member_gains, strict=True)
        shares = ", ".join(f"bidder {member} gains {written(gain)}" for member, gain in parts)
        yield f"Before the members pay one another, {shares}."


def _exact_gain_is_larger(bidder: BidderAudit) -> bool:
    """Whether the exact check's gain is beyond that of every adversary, given both errors."""
    if bidder.exact_gain is None:
        return False
    margin = STANDARD_ERRORS * (bidder.exact_gain_error or 0.0)
    return bidder.exact_gain - margin > bidder.best.high


def _from_the_exact_check(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    gain = bidder.exact_gain or 0.0
    if gain > _tolerance(audit, bidder):
        yield (
            f"The exact check finds a lie that no adversary proved: {bidder.label} can gain "
            f"{written(gain)} per episode. {share_of_utility(gain, bidder.truthful_utility)}"
        )
        if bidder.exact_lie:
            yield bidder.exact_lie
    elif bidder.verdict == verdicts.VIOLATION and bidder.exact_lie:
        yield f"The exact check finds a lie that pays some types. {bidder.exact_lie}"


def _baseline(audit: "Audit") -> str:
    return "Its play in the given profile" if audit.against else "The truth"


def _effect_on_seller(lost: Estimate) -> str:
    if lost.mean < 0:
        return f"rises by {with_interval(-lost.mean, -lost.high, -lost.low)}"
    return f"falls by {with_interval(lost.mean, lost.low, lost.high)}"


def _after_histories(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    test = bidder.any_history
    if test is None:
        return
    lie = test.lie
    if lie and lie.violation and not bidder.explanation:  # One lie in words is enough.
        yield lie.sentence
        yield (
            f"That gain is for this one situation. For scale, {bidder.label} gets "
            f"{written(_utility_without_lie(audit, bidder))} in an average episode without it."
        )
    elif lie and lie.after_lies and bidder.verdict != verdicts.VIOLATION and not lie.needs_secret:
        yield (
            f"A lie pays after an earlier lie. {lie.sentence} That is a violation only under "
            "--any-history."
        )
    # This utility is given the whole state, which means little to a bidder who cannot see it.
    lowest = test.lowest_utility if audit.information == "full" else None
    if lowest and lowest.high < -_tolerance(audit, bidder):
        utility = with_interval(lowest.utility, lowest.low, lowest.high)
        types = f", with types {listed(lowest.types)}" if any(lowest.types) else ""
        after = ", after earlier lies" if lowest.after_lies else ""
        yield (
            f"If it could see its rivals' private information, {bidder.label} would at times "
            f"rather leave. From round {lowest.round} on{types}{after}, it expects a utility of "
            f"{utility if lowest.low < lowest.high else written(lowest.utility)}, not counting "
            "any entry fee."
        )
    elif lowest and audit.any_history:
        yield f"After no history was {bidder.label} found to expect less than 0 from then on."


def _own_adversaries(bidder: BidderAudit) -> Iterator[str]:
    """Give the result of each adversary that the user added."""
    for each in bidder.adversaries:
        if each.episodes and each.kind not in _BUILT_IN_KINDS:
            gain = with_interval(each.gain, each.low, each.high)
            yield f'As {bidder.label}, your adversary "{each.kind}" gains {gain} per episode.'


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
