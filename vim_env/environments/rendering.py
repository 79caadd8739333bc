"""Show an episode round by round: indices, winners and payments, as text or as a picture."""

from typing import Any, NamedTuple

import numpy as np

from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.arrays import Floats
from vim_env.mechanisms.guard.guarded import Guarded
from vim_env.mechanisms.index.dynamic_pivot import DynamicPivot

RENDER_MODES = ("human", "ansi", "rgb_array")

_ROUNDS_DRAWN = 60
_MOST_IN_LEGEND = 20
_MARKERS = "os^Dv"  # Colours repeat after ten bidders, each time with the next marker.
_ON_A_MARK: dict[str, Any] = {"color": "white", "size": 7, "ha": "center", "va": "center_baseline"}


class _Round(NamedTuple):
    scores: Floats
    shares: Floats
    paid: Floats


class Recorder:
    """A mechanism that has no indices is shown with the reported values in their place."""

    def __init__(self, simulator: Simulator, mode: str) -> None:
        self._simulator = simulator
        self._mode = mode
        inner = (
            simulator.mechanism.inner
            if isinstance(simulator.mechanism, Guarded)
            else simulator.mechanism
        )
        self._indexed = inner if isinstance(inner, DynamicPivot) else None
        self._score = "index" if self._indexed else "reported value"
        self._names = [
            simulator.scenario.label(bidder).replace("bidder ", "bidder_", 1)
            for bidder in range(simulator.bidders)
        ]
        self.clear()

    def clear(self) -> None:
        self._rounds: list[_Round] = []
        self._printed = 0

    def scores(self, episodes: Episodes, reports: Reports) -> Floats | None:
        """Return the scores of the round about to be played, if the step is a round."""
        if not episodes.step[0]:
            return None
        round = self._simulator.next_round(episodes, reports)
        if self._indexed:
            return self._indexed.settle(round).indices[0]
        return self._simulator.scenario.values(round.theta, round.experience, round.public)[0]

    def record(self, episodes: Episodes, scores: Floats | None) -> None:
        if scores is not None:
            self._rounds.append(_Round(scores, episodes.shares[0].copy(), episodes.paid[0].copy()))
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
        if any(bidder.name for bidder in self._simulator.scenario.bidders):
            lines.insert(0, f"columns       {', '.join(self._names)}")
        if episodes.step[0]:
            lines.append(f"first reports {row(episodes.first_reports[0])}")
        for number, (scores, shares, paid) in enumerate(self._rounds, start=1):
            sale = self._sale(shares)
            lines.append(
                f"round {number:<7} {row(scores)} {self._score} | {sale} | paid {row(paid)}"
            )
        return lines

    def _sale(self, shares: Floats) -> str:
        scenario = self._simulator.scenario
        winners = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        if len(winners) and (scenario.has_slots or shares.max() < 1):
            got = (f"{self._names[at]} gets {scenario.name_share(shares[at])}" for at in winners)
            return ", ".join(got)
        name = self._names[winners[0]] if len(winners) else "nobody"
        return f"{name.ljust(max(map(len, self._names)))} wins"

    def _picture(self) -> np.ndarray:
        from vim_env.base.figures import as_pixels, label, new_figure

        shown = self._rounds[-_ROUNDS_DRAWN:]
        bidders = self._simulator.bidders
        columns = 2 if max(map(len, self._names)) > 12 else 4
        legend_rows = -(-min(bidders, _MOST_IN_LEGEND) // columns)
        figure = new_figure(6.4, 4.4 + 0.2 * max(legend_rows - 3, 0))
        top, bottom = figure.subplots(2, sharex=True)
        numbers = np.arange(len(self._rounds) - len(shown), len(self._rounds)) + 1
        scores = np.reshape([round.scores for round in shown], (-1, bidders))
        paid = np.reshape([round.paid for round in shown], (-1, bidders))
        shares = np.reshape([round.shares for round in shown], (-1, bidders))
        scenario = self._simulator.scenario
        width = 0.8 / bidders
        named = scenario.has_slots or ((shares > 0) & (shares < 1)).any()
        lines = []
        for bidder, name in enumerate(self._names):
            colour = f"C{bidder % 10}"
            won = shares[:, bidder] > 0
            tier = bidder // 10
            style: dict[str, Any] = {"color": colour, "marker": _MARKERS[tier % len(_MARKERS)]}
            out = ", out" if shown and not np.isfinite(scores[:, bidder]).any() else ""
            name = label(name, width=44, lines=1) + out
            lines += top.plot(numbers, scores[:, bidder], markersize=4, label=name, **style)
            top.plot(
                numbers[won], scores[won, bidder], linestyle="", markersize=9 + 3 * named, **style
            )
            for at in np.flatnonzero(won & named):
                slot = scenario.slot_of(shares[at, bidder]) if scenario.has_slots else None
                text = str(slot or f"{shares[at, bidder]:.1f}".lstrip("0"))
                top.text(numbers[at], scores[at, bidder], text, **_ON_A_MARK)
            places = numbers + (bidder + 0.5) * width - 0.4
            bottom.bar(places, paid[:, bidder], width, color=colour)
            if bidders > 10:
                pays = paid[:, bidder] != 0
                bottom.plot(places[pays], paid[pays, bidder], linestyle="", markersize=4, **style)
        marked = ("slot" if scenario.has_slots else "share") if named else "winner"
        top.set_ylabel(f"{self._score}\n(large mark: {marked})")
        top.margins(y=0.12)  # Room for the large marks.
        bottom.set(xlabel="round (round 1 includes the entry fee)", ylabel="payment")
        first = numbers[0] if shown else 1
        bottom.set_xlim(first - 0.6, first + max(len(shown), scenario.cut_to_last(10)) - 0.4)
        bottom.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        wins = shares.sum(axis=0)
        listed = np.sort(np.argsort(-wins, kind="stable")[:_MOST_IN_LEGEND])
        figure.legend(
            handles=[lines[bidder] for bidder in listed],
            title=f"{len(listed)} of {bidders}, by wins" if len(listed) < bidders else None,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            fontsize="small",
        )
        return as_pixels(figure)
