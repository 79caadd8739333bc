"""The vector APIs speak of n environments, each with attributes and methods; a batch is one object.

stable-baselines3's `get_attr`, `set_attr` and `env_method`, and Gymnasium's `get_attr`, `set_attr`
and `call`, all come here.
"""

import functools
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

from vim_env.base.errors import InputError, require_integer
from vim_env.environments.batch import RULE_OPTIONS, AuctionBatch

_FIXED = {*RULE_OPTIONS, "scenario", "mechanism", "bidder", "render_mode", "num_envs"}
_FIXED -= {"max_cycles"}


class Members:
    """`view` stands for `count` environments: those of `batch`, seat by seat, if there is one."""

    def __init__(self, view: Any, count: int, batch: AuctionBatch | None = None) -> None:
        self._view = view
        self._count = count
        self._batch = batch
        self._own: dict[str, dict[int, Any]] = {}

    def choose(self, indices: int | Iterable[int] | None) -> list[int]:
        if indices is None:
            return list(range(self._count))
        given: Any = [indices] if isinstance(indices, numbers.Integral) else indices
        limits = -self._count, self._count - 1
        return [require_integer("An index", index, *limits) % self._count for index in given]

    def get(self, name: str, envs: Sequence[int]) -> list[Any]:
        if self._batch and name in ("truthful_action", "encode_report"):
            return [functools.partial(getattr(self, f"_{name}"), env) for env in envs]
        own = self._own.get(name, {})
        return [own[env] if env in own else getattr(self._view, name) for env in envs]

    def set(self, name: str, values: Sequence[Any], envs: Sequence[int]) -> None:
        """What the batch reads must be the same for all; a user's own attribute need not be."""
        if name in _FIXED:
            raise InputError(f"{name} cannot be changed; make a new environment with it.")
        alike = len(set(envs)) == self._count and all(value is values[0] for value in values)
        if name == "max_cycles" and not alike and (len(envs) < self._count or len({*values}) > 1):
            raise InputError(
                "max_cycles is the same for all environments of a batch; set one value for all, "
                "or make separate environments."
            )
        if alike or name == "max_cycles":
            setattr(self._view, name, values[0])
            self._own.pop(name, None)
        else:
            self._own.setdefault(name, {}).update(zip(envs, values, strict=True))

    def call(self, name: str, envs: Sequence[int], /, *arguments: Any, **named: Any) -> list[Any]:
        if name == "get_wrapper_attr":
            return self.get(arguments[0] if arguments else named["name"], envs)
        if name in ("reset", "step"):
            raise InputError(
                f"The environments of a batch have no {name} of their own; call {name} on the "
                "batch. Each can have its own options, and Gymnasium's reset takes a reset_mask."
            )
        if self._batch and name == "truthful_action" and not (arguments or named):
            return list(self._batch.truthful_actions().reshape(-1, 2)[list(envs)])
        methods = self.get(name, envs)
        if name in self._own or name in ("truthful_action", "encode_report"):
            return [method(*arguments, **named) for method in methods]
        if len(set(envs)) < self._count:
            raise InputError(f"{name} acts on the whole batch; call it without indices.")
        return [getattr(self._view, name)(*arguments, **named)] * len(envs)

    def _truthful_action(self, env: int) -> Any:
        return self.call("truthful_action", [env])[0]

    def _encode_report(self, env: int, theta: float | None = None, experience: int = 0) -> Any:
        assert self._batch
        row, seat = divmod(env, len(self._batch.seats))
        return self._batch.encode_report(row, self._batch.seats[seat], theta, experience)
