"""What an adversary is, and the arena in which it searches."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

from vim_agents.adversaries.estimator import paired_gain
from vim_agents.adversaries.rollouts import Rollouts
from vim_env.base.arrays import Floats
from vim_env.policies.seating import Policy


class SearchQuality(NamedTuple):
    episodes: int  # on which the search rests
    shortfall: float
    """By how much its last policy surely ended below its twin, though it was meant to gain."""


class Arena(Rollouts):
    """Rollouts, with what a search tells the audit and is told by it."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.quality: SearchQuality | None = None
        """A search sets it, if a pass is to depend on how well the search went."""
        self.enough: float | None = None
        """If it is set, a search may end as soon as it surely gains more than this."""
        self.curve: list[tuple[float, float]] = []

    def gains(self, policy: Any, episodes: int) -> Floats:
        """Play fresh episodes, and return the policy's utility in each less its twin's.

        Where types are drawn by importance the gains come weighted, so take their plain mean.
        """
        fresh = self.start(episodes)
        return paired_gain(self, self.game.seat(policy), fresh).gain * self.weights(fresh)


@runtime_checkable
class Adversary(Protocol):
    """A search for a profitable lie, to give to `audit` among its `adversaries`.

    `kind` is its name in the results.

    Example:
        class Shading:
            kind = "shading"

            def search(self, arena):
                lies = [lambda seen, by=by: seen[:, 8:10] - [by, 0] for by in (0.1, 0.5)]
                return [max(lies, key=lambda lie: arena.gains(lie, 5000).mean())]
    """

    kind: str

    def search(self, arena: Arena) -> list[Policy]:
        """Return one or more policies. The audit chooses among them on other episodes.

        `arena.gains(policy, episodes)` tries one, and `arena.progress` is 1 when the budget is
        spent. Anything but a list of policies is an `InputError`.
        """
