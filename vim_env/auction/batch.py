"""A batch of auctions that start, end and start again. Every environment is a view of it.

The plain sum of an episode's rewards estimates the bidder's discounted utility. With the random
horizon an episode goes on after each round with chance δ. With the fixed one, rewards come
already discounted.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vim_env.auction.actions import decode
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import Observer
from vim_env.auction.policies import SeatedPolicy
from vim_env.auction.rules import Reports, Rules
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.base.errors import InputError, nearest_hint, require_choice, require_integer
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import make_mechanism
from vim_env.model.loading import ScenarioLike, load_scenario
from vim_env.probability import streams

HORIZONS = ("random", "fixed")
RULE_OPTIONS = ("rivals", "information", "monitoring", "horizon", "max_cycles")
_NEGLIGIBLE_TAIL = 1e-6


class Step(NamedTuple):
    rewards: Floats  # (n, k)
    terminated: Bools  # (n,), as is the next
    truncated: Bools


class AuctionBatch:
    """The caller acts for the bidders in `seats`, by default all.

    The others follow `rivals`, a mapping from bidder to policy, and else tell the truth. The
    truthful ones' payments are worked out only with `all_payments`. Row r's j-th episode after a
    seed is the same whatever the size of the batch.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        mechanism: MechanismLike,
        size: int,
        *,
        seats: Sequence[int] | None = None,
        rivals: Mapping[int, Any] | None = None,
        all_payments: bool = False,
        information: str = "private",
        monitoring: bool = False,
        horizon: str = "random",
        max_cycles: int | None = None,
    ) -> None:
        self.scenario = scenario = load_scenario(scenario)
        self.size = require_integer("num_envs", size, 1)
        require_choice("horizon", horizon, HORIZONS)
        self.horizon, self.max_cycles = horizon, self._length(horizon, max_cycles)
        everyone = range(len(scenario.bidders))
        seats = [scenario.require_bidder(seat) for seat in (everyone if seats is None else seats)]
        self.seats: Ints = np.array(seats)
        self.observer = Observer(scenario, information)
        self.full_observer = Observer(scenario, "full")
        self._rivals = self._seat_rivals(rivals, information)
        self._rival_seats = np.array(list(self._rivals), dtype=np.int64)
        wanted = everyone if all_payments else [*seats, *self._rivals]
        self.rules = Rules(scenario, make_mechanism(mechanism, scenario), monitoring, wanted)
        self._rows = np.arange(self.size)
        self._serials = np.zeros(self.size, np.int64)
        self._root: np.uint64 | None = None  # Drawn late, so that copies do not share a stream.
        self._episodes: Episodes | None = None

    @property
    def episodes(self) -> Episodes:
        if self._episodes is None:
            raise InputError("The environment has no episode yet; call reset() first.")
        return self._episodes

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> None:
        """Start all episodes afresh, with the types in `options["theta"]` or with drawn ones.

        Libraries pass options of their own, so only a near miss of that name is refused.
        """
        for name in options or ():
            if name != "theta" and (hint := nearest_hint(str(name), ["theta"])):
                raise InputError(f"reset has no option {name!r}.{hint}")
        theta = (options or {}).get("theta")
        types = None if theta is None else self.scenario.require_types(theta)
        if seed is not None or self._root is None:
            self._root = streams.root_key(seed)
            self._serials[:] = 0
        self._episodes = self._next_episodes(self._rows, types)

    def restart(self, rows: Ints) -> None:
        """Start the next episode in each of these rows."""
        if len(rows):
            self.episodes.put(rows, self._next_episodes(rows, None))

    def observe(self, rows: Ints | None = None) -> Floats32:
        """Return the seats' observations, (n, seats, size), in these rows or in all."""
        episodes = self.episodes if rows is None else self.episodes.take(rows)
        return self.observer.observe(episodes, self.seats)

    def reports(self, actions: Floats32) -> Reports:
        """Return everyone's reports, given the seats' checked actions, (n, seats, 2)."""
        seats = self.seats
        if self._rivals:
            seen = self.full_observer.observe(self.episodes, self._rival_seats)
            moves = [policy(seen[:, at]) for at, policy in enumerate(self._rivals.values())]
            actions = np.concatenate([actions, np.stack(moves, axis=1)], axis=1)
            seats = np.concatenate([seats, self._rival_seats])
        return decode(self.rules, self.episodes, seats, actions)

    def step(self, actions: Floats32) -> Step:
        return self.play(self.episodes, self.reports(actions))

    def play(self, episodes: Episodes, reports: Reports) -> Step:
        """Take a step in the batch's own episodes, or in twins of them."""
        rewards = self.rules.step(episodes, reports).rewards
        if self.horizon == "random":
            terminated = self.rules.ends(episodes)
        else:
            terminated = np.zeros(episodes.size, bool)
            rewards *= (self.scenario.discount ** np.maximum(episodes.step - 2, 0))[:, None]
        if self.max_cycles is None:
            return Step(rewards, terminated, np.zeros(episodes.size, bool))
        return Step(rewards, terminated, (episodes.step >= self.max_cycles) & ~terminated)

    def _next_episodes(self, rows: Ints, theta: Floats | None) -> Episodes:
        assert self._root is not None
        keys = streams.episode_keys(self._root, rows, self._serials.take(rows))
        self._serials[rows] += 1
        return self.rules.start(keys, theta)

    def _length(self, horizon: str, max_cycles: int | None) -> int | None:
        discount = self.scenario.discount
        enough = 2 + math.floor(math.log(_NEGLIGIBLE_TAIL) / math.log(discount))
        if max_cycles is None:
            return enough if horizon == "fixed" else None
        if require_integer("max_cycles", max_cycles, 1) < enough:
            warnings.warn(
                f"max_cycles={max_cycles} cuts off {discount ** (max_cycles - 1):.2g} of the "
                f"future that an entry fee pays for, so lying may pay; {enough} avoids that.",
                stacklevel=4,
            )
        return int(max_cycles)

    def _seat_rivals(
        self, rivals: Mapping[int, Any] | None, information: str
    ) -> dict[int, SeatedPolicy]:
        if rivals is not None and not isinstance(rivals, Mapping):
            raise InputError("rivals must map bidders' numbers to policies, as in {1: policy}.")
        seated = {}
        for rival, policy in (rivals or {}).items():
            if self.scenario.require_bidder(rival) in self.seats:
                raise InputError(f"rivals has a policy for bidder {rival}, who is the learner.")
            seated[int(rival)] = SeatedPolicy(policy, self.scenario, rival, information)
        return seated
