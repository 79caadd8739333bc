"""The example episode as a table, for the terminal and the page alike."""

from vim_agents.auditing.results import Explanation, Play

_OUTCOME = ("winner", "pays", "reward")
EXAMPLE_HEADERS = ("round", "liar reports", *_OUTCOME, "twin reports", *_OUTCOME)


def example_rows(explanation: Explanation) -> list[list[str]]:
    def cells(play: Play, first: bool) -> list[str]:
        reports = play.members or [(play.theta, play.experience)]
        if first:
            return ["; ".join(f"θ {theta:.4g}" for theta, _ in reports), "", "", ""]
        winner = "nobody" if play.winner is None else str(play.winner)
        money = (f"{amount + 0.0:.3g}" for amount in (play.payment, play.reward))
        told = [f"θ {theta:.4g}, e {e}" for theta, e in reports]
        return ["; ".join([f"bid {bid:.3g}" for bid in play.bids or []] or told), winner, *money]

    return [
        [
            str(step.round or "first"),
            *cells(step.liar, not step.round),
            *cells(step.twin, not step.round),
        ]
        for step in explanation.example
        if step.round or not step.liar.bids  # With no θ there is nothing to report first.
    ]


def example_caption(explanation: Explanation) -> str:
    types = ", ".join(f"{theta:.3g}" for theta in explanation.example_types)
    where = "" if explanation.example[0].liar.bids else f" with types {types}"
    return (
        f"The start of one episode{where}, beside its twin. The liar gains "
        f"{explanation.example_gain:.3g} over all its rounds, discounted and luck included. "
        "Round 1 includes any entry fee."
    )
