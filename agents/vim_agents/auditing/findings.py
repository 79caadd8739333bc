"""What an audit found for one bidder or ring, as lines of the summary."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vim_agents.adversaries import kinds
from vim_agents.auditing.bidder_results import AdversaryResult, BidderAudit
from vim_env.analysis import verdicts
from vim_env.analysis.by_type import WeakestType
from vim_env.analysis.lie_words import listed, sentence, share_of_utility, who_gains_most
from vim_env.analysis.spending import share_of_episodes
from vim_env.analysis.thresholds import STANDARD_ERRORS
from vim_env.base.wording import with_interval, written
from vim_env.probability.intervals import Estimate

if TYPE_CHECKING:
    from vim_agents.auditing.results import Audit

_PER_EPISODE = "per episode"


def findings(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    """Yield the averages over all episodes first, and then the example after an empty line."""
    explanation = bidder.explanation
    if explanation and explanation.behaviour is None:  # An older audit has only its sentence.
        yield explanation.sentence
    elif explanation:
        utility = audit.utility_without_lie(bidder)
        yield from gain_in_words(bidder.label, bidder.best, utility, bool(audit.against))
    yield from _for_the_seller(audit, bidder)
    if explanation:
        yield from explanation.behaviour or []
    yield from _the_type_that_gains_most(audit, bidder)
    yield from _spending(audit, bidder)
    yield from _from_the_exact_check(audit, bidder)
    yield from _single_lies(audit, bidder)
    yield from _reasons_to_leave(audit, bidder)
    if explanation and explanation.example_in_words:
        yield ""
        yield from explanation.example_in_words
    if own := list(_own_adversaries(bidder)):
        yield from ["", *own] if explanation else own


def gain_in_words(
    label: str, result: AdversaryResult, utility: float, in_profile: bool
) -> list[str]:
    """Say what an adversary gains, and compare that with the `utility` without its lie."""
    how = "by changing its policy" if in_profile else "by lying"
    gain = with_interval(result.gain, result.low, result.high, f"{_PER_EPISODE} {how}")
    return [sentence(f"{label} gains {gain}"), share_of_utility(result.gain, utility, in_profile)]


def warnings(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    """Yield the faults that are no lies within the scenario, and so leave the verdict as it is."""
    weakest = bidder.weakest_type
    if weakest and weakest.stays_away(audit.tolerance_for(bidder)):
        in_profile = bool(audit.against) and audit.format >= 4
        yield losing_type(bidder.label, weakest, in_profile=in_profile)
    if bidder.spending and bidder.spending.truth.broken:
        truth = bidder.spending.truth
        breaches = {
            "overspends its budget": truth.over_budget,
            "misses its target": truth.under_target,
        }
        how = [f"{what} in {share_of_episodes(share)}" for what, share in breaches.items() if share]
        when = "with its given policy" if audit.against else "when it tells the truth"
        yield f"{bidder.label} {' and '.join(how)} {when}. It then loses all that it won."
    if bidder.any_history and (beyond := bidder.any_history.beyond_reports):
        report = beyond.report[0][0]
        end = "high" if report > beyond.truth[0][0] else "low"
        yield (
            f"a bid outside the scenario's range would pay. {beyond.sentence} If the real auction "
            f"accepts such a bid, add reports = {{ {end} = {report:g} }} to the bidder in the "
            "scenario file, and audit again."
        )


def losing_type(
    label: str, weakest: WeakestType, has_type: bool = True, in_profile: bool = False
) -> str:
    who = _who(label, weakest, has_type)
    utility = with_interval(weakest.utility, weakest.low, weakest.high)
    if in_profile:
        return f"{who} has a utility of {utility} in the profile."
    return (
        f"{who} has a truthful utility of {utility}. It would stay away, so the mechanism is not "
        "individually rational."
    )


def unclear_type(label: str, weakest: WeakestType, has_type: bool) -> str:
    utility = with_interval(weakest.utility, weakest.low, weakest.high)
    return (
        f"{_who(label, weakest, has_type)} has a truthful utility of {utility}. There is so much "
        "luck in it that the test cannot tell whether it would stay away. Try a larger budget."
    )


def _who(label: str, weakest: WeakestType, has_type: bool) -> str:
    return f"with type {written(weakest.theta)}, {label}" if has_type else label


def _for_the_seller(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    """Say what the best lie costs the seller, even if its gain is within the tolerance."""
    best = bidder.best
    lost = bidder.revenue_lost
    if not lost or best.low <= 0:
        return
    if not best.violation:
        utility = audit.utility_without_lie(bidder)
        yield from gain_in_words(bidder.label, best, utility, bool(audit.against))
        yield f"The tolerance allows a gain of {written(audit.tolerance_for(bidder))}."
    yield f"With this lie, the seller's revenue {_change_of_revenue(lost)}."
    yield "Real bidders may lie in other ways, so treat that change in revenue as a rough guide."
    if bidder.coalition and bidder.member_gains and best.violation:
        parts = zip(bidder.coalition, bidder.member_gains, strict=True)
        shares = ", ".join(f"bidder {member} gains {written(gain)}" for member, gain in parts)
        yield f"Before the members pay one another, {shares}."


def _change_of_revenue(lost: Estimate) -> str:
    if lost.low > 0:
        return f"falls by {with_interval(lost.mean, lost.low, lost.high, _PER_EPISODE)}"
    if lost.high < 0:
        return f"rises by {with_interval(-lost.mean, -lost.high, -lost.low, _PER_EPISODE)}"
    if most := max(lost.high, -lost.low):
        return f"changes by less than {written(most, 2)} per episode"
    return "does not change"


def _the_type_that_gains_most(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    """Name that type where the average hides its gain. Otherwise the example says enough."""
    worst = bidder.worst_type
    if worst and worst.low > audit.tolerance_for(bidder) and not bidder.best.violation:
        gain = with_interval(worst.gain, worst.low, worst.high, _PER_EPISODE)
        yield who_gains_most(bidder.label, bidder.type_noun, worst.theta, gain)


def _spending(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    if not bidder.spending or bidder.best.low <= 0:
        return
    without_lie = "With its given policy" if audit.against else "With the truth"
    plays = {"With the lie": bidder.spending.lie, without_lie: bidder.spending.truth}
    for lead, totals in plays.items():
        breaks = f"breaks a limit in {share_of_episodes(totals.broken)}"
        yield (
            f"{lead}, it wins a value of {written(totals.value)} per episode and spends "
            f"{written(totals.spend)}. It {breaks if totals.broken else 'never breaks a limit'}."
        )


def _from_the_exact_check(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    """Give the exact check's result where it goes beyond what the adversaries found."""
    gain = bidder.exact_gain or 0.0
    if bidder.best.violation:
        margin = STANDARD_ERRORS * (bidder.exact_gain_error or 0.0)
        if gain - margin > bidder.best.high:
            yield (
                f"A better lie exists. An exact calculation finds one that gains {written(gain)} "
                "per episode, and `vim-env check` describes it."
            )
    elif gain > audit.tolerance_for(bidder):
        yield (
            f"The exact check finds a lie that no adversary proved: {bidder.label} can gain "
            f"{written(gain)} per episode. {share_of_utility(gain, bidder.truthful_utility)}"
        )
        if bidder.exact_lie:
            yield bidder.exact_lie
    elif bidder.verdict == verdicts.VIOLATION and bidder.exact_lie:
        yield f"The exact check finds a lie that pays some types. {bidder.exact_lie}"


def _single_lies(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    lie = bidder.any_history and bidder.any_history.lie
    if not lie:
        return
    if lie.violation and not bidder.explanation:  # One lie in words is enough.
        yield lie.sentence
        yield (
            f"That gain is for this one case. For comparison, {bidder.label} gets a utility of "
            f"{written(audit.utility_without_lie(bidder))} in an average episode without the lie."
        )
    elif lie.after_lies and bidder.verdict != verdicts.VIOLATION and not lie.needs_secret:
        yield (
            f"A lie pays after an earlier lie. {lie.sentence} That is a violation only under "
            "--any-history."
        )


def _reasons_to_leave(audit: "Audit", bidder: BidderAudit) -> Iterator[str]:
    # This utility is given the whole state, which means little to a bidder who cannot see it.
    if audit.information != "full":
        return
    lowest = bidder.any_history and bidder.any_history.lowest_utility
    if lowest and lowest.high < -audit.tolerance_for(bidder):
        utility = with_interval(lowest.utility, lowest.low, lowest.high)
        types = f", with types {listed(lowest.types)}" if any(lowest.types) else ""
        after = ", after earlier lies" if lowest.after_lies else ""
        yield (
            f"If it could see its rivals' private information, {bidder.label} would at times "
            f"rather leave. From round {lowest.round} on{types}{after}, it expects a utility of "
            f"{utility}, not counting any entry fee."
        )
    elif lowest and audit.any_history:
        yield f"The audit found no point in an episode at which {bidder.label} would rather leave."


def _own_adversaries(bidder: BidderAudit) -> Iterator[str]:
    """Give the result of each adversary that the user added."""
    own = [each for each in bidder.adversaries if each.episodes and each.kind not in kinds.BUILT_IN]
    for each in own:
        name = f'Your own strategy "{each.kind}"' if len(own) > 1 else "Your own strategy"
        if each.gain < 0:
            result = f"loses {with_interval(-each.gain, -each.high, -each.low, _PER_EPISODE)}"
        else:
            result = f"gains {with_interval(each.gain, each.low, each.high, _PER_EPISODE)}"
        yield f"{name} {result}."
