"""What an audit asks of one set of seats: who deviates, from what, and against whom."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vim_agents.adversaries.strata import TypeSampler
from vim_env.auction.episodes import Episodes
from vim_env.auction.simulator import Simulator
from vim_env.base.arrays import Floats
from vim_env.base.errors import InputError
from vim_env.mechanisms.interface import Mechanism
from vim_env.model.bidder import Bidder
from vim_env.model.scenario import Scenario
from vim_env.policies.deviations import Deviation, start_of
from vim_env.policies.seating import SeatedPolicy


class Leads(NamedTuple):
    """Reports that paid after some history. They join the moves of the planner and of PPO."""

    first_reports: tuple[float, ...] = ()  # as actions
    bids: tuple[float, ...] = ()  # in typical values
    experiences: tuple[int, ...] = ()
    set_up: tuple[float, ...] = ()
    """From the first report on, the actions that led to a paying lie, with NaN for the truth."""


NO_LEADS = Leads()


@dataclass(frozen=True)
class Game:
    simulator: Simulator
    seats: tuple[int, ...]
    information: str = "full"
    rivals: Deviation | None = None
    """How the other bidders play. None stands for the truth, as in the next."""
    baseline: Deviation | None = None
    """The seats' own play, over which a gain is measured."""
    sampler: TypeSampler | None = None
    leads: Leads = NO_LEADS
    has_little_to_find: bool = False
    """Whether no single lie paid on any path, and no report was seen to reach a later round."""

    @property
    def scenario(self) -> Scenario:
        return self.simulator.scenario

    @property
    def members(self) -> list[Bidder]:
        return [self.scenario.bidders[seat] for seat in self.seats]

    @property
    def is_ring(self) -> bool:
        return len(self.seats) > 1

    @property
    def is_one_shot(self) -> bool:
        return self.scenario.rounds == 1

    @property
    def has_memory(self) -> bool:
        """Whether a round's outcome can depend on earlier rounds, the bidders' states aside."""
        if self.is_one_shot:
            return False
        rivals_remember = bool(start_of(self.rivals, 1).size)
        counts = not self.simulator.known.ignores_counts
        remembers = bool(self.simulator.mechanism.memory_size) or counts or rivals_remember
        return remembers or self.can_break_a_limit

    @cached_property
    def can_break_a_limit(self) -> bool:
        """Whether any of the seats has a budget or a target that it could break."""
        return any(member.spending.can_break for member in self.members)

    def totals(self, episodes: Episodes) -> Floats:
        """Return the seats' value and spend so far, or no columns where those decide nothing."""
        if not self.can_break_a_limit:
            return episodes.totals[:, :0]
        seats = list(self.seats)
        return np.hstack([episodes.value_won[:, seats], episodes.spent[:, seats]])

    @property
    def has_hidden_rivals(self) -> bool:
        """Whether wins and losses can teach the seats about a rival's type."""
        rivals_have_types = bool(np.delete(self.scenario.has_type, self.seats).any())
        return self.information == "private" and rivals_have_types and not self.is_one_shot

    @property
    def wins_move_states(self) -> bool:
        moves = (not each.every_round and each.chain.size > 1 for each in self.scenario.bidders)
        return any(moves) and not self.is_one_shot

    @property
    def has_past(self) -> bool:
        """Whether a report in one round can change a later one, or what the seats know in it."""
        return self.has_memory or self.wins_move_states or self.has_hidden_rivals

    @property
    def is_stochastic(self) -> bool:
        """Whether two episodes with the same types can differ."""
        players = [each for each in (self.rivals, self.baseline) if each]
        return (
            not self.simulator.known.draws_nothing
            or bool(np.any(self.scenario.tables.probability < 1))
            or (self.simulator.has_shares and self.wins_move_states)
            or not all(each.traits.deterministic for each in players)
        )

    @property
    def effort(self) -> float:
        """The share of its budget that a search needs.

        Without luck there is little noise, and in a single round little to learn.
        """
        return (1.0 if self.is_stochastic else 0.4) * (0.3 if self.is_one_shot else 1.0)

    @property
    def lie_scale(self) -> float:
        """How much smaller than usual the lies worth trying are.

        In a crowd the types that compete lie close together. An overbid of the usual size then
        loses so much that a learner would flee to bids that never win, and learn no more.
        """
        return min(4 / self.simulator.bidders, 1.0) if self.sampler else 1.0

    def can_misreport_experience(self, member: Bidder) -> bool:
        return not self.simulator.monitoring and member.chain.private_counts.max() > 1

    @property
    def liars(self) -> list[int]:
        """The seats that have anything to misreport."""
        pairs = zip(self.seats, self.members, strict=True)
        return [
            seat for seat, each in pairs if each.has_type or self.can_misreport_experience(each)
        ]

    def seat(self, policy: Any) -> Deviation:
        """Return the deviation in which `policy` plays these seats."""
        return seat_adversary(policy, self.scenario, self.seats, self.information)

    def under(self, mechanism: Mechanism, rules: type[Simulator] = Simulator) -> "Game":
        """Return the same game with a wrapper of its mechanism."""
        old = self.simulator
        wanted = np.flatnonzero(old.wanted).tolist()
        simulator = rules(self.scenario, mechanism, old.monitoring, wanted, old.known)
        return dataclasses.replace(self, simulator=simulator)


def seat_adversary(
    policy: Any, scenario: Scenario, seats: tuple[int, ...], information: str
) -> Deviation:
    """Refuse a policy that does not fit the seats, or that would see more than it may."""
    seated = SeatedPolicy(policy, scenario, seats, information)
    if (information, seated.information) == ("private", "full"):
        raise InputError("An adversary's policy needs information 'full', and not 'private'.")
    return seated
