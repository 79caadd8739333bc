"""What the PettingZoo and Gymnasium views of a batch have in common."""

import copy
from typing import Any, TypeVar

from gymnasium.utils import EzPickle

from vim_env.environments.batch import AuctionBatch

Copied = TypeVar("Copied")


def copy_attributes(source: Copied, memo: dict[int, Any], shared: tuple[str, ...] = ()) -> Copied:
    """Return a deep copy, whatever the way in which its class is pickled."""
    twin = memo[id(source)] = object.__new__(type(source))
    for name, value in vars(source).items():
        vars(twin)[name] = value if name in shared else copy.deepcopy(value, memo)
    return twin


class BatchView(EzPickle):
    """A pickled view is made anew from its arguments, as SuperSuit's copies must be.

    `copy.deepcopy` gives one that goes on from the same point, as a tree search needs.
    """

    _batch: AuctionBatch

    def __deepcopy__(self, memo: dict[int, Any]) -> "BatchView":
        copy.deepcopy(self._batch, memo)  # First, since it says which parts are shared.
        return copy_attributes(self, memo, ("_ezpickle_args", "_ezpickle_kwargs", "spec"))

    @property
    def max_cycles(self) -> int | None:
        """The most steps in an episode. A new value is checked as the constructor checks it."""
        return self._batch.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int | None) -> None:
        self._batch.limit_steps(steps)
        self._ezpickle_kwargs = {**self._ezpickle_kwargs, "max_cycles": steps}
