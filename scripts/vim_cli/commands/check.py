from typing import TYPE_CHECKING, Annotated

import typer

from vim_cli import options, output

if TYPE_CHECKING:
    from collections.abc import Iterator

    from vim_env import Scenario
    from vim_env.analysis.check.results import BidderCheck, Check


def check(
    scenario: options.ScenarioArgument,
    mechanism: options.MechanismOption = "virtual-index",
    theta: Annotated[
        str | None, typer.Option(help="One type per bidder. Without it, average over types.")
    ] = None,
    bidder: options.BidderOption = None,
    coalition: options.CoalitionOption = None,
    tolerance: options.ToleranceOption = None,
    monitoring: options.MonitoringOption = False,
    seed: options.SeedOption = 0,
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """The exact best lie, on a small scenario."""
    import vim_env

    market = options.open_scenario(scenario, ignore_assumptions)
    types = None if theta is None else options.parse_types(theta, market)
    members = options.parse_coalition(coalition)
    with output.working("Checking") as progress:
        result = vim_env.check(
            market, mechanism, types, bidder=bidder, coalition=members, monitoring=monitoring,
            tolerance=tolerance, seed=seed, progress=progress,
        )  # fmt: skip
    if json:
        output.say_json(result.to_dict())
    else:
        _Printer(result, market).show()
    for row in result.bidders:
        weakest = row.weakest_type
        if weakest and weakest.stays_away(row.tolerance or result.tolerance):
            output.note(
                f"Warning: not individually rational. With θ = {output.number(weakest.theta)}, "
                f"{market.label(row.bidder)} expects {output.number(weakest.utility)} from telling "
                "the truth, so it would stay away."
            )
    raise typer.Exit(output.VERDICT_STATUS[result.verdict])


class _Printer:
    def __init__(self, result: "Check", market: "Scenario") -> None:
        self._result = result
        self._market = market

    def show(self) -> None:
        from vim_env.analysis.lie_words import definitions_for

        result = self._result
        findings = [line for row in result.bidders for line in self._findings(row)]
        lines = [self._verdict(), *findings]
        if definitions := definitions_for("\n".join(lines)):
            lines.append(" ".join(definitions))
        output.say("\n".join(lines) + "\n")
        output.say_table(
            ["bidder", "gain", "truthful utility", "largest later gain", "lowest later utility"],
            [
                [
                    self._label(row),
                    self._figure(row.gain, row.gain_error),
                    self._figure(row.truthful_utility, row.truthful_utility_error),
                    self._figure(row.gain_from_any_state),
                    self._figure(row.lowest_utility),
                ]
                for row in result.bidders
            ],
        )
        output.say()
        if self._is_averaged:
            output.say("Gain and utility are means over sampled types; ± is one standard error.")
        output.say(
            "The verdict rests on the gain over a whole episode. The last two columns are the "
            "worst cases over all the situations that can arise in the middle of one."
        )

    @property
    def _is_averaged(self) -> bool:
        return self._result.theta is None and bool(self._market.has_type.any())

    def _findings(self, row: "BidderCheck") -> "Iterator[str]":
        from vim_env.analysis.lie_words import sentence, share_of_utility
        from vim_env.analysis.seats import COALITION_NOTE

        label = self._label(row)
        tolerance = row.tolerance or self._result.tolerance
        if row.gain > tolerance:
            mean = ", on average over types" if self._is_averaged else ""
            gains = sentence(f"{label} can gain {self._figure(row.gain)} by lying{mean}")
            yield f"{gains} {share_of_utility(row.gain, row.truthful_utility)}"
        if row.lie:
            yield self._lie(row.lie, gain_was_told=row.gain > tolerance)
        elif row.gain_from_any_state > tolerance:
            yield (
                f"No strategy beats the truth for {label}. A lie would pay only in a situation "
                "that truthful play never reaches, which is no violation."
            )
        if row.lowest_utility < -tolerance:
            yield f"There is a state in which {label} would rather leave the auction."
        if (worst := row.worst_type) and worst.gain > tolerance:
            gain = self._figure(worst.gain, worst.error)
            theta = output.number(worst.theta)
            yield (
                f"Averaged over its rivals' types, {label} gains most at type {theta}, "
                f"where it gains {gain}."
            )
        if (weakest := row.weakest_type) and weakest.utility < -tolerance:
            utility = self._figure(weakest.utility, weakest.error)
            theta = output.number(weakest.theta)
            yield sentence(
                f"a truthful {label} is worst off with type {theta}, and then gets {utility}"
            )
        if row.members and row.revenue_lost is not None and row.gain > tolerance:
            parts = (f"{self._market.label(m.bidder)} {self._figure(m.gain)}" for m in row.members)
            yield f"The members' gains, before side payments: {', '.join(parts)}."
            change = "loses" if row.revenue_lost >= 0 else "gains"
            yield f"The seller {change} {self._figure(abs(row.revenue_lost))} of revenue."
        if row.coalition:
            yield COALITION_NOTE

    def _lie(self, words: str, gain_was_told: bool) -> str:
        if self._is_averaged:
            return f"Here is the case with the largest gain. {words}"
        if gain_was_told and not self._market.has_type.any():
            return words.partition(". ")[2]  # The first sentence would only repeat the gain.
        return words

    def _verdict(self) -> str:
        result = self._result
        line = (
            f"{result.verdict}: {result.mechanism} on {result.scenario} "
            f"(tolerance {output.number(result.tolerance, digits=2)})."
        )
        if not result.widest_gap:
            line += " Every report was tried."
        elif result.verdict != "violation":
            gap = output.number(result.widest_gap)
            line += (
                f" The check tried a grid of reports of θ, at most {gap} apart. It could have "
                "missed a flaw that lies between two of them."
            )
        if result.verdict == "inconclusive":
            cause = "No gain was found, but no finer grid fits."
            if any(row.gain_error > result.tolerance / 1000 for row in result.bidders):
                cause = "The mean gain is too near the tolerance to judge, or the grid is coarse."
            line += f" {cause} Use `vim-env audit`."
        return line

    def _label(self, row: "BidderCheck") -> str:
        from vim_env.analysis.seats import label_of

        return label_of(self._market, row.coalition or [row.bidder])

    def _figure(self, value: float, error: float | None = None) -> str:
        noise = self._result.tolerance / 1000
        if abs(value) <= noise:
            return "0"
        return output.number(value) + (
            f" ± {output.number(error, digits=1)}" if error and error > noise else ""
        )
