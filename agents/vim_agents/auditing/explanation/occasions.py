"""When a lie is told, for a lie that depends on the state and not on the round's number.

Such a lie cannot be put as "bid this in those rounds". So each round is compared with what the
truth would have brought in that same round. The words say how often the liar gives up a win, takes
one, or only changes what it pays. If small stakes or a losing streak set those rounds apart from
the others, the words say so too.
"""

from collections.abc import Iterator

import numpy as np

from vim_agents.auditing.explanation.transcripts import Transcript
from vim_env.base.arrays import Bools, Floats
from vim_env.base.wording import written

_LEAST_PART = 0.15
"""A kind of lie is named if it makes up this share of the lies that matter."""
_MOST = 0.9
"""A threshold is drawn so that this share of the lies is on its low side."""
_LEAST_LIFT = 2.0
"""It is named if a lie is this many times as likely on that side as over all rounds."""


def occasions(played: Transcript, has_shares: bool) -> Iterator[str]:
    """Yield a sentence or two for each common kind of lie in these episodes."""
    is_lie = played.telling_errors[1:].any(axis=(2, 3))
    share = played.shares[1:].sum(axis=2)
    honest_share = played.honest_share[1:]
    honest_reward = played.honest_reward[1:]
    extra_reward = played.reward[1:] - honest_reward
    could_win = honest_share > 0

    def is_common(kind: Bools) -> bool:
        return bool(kind.any() and kind.sum() >= _LEAST_PART * is_lie.sum())

    gives_up = is_lie & (share < honest_share)
    if is_common(gives_up):
        deed = "takes a smaller share" if has_shares else "loses"
        yield f"It {deed} on purpose in {_part(gives_up, could_win)} of the rounds it could win."
        if (stake := _threshold(honest_reward, gives_up, could_win)) is not None:
            worth = f"a profit of {written(stake, 2)} or less" if stake > 0 else "no profit"
            yield f"Usually, the win that it gives up would have brought {worth}."

    takes = is_lie & (share > honest_share)
    if is_common(takes) and has_shares:
        yield f"By lying, it gets a larger share in {_part(takes)} of all rounds."
    elif is_common(takes):
        yield f"By lying, it wins {_part(takes, ~could_win)} of the rounds that it would have lost."
        if streak := _telling_streak(share, takes, ~could_win):
            rounds = f"at least {streak} rounds in a row" if streak > 1 else "the round before"
            yield f"Most of those wins come after it has lost {rounds}."
        if (cost := -np.mean(extra_reward[takes])) > 0:
            yield f"On average, it pays {written(cost, 2)} more for such a win than it is worth."

    keeps = is_lie & (share == honest_share)
    if is_common(saves := keeps & (extra_reward > 0)):
        yield f"In {_part(saves)} of all rounds, a lie lets it pay less for the same outcome."
    if is_common(prepares := keeps & (extra_reward <= 0)):
        yield f"In {_part(prepares)} of all rounds, it tells a lie that can only pay later."


def _part(rounds: Bools, among: Bools | None = None) -> str:
    count = rounds.size if among is None else among.sum()
    return f"{written(100 * rounds.sum() / count, 2)}%"


def _threshold(stakes: Floats, lies: Bools, chances: Bools) -> float | None:
    """Return the stake up to which most `lies` are told, if that sets them apart from the rest.

    `chances` marks the rounds in which such a lie could have been told.
    """
    threshold = float(np.quantile(stakes[lies], _MOST, method="higher"))
    is_low = chances & (stakes <= threshold)
    is_telling = lies[is_low].mean() >= _LEAST_LIFT * lies[chances].mean()
    return threshold if is_telling else None


def _telling_streak(share: Floats, lies: Bools, chances: Bools) -> int:
    """Return the run of losses that comes before most `lies`, or 0 if none sets them apart."""
    losses_before = np.zeros(share.shape)
    for at in range(1, len(share)):
        losses_before[at] = np.where(share[at - 1] > 0, 0, losses_before[at - 1] + 1)
    threshold = _threshold(-losses_before, lies, chances)
    return 0 if threshold is None else round(-threshold)
