"""A batch of auctions that start, end and start again. Every environment is a view of it.

The plain sum of an episode's rewards estimates the bidder's discounted utility. With the random
horizon an episode goes on after each round with chance δ. With the fixed one, or where the
scenario has a last round, rewards come already discounted.
"""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vim_env.auction.actions import decode, experience_action, theta_action
from vim_env.auction.episodes import Episodes
from vim_env.auction.examination import examine
from vim_env.auction.observations import TRUTHFUL_ACTION, Observer
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.arrays import Bools, Floats, Floats32, Ints
from vim_env.base.errors import InputError, nearest_hint, require_choice, require_integer
from vim_env.environments.seeding import EpisodeKeys, Seeds
from vim_env.mechanisms.guard.known import KnownBehaviour
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.registry import make_mechanism
from vim_env.model.files.loading import ScenarioLike, as_scenario
from vim_env.policies import history as records
from vim_env.policies.playout import view_of
from vim_env.policies.seating import SeatedPolicy

HORIZONS = ("random", "fixed")
RULE_OPTIONS = ("rivals", "information", "history", "monitoring", "horizon", "max_cycles")
_NEGLIGIBLE_TAIL = 1e-6
_STARTED_AHEAD = 64

Options: TypeAlias = Mapping[str, Any] | None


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
        history: bool = False,
        monitoring: bool = False,
        horizon: str = "random",
        max_cycles: int | None = None,
    ) -> None:
        self.scenario = scenario = as_scenario(scenario)
        self.size = require_integer("num_envs", size, 1)
        require_choice("horizon", horizon, HORIZONS)
        self.horizon = horizon
        self.limit_steps(max_cycles)
        if not isinstance(history, bool | np.bool_):
            raise InputError(f"history is {history!r}; it must be True or False.")
        everyone = range(len(scenario.bidders))
        seats = [scenario.require_bidder(seat) for seat in (everyone if seats is None else seats)]
        self.seats: Ints = np.array(seats)
        self.observer = Observer(scenario, information)
        self.observation_size = self.observer.size + records.HISTORY_SIZE * bool(history)
        self._rivals = self._seat_rivals(rivals, information, history)
        self._acting = np.array([*seats, *self._rivals])
        wanted = everyone if all_payments else [*seats, *self._rivals]
        built = make_mechanism(mechanism, scenario)
        # A rival is shown the memory only if it is known to hold no draws.
        reads_memory = any(rival.traits.reads_memory for rival in self._rivals.values())
        known = examine(built) if reads_memory else KnownBehaviour()
        self.simulator = Simulator(scenario, built, monitoring, wanted, known)
        self._rows = np.arange(self.size)
        self._keys = EpisodeKeys(self.size)
        self._episodes: Episodes | None = None
        self._ahead: dict[int, Episodes] = {}
        self._rival_states: dict[int, Floats32] = {}
        shape = (self.size, len(seats), records.HISTORY_SIZE)
        self._records = np.zeros(shape, np.float32) if history else None

    def __deepcopy__(self, memo: dict[int, Any]) -> "AuctionBatch":
        """The copy goes on as the original would, until it is reset without a seed.

        The rules and the observer hold nothing of an episode, so they are shared.
        """
        memo |= {id(part): part for part in (self.simulator, self.observer)}
        memo[id(self._ahead)] = {}
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        twin._keys.is_seeded = False
        return twin

    @property
    def episodes(self) -> Episodes:
        if self._episodes is None:
            raise InputError("The environment has no episode yet; call reset() first.")
        return self._episodes

    def limit_steps(self, max_cycles: int | None) -> None:
        """Set `max_cycles`, and warn if it is so low that it changes the game."""
        scenario = self.scenario
        discount = self.scenario.discount
        enough = 1 + (scenario.rounds or 1 + int(math.log(_NEGLIGIBLE_TAIL) / math.log(discount)))
        if max_cycles is None:
            max_cycles = enough if self.horizon == "fixed" else None
        elif (max_cycles := require_integer("max_cycles", max_cycles, 1)) < enough:
            lost = (
                discount ** (max_cycles - 1) * scenario.weight_from(max_cycles) / scenario.horizon
            )
            warnings.warn(
                f"max_cycles={max_cycles} cuts off {lost:.2g} of the future that an entry fee pays "
                f"for, so lying may pay; {enough} avoids that.",
                stacklevel=3,
            )
        self.max_cycles = max_cycles

    def reset(
        self,
        seed: Seeds = None,
        options: Options | Sequence[Options] = None,
        rows: Ints | None = None,
    ) -> None:
        """Start episodes afresh in these rows, or in all.

        The seed and the options are for the whole batch, or lists with an entry for every row.
        `options["theta"]` fixes the types, which are else drawn.
        """
        if self.size == 1 and self._keys.is_seeded and seed is rows is None and not options:
            return self._begin(None, self._next_alone())
        if rows is not None and self._episodes is None:
            raise InputError("The first reset must start all environments; leave out reset_mask.")
        chosen = self._rows if rows is None else rows
        types = self._given_types(options) if options else None
        self._keys.seed(seed, chosen)
        keys = self._keys.next(chosen)
        if types is not None and types.ndim == 2:
            types = types[chosen]
            types = np.where(np.isnan(types), self.simulator.start(keys).theta, types)
        self._begin(rows, self.simulator.start(keys, types))

    def restart(self, rows: Ints) -> None:
        """Start the next episode in each of these rows."""
        if len(rows):
            self._begin(rows, self.simulator.start(self._keys.next(rows)))

    def observe(self, rows: Ints | None = None) -> Floats32:
        """Return the seats' observations, (n, seats, size), in these rows or in all."""
        episodes = self.episodes if rows is None else self.episodes.take(rows)
        seen = self.observer.observe(episodes, self.seats)
        if self._records is None:
            return seen
        past = self._records if rows is None else self._records[rows]
        shown = records.show(_by_seat(past), _by_seat(seen)).reshape(past.shape)
        return np.concatenate([seen, shown], axis=2)

    def truthful_actions(self) -> Floats32:
        """Return the seats' true reports, (n, seats, 2)."""
        return self.observer.observe(self.episodes, self.seats)[:, :, TRUTHFUL_ACTION].copy()

    def encode_report(
        self, row: int, bidder: int, theta: float | None, experience: int
    ) -> Floats32:
        """Return the action that makes this report. A θ of None is the bidder's true one."""
        scenario = self.scenario
        if theta is None:
            theta = float(self.episodes.theta[row, bidder])
        theta = scenario.require_report(bidder, theta)
        reportable = scenario.tables.reportable[self.episodes.state[row, bidder]]
        name = f"The experience that bidder_{bidder} reports in this public state"
        experience = require_integer(name, experience, 0, reportable - 1)
        first = theta_action(theta, scenario.lowest_report[bidder], scenario.highest_report[bidder])
        return np.array([first, experience_action(experience, reportable)], np.float32)

    def submit(self, actions: Floats32) -> Reports:
        """Return everyone's reports, given the seats' checked actions, (n, seats, 2).

        Call it once for each step: it moves on the rivals' states and the seats' histories.
        """
        episodes = self.episodes
        everyones = actions
        if self._rivals:
            moves = [self._rival_move(bidder) for bidder in self._rivals]
            everyones = np.concatenate([actions, *(move for move, _ in moves)], axis=1)
            self._rival_states = dict(zip(self._rivals, (s for _, s in moves), strict=True))
        if self._records is not None:
            arrays = self._records, self.observer.observe(episodes, self.seats), actions
            self._records = records.advance(*map(_by_seat, arrays)).reshape(self._records.shape)
        return decode(self.simulator, episodes, self._acting, everyones)

    def step(self, actions: Floats32) -> Step:
        return self.play(self.episodes, self.submit(actions))

    def play(self, episodes: Episodes, reports: Reports) -> Step:
        """Take a step in the batch's own episodes, or in twins of them."""
        return self.conclude(episodes, self.simulator.step(episodes, reports).rewards)

    def conclude(self, episodes: Episodes, rewards: Floats) -> Step:
        """Apply the horizon to a step that the rules have taken."""
        if self.horizon == "random" and not self.scenario.rounds:
            terminated = self.simulator.ends(episodes)
        else:
            terminated = self.simulator.are_over(episodes)
            rewards *= (self.scenario.discount ** np.maximum(episodes.step - 2, 0))[:, None]
        if self.max_cycles is None:
            return Step(rewards, terminated, np.zeros(episodes.size, bool))
        return Step(rewards, terminated, (episodes.step >= self.max_cycles) & ~terminated)

    @property
    def calls_back(self) -> bool:
        """Whether a step has more to do than apply the rules: ask rivals, or keep a history."""
        return bool(self._rivals) or self._records is not None

    @property
    def truncation_has_future(self) -> bool:
        """Whether a learner should add its estimate of the future where an episode is cut off.

        Under the fixed horizon that future has been discounted away, which the estimate cannot see,
        unless the observation shows the rounds that are left.
        """
        return self.horizon == "random" or bool(self.scenario.rounds)

    def _next_alone(self) -> Episodes:
        """Starting many episodes costs little more than starting one, so a lone row draws ahead."""
        key = self._keys.next(self._rows).item()
        if key not in self._ahead:
            keys = np.append(np.uint64(key), self._keys.peek(0, _STARTED_AHEAD))
            rows = zip(*(array[:, None] for array in self.simulator.start(keys)), strict=True)
            self._ahead = dict(zip(keys.tolist(), map(Episodes._make, rows), strict=True))
        return self._ahead.pop(key)

    def _begin(self, rows: Ints | None, episodes: Episodes) -> None:
        """A history needs no clearing: a first report starts it afresh."""
        states = {at: rival.start(episodes.size) for at, rival in self._rivals.items()}
        if rows is None:
            self._episodes = episodes
            self._rival_states = states
            return
        self.episodes.put(rows, episodes)
        for bidder, state in states.items():
            self._rival_states[bidder][rows] = state

    def _rival_move(self, bidder: int) -> tuple[Floats32, Floats32]:
        rival = self._rivals[bidder]
        seen = view_of(self.simulator, self.episodes, rival)
        return rival.act(seen, self._rival_states[bidder])

    def _given_types(self, options: Options | Sequence[Options]) -> Floats | None:
        """Return types for all rows, (k,), or for each, (n, k), with NaN for those to be drawn.

        Libraries pass options of their own, so only a near miss of "theta" is refused.
        """
        if isinstance(options, list | tuple):
            if len(options) != self.size:
                raise InputError(
                    f"There are {len(options)} sets of options; give one dict, or one for each "
                    f"of {self.size} environments."
                )
            table = np.full((self.size, len(self.scenario.bidders)), np.nan)
            for row, each in enumerate(options):
                if each and (types := self._given_types(each)) is not None:
                    table[row] = types
            return table
        if not isinstance(options, Mapping):
            raise InputError(f"options is {options!r:.60}; it must be a dict, with 'theta' or not.")
        for name in options:
            if name != "theta" and (hint := nearest_hint(str(name), ["theta"])):
                raise InputError(f"reset has no option {name!r}.{hint}")
        theta = options.get("theta")
        return None if theta is None else self.scenario.require_types(theta)

    def _seat_rivals(
        self, rivals: Mapping[int, Any] | None, information: str, history: bool
    ) -> dict[int, SeatedPolicy]:
        if rivals is not None and not isinstance(rivals, Mapping):
            raise InputError("rivals must map bidders' numbers to policies, as in {1: policy}.")
        seated = {}
        for rival, policy in (rivals or {}).items():
            if self.scenario.require_bidder(rival) in self.seats:
                raise InputError(f"rivals has a policy for bidder {rival}, who is the learner.")
            seated[int(rival)] = SeatedPolicy(policy, self.scenario, rival, information, history)
        return seated


def _by_seat(array: Floats32) -> Floats32:
    """From (n, seats, m) to (n × seats, m)."""
    return np.ascontiguousarray(array).reshape(-1, array.shape[2])
