"""What all parts of one audit share. It means the same in any process."""

import dataclasses
import uuid
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import NO_LEADS, Game, Leads
from vim_agents.adversaries.strata import TypeSampler
from vim_agents.auditing.budgets import Budget, choose_budget
from vim_agents.auditing.statistics.doubts import Stake
from vim_agents.saved_policies.frozen import FrozenPolicy
from vim_env.analysis.tolerances import Tolerance, ToleranceLike, choose_tolerance
from vim_env.auction.examination import examine
from vim_env.auction.observations import TRUTHFUL_ACTION
from vim_env.auction.simulator import Simulator
from vim_env.base.arrays import Floats32
from vim_env.base.errors import require_integer
from vim_env.mechanisms.guard.known import KnownBehaviour
from vim_env.mechanisms.interface import Mechanism, MechanismLike
from vim_env.mechanisms.portable import portable
from vim_env.mechanisms.registry import is_builtin, make_mechanism
from vim_env.model.scenario import Scenario
from vim_env.policies.deviations import together
from vim_env.policies.seating import SeatedPolicy
from vim_env.probability import streams
from vim_env.probability.intervals import Sample

_PILOT_EPISODES = 2048  # Enough for a rough stake, and to see which types win.
_SHARE_EPISODES = 30_000  # These measure a utility to about a hundredth.

_last_received: dict[str, Any] = {}
"""The `token` and the `scenario` of the last `Setting` that this process unpickled."""


@dataclass(frozen=True)
class Target:
    """One set of seats, with what a short pilot run showed of their game."""

    seats: tuple[int, ...]
    precision: float = 0.0
    """A first estimate of what a pass needs, for planning the tests."""
    sampler: TypeSampler | None = None
    known: KnownBehaviour = KnownBehaviour()
    leads: Leads = NO_LEADS
    """This and the next two are what the test of one lie showed, once it has run."""
    has_little_to_find: bool = False
    luck: float = 0.0


@dataclass(frozen=True)
class Setting:
    scenario: Scenario
    mechanism: MechanismLike
    budget: Budget
    seed: int
    information: str
    monitoring: bool
    tolerance: Tolerance
    profile: Mapping[int, Any]
    """The policies of the bidders who do not tell the truth in the baseline."""
    intervals: int
    """How many tests of a gain share the audit's error rate, by Bonferroni's rule."""
    built: Mechanism | None = field(default=None, compare=False)
    is_portable: bool = False
    """Whether another process would build the very same mechanism."""
    replay: bool = False
    fail_fast: bool = False
    """Whether any proven lie will do. The controls, which only a pass needs, are then spared."""
    any_history: bool = False
    """Whether a lie that pays only after earlier lies is a violation too."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)
    """Tells this audit's jobs from another's. No result depends on it."""

    @classmethod
    def checked(
        cls,
        scenario: Scenario,
        mechanism: MechanismLike,
        budget: str | int,
        seed: int,
        information: str,
        monitoring: bool,
        tolerance: ToleranceLike,
        profile: Mapping[int, Any],
        intervals: int,
        *,
        replay: bool = False,
        fail_fast: bool = False,
        any_history: bool = False,
    ) -> "Setting":
        """Build the mechanism, and refuse arguments that are wrong."""
        steps = choose_budget(budget)
        seed = require_integer("seed", seed, 0)
        sendable = portable(mechanism)
        built = make_mechanism(sendable or mechanism, scenario)
        chosen = choose_tolerance(tolerance, built)
        return cls(
            scenario, sendable or mechanism, steps, seed, information, bool(monitoring), chosen,
            profile, intervals, built, sendable is not None, replay, fail_fast, any_history,
        )  # fmt: skip

    @property
    def has_saved_profile(self) -> bool:
        """Whether the profile runs none of the user's code."""
        return all(isinstance(policy, FrozenPolicy) for policy in self.profile.values())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"built": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a worker's jobs of one audit the same `Scenario`, so that they share its tables."""
        if _last_received.get("token") != state["token"]:
            _last_received.update(token=state["token"], scenario=state["scenario"])
        vars(self).update(state, scenario=_last_received["scenario"])

    def _built(self) -> Mechanism:
        return self.built or make_mechanism(self.mechanism, self.scenario)

    def game(self, target: Target, everyone_pays: bool = False) -> Game:
        """Return a game with its own simulator, so that no part of an audit affects another."""
        scenario = self.scenario
        seats = target.seats
        built = self._built()
        paying = None if everyone_pays or len(seats) > 1 else [*seats, *self.profile]
        simulator = Simulator(scenario, built, self.monitoring, paying, target.known)
        players = {
            seat: SeatedPolicy(policy, scenario, seat, self.information)
            for seat, policy in sorted(self.profile.items())
        }
        rivals = together(*(player for seat, player in players.items() if seat not in seats))
        baseline = None
        if players.keys() & set(seats):
            truth = {seat: SeatedPolicy(_truth, scenario, seat, "private") for seat in seats}
            baseline = together(*(players.get(seat, truth[seat]) for seat in seats))
        return Game(
            simulator, seats, self.information, rivals, baseline, target.sampler, target.leads,
            target.has_little_to_find,
        )  # fmt: skip

    def arena(
        self,
        game: Game,
        stage: str,
        steps: float,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> Arena:
        """Every stage draws its episodes from a seed of its own."""
        seed = int(streams.root_key(self.seed, *game.seats, zlib.crc32(stage.encode())))
        return Arena(game, seed, steps, on_progress)

    def pilot(self, seats: tuple[int, ...]) -> tuple[Target, float]:
        """Play the baseline, and random reports. Return the target and the welfare."""
        game = self.game(Target(seats, known=examine(self._built())))
        arena = self.arena(game, "pilot", np.inf)
        episodes = arena.start(_PILOT_EPISODES)
        theta = episodes.episodes.theta
        totals = arena.play_out(episodes.copy(), game.baseline)
        values = totals.value
        won = arena.summed(values)
        random = np.random.default_rng(arena.keys(1))

        def anything(seen: Floats32) -> Floats32:
            return random.uniform(-1.2, 1.2, (*seen.shape[:-1], 2)).astype(np.float32)

        arena.play_out(arena.start(128), game.seat(anything))
        sampler = None
        member = game.members[0]
        if not game.is_ring and member.has_type:
            sampler = TypeSampler.fit(member.prior, theta[:, seats[0]], won)
        stake = Stake.of(
            self.scenario, float(arena.summed(totals.utility).mean()), float(won.mean())
        )
        target = Target(seats, stake.precision, sampler, game.simulator.known)
        return target, float(values.sum(axis=1).mean())

    def builds_alike(self) -> bool:
        """Whether its factory gives the same mechanism again, as one that draws might not."""
        if is_builtin(self.mechanism):
            return True
        payments = []
        for built in self.built, None:
            game = dataclasses.replace(self, built=built, profile={}).game(Target((0,)))
            arena = self.arena(game, "rebuilding", np.inf)
            payments.append(arena.play_out(arena.start(256), None).payment)
        return np.array_equal(payments[0], payments[1])

    def for_seats(self, target: Target) -> "Setting":
        """Turn a tolerance that is a share into an amount, from these seats' own utility."""
        if self.tolerance.share is None:
            return self
        arena = self.arena(self.game(target), "share", self.budget.baseline)
        utility = Sample()
        while utility.count < _SHARE_EPISODES or arena.progress < 1:
            episodes = arena.start(arena.batch_size)
            totals = arena.play_out(episodes.copy(), arena.game.baseline)
            utility.add(arena.summed(totals.utility) * arena.weights(episodes))
        return dataclasses.replace(self, tolerance=self.tolerance.for_utility(utility.mean))

    def with_budget(self, factor: float) -> "Setting":
        return dataclasses.replace(self, budget=self.budget.scaled(factor))


def _truth(observations: Floats32) -> Floats32:
    return observations[:, TRUTHFUL_ACTION]
