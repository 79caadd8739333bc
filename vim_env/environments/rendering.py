"""Show an episode round by round: indices, winner and payments, as text or as a picture."""

from typing import NamedTuple

import numpy as np

from vim_env.auction.episodes import Episodes
from vim_env.auction.rules import Reports, Rules
from vim_env.base.arrays import Floats
from vim_env.mechanisms.dynamic_pivot import DynamicPivot
from vim_env.mechanisms.guard import Guarded

RENDER_MODES = ("human", "ansi", "rgb_array")

_ROUNDS_DRAWN = 60


class _Round(NamedTuple):
    scores: Floats
    winner: int
    paid: Floats


class Recorder:
    """A mechanism that has no indices is shown with the reported values in their place."""

    def __init__(self, rules: Rules, mode: str) -> None:
        self._rules, self._mode = rules, mode
        inner = rules.mechanism.inner if isinstance(rules.mechanism, Guarded) else rules.mechanism
        self._indexed = inner if isinstance(inner, DynamicPivot) else None
        self._score = "index" if self._indexed else "reported value"
        self.clear()

    def clear(self) -> None:
        self._rounds: list[_Round] = []
        self._printed = 0

    def scores(self, episodes: Episodes, reports: Reports) -> Floats | None:
        """Return the scores of the round about to be played, if the step is a round."""
        if not episodes.step[0]:
            return None
        round = self._rules.next_round(episodes, reports)
        if self._indexed:
            return self._indexed.settle(round).indices[0]
        return self._rules.scenario.values(round.theta, round.experience, round.public)[0]

    def record(self, episodes: Episodes, scores: Floats | None) -> None:
        if scores is not None:
            self._rounds.append(_Round(scores, int(episodes.winner[0]), episodes.paid[0].copy()))
        if self._mode == "human":
            self.render(episodes)

    def render(self, episodes: Episodes) -> str | np.ndarray | None:
        """In the human mode, print the lines that have not been printed yet."""
        if self._mode == "rgb_array":
            return self._picture()
        lines = self._lines(episodes)
        if self._mode == "ansi":
            return "\n".join(lines)
        for line in lines[self._printed :]:
            print(line)
        self._printed = len(lines)
        return None

    def _lines(self, episodes: Episodes) -> list[str]:
        def row(numbers: Floats) -> str:
            return " ".join(f"{x + 0.0:8.4g}" if np.isfinite(x) else "     out" for x in numbers)

        lines = [f"types         {row(episodes.theta[0])}"]
        if episodes.step[0]:
            lines.append(f"first reports {row(episodes.first_reports[0])}")
        for number, (scores, winner, paid) in enumerate(self._rounds, start=1):
            name = f"bidder_{winner}" if winner >= 0 else "nobody"
            lines.append(
                f"round {number:<7} {row(scores)} {self._score} | {name:<8} wins | paid {row(paid)}"
            )
        return lines

    def _picture(self) -> np.ndarray:
        from vim_env.base.figures import as_pixels, new_figure

        figure = new_figure(6.4, 4.4)
        top, bottom = figure.subplots(2, sharex=True)
        shown, bidders = self._rounds[-_ROUNDS_DRAWN:], self._rules.bidders
        numbers = np.arange(len(self._rounds) - len(shown), len(self._rounds)) + 1
        scores = np.reshape([round.scores for round in shown], (-1, bidders))
        paid = np.reshape([round.paid for round in shown], (-1, bidders))
        winners, width = np.array([round.winner for round in shown]), 0.8 / bidders
        for bidder in range(bidders):
            colour, won = f"C{bidder % 10}", winners == bidder
            out = " (out)" if shown and not np.isfinite(scores[:, bidder]).any() else ""
            top.plot(numbers, scores[:, bidder], ".-", color=colour, label=f"bidder_{bidder}{out}")
            top.plot(numbers[won], scores[won, bidder], "o", color=colour, markersize=9)
            bottom.bar(numbers + (bidder + 0.5) * width - 0.4, paid[:, bidder], width, color=colour)
        top.set_ylabel(f"{self._score}\n(large dot: winner)")
        bottom.set(xlabel="round (round 1 includes the entry fee)", ylabel="payment")
        first = numbers[0] if shown else 1
        bottom.set_xlim(first - 0.6, first + max(len(shown), 10) - 0.4)
        bottom.xaxis.get_major_locator().set_params(integer=True)
        if bidders <= 10:
            figure.legend(loc="outside upper center", ncols=min(bidders, 4), frameon=False)
        return as_pixels(figure)
