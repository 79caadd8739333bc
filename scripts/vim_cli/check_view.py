"""The exact check's result in the terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vim_cli import output

if TYPE_CHECKING:
    from vim_env import Scenario
    from vim_env.analysis.check.results import BidderCheck, Check


def show(result: "Check", market: "Scenario") -> None:
    """Print the verdict, then each bidder's best lie, and then the figures."""
    _Printer(result, market).show()


def warn_of_losing_types(result: "Check", market: "Scenario") -> None:
    for row in result.bidders:
        weakest = row.weakest_type
        if weakest and weakest.stays_away(row.tolerance or result.tolerance):
            output.note(
                f"Warning: not individually rational. With θ = {output.number(weakest.theta)}, "
                f"{market.label(row.bidder)} expects {output.number(weakest.utility)} from telling "
                "the truth, so it would stay away."
            )


class _Printer:
    def __init__(self, result: "Check", market: "Scenario") -> None:
        self._result = result
        self._market = market
        self._is_averaged = result.theta is None and bool(market.has_type.any())

    def show(self) -> None:
        from vim_env.analysis.lie_words import with_definitions

        result = self._result
        lines = list(self._grounds())
        for row in result.bidders:
            if findings := [*self._gains(row), *self._losses(row), *self._lie(row)]:
                lines += ["", *findings] if lines else findings
        headline = f"{result.verdict}: {result.mechanism} on {result.scenario}."
        output.say("\n".join([headline, *with_definitions(lines), ""]))
        rows = [
            [
                self._label(row),
                self._figure(row.gain, row.gain_error),
                self._figure(row.truthful_utility, row.truthful_utility_error),
            ]
            for row in result.bidders
        ]
        output.say_table(["bidder", "best gain", "truthful utility"], rows)
        output.say("\n".join(["", *self._footnotes()]))

    def _grounds(self) -> Iterator[str]:
        """Say what a verdict other than a violation rests on."""
        result = self._result
        if result.verdict == "violation":
            return
        tolerance = output.number(result.tolerance, digits=2)
        yield f"No lie was shown to gain more than the tolerance, which is {tolerance}."
        if result.widest_gap:
            step = output.number(result.widest_gap)
            tried = "bids" if self._noun == "value" else "reports of θ"
            yield (
                f"The check tried {tried} in steps of {step} or less. It could have missed a flaw "
                "that lies between two steps."
            )
        else:
            yield "The check tried every possible bid."
        if result.verdict == "inconclusive":
            cause = "Those steps are too wide for a pass, and finer ones would take too long."
            if any(row.gain_error > result.tolerance / 1000 for row in result.bidders):
                cause = "The mean gain is too near the tolerance to judge, or the steps are wide."
            yield f"{cause} Use `vim-env audit`."

    def _gains(self, row: "BidderCheck") -> Iterator[str]:
        from vim_env.analysis.lie_words import sentence, share_of_utility, who_gains_most
        from vim_env.analysis.seats import COALITION_NOTE

        label = self._label(row)
        tolerance = self._tolerance(row)
        if row.gain > tolerance:
            yield sentence(f"{label} can gain {self._figure(row.gain)} per episode by lying")
            yield share_of_utility(row.gain, row.truthful_utility)
        elif (worst := row.worst_type) and worst.gain > tolerance:
            gain = f"{self._figure(worst.gain, worst.error)} per episode"
            yield who_gains_most(label, self._noun, worst.theta, gain)
        if not row.lie and row.gain_from_any_state > tolerance:
            yield (
                f"A lie would pay for {label} only at a point that truthful play never reaches. "
                "That is no violation."
            )
        if row.members and row.revenue_lost is not None and row.gain > tolerance:
            parts = [
                f"{self._market.label(member.bidder)} gains {self._figure(member.gain)}"
                for member in row.members
            ]
            yield f"Before the members pay one another, {', '.join(parts)}."
            change = "loses" if row.revenue_lost >= 0 else "gains"
            yield f"The seller {change} {self._figure(abs(row.revenue_lost))} of revenue."
        if row.coalition:
            yield COALITION_NOTE

    def _losses(self, row: "BidderCheck") -> Iterator[str]:
        """Say where a truthful bidder expects to lose money."""
        label = self._label(row)
        if row.lowest_utility < -self._tolerance(row):
            yield (
                f"At some point in an episode, {label} would rather leave the auction. It then "
                f"expects to lose {self._figure(-row.lowest_utility)} by staying."
            )
        if (weakest := row.weakest_type) and weakest.utility < -self._tolerance(row):
            yield (
                f"If it tells the truth, {label} is worst off when its {self._noun} is "
                f"{output.number(weakest.theta)}. It then gets "
                f"{self._figure(weakest.utility, weakest.error)}."
            )

    def _lie(self, row: "BidderCheck") -> Iterator[str]:
        if not row.lie:
            return
        if self._is_averaged:
            yield ""
            yield f"Here is the case with the largest gain. {row.lie}"
        elif row.gain > self._tolerance(row):
            yield row.lie.partition(". ")[2]  # The first sentence would only repeat the gain.
        else:
            yield row.lie

    def _footnotes(self) -> Iterator[str]:
        yield "The table's figures are per episode."
        if self._is_averaged:
            yield (
                f"They are averages over a sample of the bidders' possible {self._noun}s. The ± is "
                "one standard error."
            )
        if self._result.verdict == "violation" and not self._result.bidders[0].coalition:
            yield "To see what a lie costs the seller, run `vim-env audit`."

    @property
    def _noun(self) -> str:
        from vim_env.analysis.lie_words import noun_for_types

        return noun_for_types(self._market.bidders)

    def _tolerance(self, row: "BidderCheck") -> float:
        return row.tolerance or self._result.tolerance

    def _label(self, row: "BidderCheck") -> str:
        from vim_env.analysis.seats import label_of

        return label_of(self._market, row.coalition or [row.bidder])

    def _figure(self, value: float, error: float | None = None) -> str:
        noise = self._result.tolerance / 1000
        if abs(value) <= noise:
            return "0"
        if error and error > noise:
            return f"{output.number(value)} ± {output.number(error, digits=1)}"
        return output.number(value)
