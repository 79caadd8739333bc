"""What a lie changes: its fee, its prices, or who wins. Each round is set beside the twin's."""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.explanation.transcripts import Transcript, transcribe
from vim_env.base.arrays import Bools, Floats
from vim_env.base.wording import written
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position

_HORIZONS = 8  # The weight that lies beyond does not show in three digits.
_LEAST_SHARE = 0.1  # of all the changes, for one to be named


def effect_of(arena: Arena, deviation: Deviation, episodes: Position) -> str:
    """Name the largest changes, those that help first, each with what it adds to an episode."""
    rounds = arena.rounds(_HORIZONS)
    liar, twin = (
        transcribe(arena, episodes, each, 1 + rounds) for each in (deviation, arena.game.baseline)
    )
    weights = np.r_[0, arena.scenario.discount ** np.arange(rounds)][:, None] / episodes.size
    wins, twin_wins = (np.isin(each.winner, arena.seats) for each in (liar, twin))
    saved_fee = float(np.mean(twin.fee[0] - liar.fee[0]))
    gains = liar.reward - twin.reward
    gains[1] -= twin.fee[0] - liar.fee[0]

    def total(where: Bools, amounts: Floats | float) -> float:
        return float((weights * where * amounts).sum())

    def price_in(where: Bools, side: Transcript) -> float:
        return total(where, side.payment - np.roll(side.fee, 1, axis=0)) / (
            total(where, 1.0) or 1.0
        )

    both, other = wins & twin_wins, np.unique(twin.winner[wins & ~twin_wins & (twin.winner >= 0)])
    was, now = price_in(both, twin), price_in(both, liar)
    price = f"its price {'falls' if now < was else 'rises'} from {written(was)} to {written(now)}"
    if abs(total(both, gains) - total(both, was - now)) > abs(total(both, was - now)):
        price = "its value changes"  # Other wins have taught it, or a ring, something else.
    rival = arena.scenario.label(int(other[0])) if len(other) == 1 else "a rival"
    others = total(~wins & ~twin_wins, gains)
    taken, unsold = wins & ~twin_wins & (twin.winner >= 0), wins & (twin.winner < 0)
    floor, more = written(price_in(unsold, liar)), "less" if others > 0 else "more"
    changes = {
        f"its entry fee {'falls' if saved_fee > 0 else 'rises'}": saved_fee,
        f"{price} in rounds that it would win anyway": total(both, gains),
        f"it takes rounds from {rival}, at {written(price_in(taken, liar))}": total(taken, gains),
        f"it clears a floor, at {floor}, in rounds that would go unsold": total(unsold, gains),
        "it gives up rounds that it would have won": total(~wins & twin_wins, gains),
        f"it pays {more} in rounds that it loses, as by a rebate or a bill": others,
    }
    least = max(_LEAST_SHARE * sum(map(abs, changes.values())), arena.rounding)
    return "; ".join(
        f"{words} ({'+' if amount > 0 else '−'}{written(abs(amount))})"
        for words, amount in sorted(changes.items(), key=lambda change: -change[1])
        if abs(amount) > least
    )
