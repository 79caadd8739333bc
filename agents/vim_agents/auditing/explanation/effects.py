"""What a lie changes: its fee, its prices, or who wins what, round by round beside its twin."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.explanation.transcripts import Transcript, transcribe
from vim_env.analysis.lie_words import change_of_shares, sentence
from vim_env.base.arrays import Bools, Floats
from vim_env.base.wording import written
from vim_env.model.scenario import Scenario
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position

_HORIZONS = 8  # The weight that lies beyond does not show in three digits.
_LEAST_SHARE = 0.05  # of all the changes, for one to be named
_VISIBLE_SHARE = 0.005  # of their sum. A smaller remainder is lost in the rounding.


class Effect(NamedTuple):
    changes: list[str]
    """A sentence for each large change. Those that help the liar come first."""
    parts: list[str]
    """The same with what each change adds to the gain, and with a line for the remainder."""
    gain: float | None = None
    """What all the changes add to an episode. It is None where they are not amounts of money."""


def effect_of(arena: Arena, deviation: Deviation, episodes: Position) -> Effect:
    """Split a lie's mean gain in these episodes among the changes that the lie makes."""
    rounds = arena.rounds(_HORIZONS)
    liar, twin = (
        transcribe(arena, episodes, each, 1 + rounds) for each in (deviation, arena.game.baseline)
    )
    weights = np.r_[0, arena.scenario.discount ** np.arange(rounds)][:, None] / episodes.size
    wins, twin_wins = (each.shares.max(axis=2) > 0 for each in (liar, twin))
    alike = (liar.shares == twin.shares).all(axis=2) | (not arena.simulator.has_shares)
    saved_fee = float(np.mean(twin.fee[0] - liar.fee[0]))
    gains = liar.reward - twin.reward
    gains[1] -= twin.fee[0] - liar.fee[0]

    def total(where: Bools, amounts: Floats | float) -> float:
        return float((weights * where * amounts).sum())

    def price_in(where: Bools, side: Transcript) -> float:
        return total(where, side.payment - np.roll(side.fee, 1, axis=0)) / (
            total(where, 1.0) or 1.0
        )

    both = wins & twin_wins & alike
    other = np.unique(twin.winner[wins & ~twin_wins & (twin.winner >= 0)])
    was = price_in(both, twin)
    now = price_in(both, liar)
    average = " on average" if rounds > 1 else ""
    price = (
        f"the liar's price per win is {written(now)}{average}, where the truth would have cost it "
        f"{written(was)}"
    )
    if abs(total(both, gains) - total(both, was - now)) > abs(total(both, was - now)):
        # Other wins have taught it, or a ring, something else.
        price = "its value changes in rounds that it wins either way"
    rival = arena.scenario.label(int(other[0])) if len(other) == 1 else "a rival"
    others = total(~wins & ~twin_wins, gains)
    taken = wins & ~twin_wins & (twin.winner >= 0)
    unsold = wins & (twin.winner < 0)
    taken_price = written(price_in(taken, liar))
    unsold_price = written(price_in(unsold, liar))
    more = "less" if others > 0 else "more"
    sales = {
        f"it wins rounds that {rival} would have won, at a price of {taken_price}": total(
            taken, gains
        ),
        f"it wins rounds that would go unsold, at a price of {unsold_price}": total(unsold, gains),
        "it gives up rounds that it would have won": total(~wins & twin_wins, gains),
    }
    if arena.simulator.has_shares:
        sales = {}
        for words, where in _moves(arena.scenario, twin.shares, liar.shares, weights):
            prices = (written(price_in(where, side)) for side in (liar, twin))
            sales["it {}, and pays {} in place of {}".format(words, *prices)] = total(where, gains)
    changes = {
        f"its entry fee {'falls' if saved_fee > 0 else 'rises'}": saved_fee,
        price: total(both, gains),
        **sales,
        f"it pays {more} in rounds that it loses": others,
    }
    sizes = [abs(amount) for amount in changes.values()]
    least = max(min(_LEAST_SHARE * sum(sizes), 0.99 * max(sizes)), arena.rounding)
    ranked = sorted(changes.items(), key=lambda change: -change[1])
    named = [(sentence(words), amount) for words, amount in ranked if abs(amount) > least]
    gain = sum(changes.values())
    rest = gain - sum(amount for _, amount in named)
    has_rest = bool(named) and abs(rest) > _VISIBLE_SHARE * abs(gain)
    parts = [f"{words} Over an episode, that {_gains_or_costs(amount)}." for words, amount in named]
    if has_rest:
        parts.append(f"Everything else {_gains_or_costs(rest)}.")
    return Effect([words for words, _ in named], parts, gain)


def _gains_or_costs(amount: float) -> str:
    return f"{'gains' if amount > 0 else 'costs'} it {written(abs(amount))}"


def _moves(
    scenario: Scenario, was: Floats, now: Floats, weights: Floats
) -> Iterator[tuple[str, Bools]]:
    """Yield the changes of slot, each in words and with its rounds. Other shares are averaged."""
    pairs = np.concatenate([was, now], axis=2)
    sizes = np.append(scenario.slots, 0)
    groups = [now.sum(axis=2) < was.sum(axis=2), now.sum(axis=2) > was.sum(axis=2)]
    if np.isin(pairs, sizes).all():
        changed = np.unique(pairs[(was != now).any(axis=2)], axis=0)
        groups = [(pairs == each).all(axis=2) for each in changed]
    for where in groups:
        if (weights * where).any():
            usual = np.average(pairs[where], 0, (weights * where)[where])
            verb, _, rest = change_of_shares(scenario, *usual.reshape(2, -1).tolist()).partition(
                " "
            )
            yield f"{verb}s {rest}", where
