"""`check` against plain policy iteration, on mechanisms whose answers come from random tables.

Such a mechanism sees a report of θ only as low, middle or high, so a brute force can try all.
"""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vim_env
from tests.random_scenarios import EVERY_ROUND, scenarios, seeded

pytestmark = pytest.mark.slow

SMALL = ("multiplicative", "curves", *EVERY_ROUND)
LAST_NUMBER, LAST_WINS, MEMORIES, ROWS = 4, 2, 3, 1009


class Arbitrary(vim_env.Mechanism):
    """`uses` names what it depends on, beside the reports and the public states."""

    def __init__(self, scenario, seed, uses):
        super().__init__(scenario)
        random, bidders = np.random.default_rng(seed), len(scenario.bidders)
        self.uses, self.memory_size = uses, int("memory" in uses)
        self.winners = random.integers(-1, bidders, ROWS)
        self.payments = random.uniform(-0.1, 0.4, (ROWS, bidders))
        self.memories = random.integers(MEMORIES, size=ROWS) / 7
        self.weights = random.integers(1, ROWS, 40)

    def levels(self, theta):
        width = np.maximum(self.scenario.high - self.scenario.low, 1e-9)
        return np.minimum(3 * (theta - self.scenario.low) // width, 2)

    def look_up(self, *columns):
        digits = np.column_stack(columns).round().astype(int)
        return digits @ self.weights[: digits.shape[1]] % ROWS

    def entry_fees(self, opening):
        if "fees" not in self.uses:
            return np.zeros(opening.first_reports.shape)
        row = self.look_up(self.levels(opening.first_reports))
        if self.memory_size:
            opening.memory[:, 0] = self.memories[row]
        return self.payments[row]

    def allocate(self, round):
        seen = [self.levels(round.theta), round.experience, round.public, 7 * round.memory]
        if "first" in self.uses:
            seen.append(self.levels(round.first_reports))
        if "number" in self.uses:
            seen.append(np.minimum(round.number, LAST_NUMBER))
        if "wins" in self.uses:
            seen.append(np.minimum(round.wins, LAST_WINS))
        row = self.look_up(*seen)
        if self.memory_size:
            round.memory[:, 0] = self.memories[row]
        return self.winners[row], self.payments[row]


class Stub:
    def __init__(self, count, **fields):
        vars(self).update({name: np.tile(value, (count, 1)) for name, value in fields.items()})


def brute_force(mechanism, types, seats, monitoring, lie):
    """Return everyone's utility and the revenue under the seats' best play, or under the truth."""
    scenario, uses = mechanism.scenario, mechanism.uses
    bidders, chains = scenario.bidders, [each.chain for each in scenario.bidders]
    matrices = [chain.transitions.toarray() for chain in chains]
    thetas = [
        np.unique(each.prior.low + each.prior.width * np.array([0.1, 0.5, 0.9]))
        if lie and i in seats
        else [types[i]]
        for i, each in enumerate(bidders)
    ]

    def moves(states, winner):
        rows = [
            [(y, p) for y, p in enumerate(matrices[i][x]) if p]
            if bidders[i].every_round or i == winner
            else [(x, 1.0)]
            for i, x in enumerate(states)
        ]
        return [
            (tuple(y for y, _ in w), np.prod([p for _, p in w])) for w in itertools.product(*rows)
        ]

    moves = functools.cache(moves)

    def play(first):
        opening = Stub(1, first_reports=first, memory=np.zeros(mechanism.memory_size))
        fees, none = mechanism.entry_fees(opening)[0], (0,) * len(bidders)
        start = [((x, tuple(opening.memory[0]), 1, none), p) for x, p in moves(none, -1)]
        queue, rows, links = [node for node, _ in start], [], []
        numbers = {node: at for at, node in enumerate(queue)}
        for at, (states, memory, number, wins) in enumerate(queue):
            public = [chain.public[x] for chain, x in zip(chains, states, strict=True)]
            told = [
                range(chain.private_counts[public[i]])
                if lie and i in seats and not monitoring
                else [chain.experience[states[i]]]
                for i, chain in enumerate(chains)
            ]
            reports = np.array(list(itertools.product(*thetas, *told)))
            fields = {"first_reports": first, "public": public, "memory": memory, "wins": wins}
            round = Stub(len(reports), number=number, **fields)
            round.theta, round.experience = np.split(reports, 2, axis=1)
            for winner, paid, after in zip(*mechanism.allocate(round), round.memory, strict=True):
                rewards = np.append(-paid, paid.sum())
                if winner >= 0:
                    rewards[winner] += bidders[winner].values(types[winner])[states[winner]]
                won = [w + (i == winner and "wins" in uses) for i, w in enumerate(wins)]
                counts = (
                    min(number + ("number" in uses), LAST_NUMBER),
                    tuple(np.minimum(won, LAST_WINS)),
                )
                for moved, chance in moves(states, winner):
                    node = (moved, tuple(after), *counts)
                    if numbers.setdefault(node, len(queue)) == len(queue):
                        queue.append(node)
                    links.append((len(rows), numbers[node], scenario.discount * chance))
                rows.append((at, *rewards))
        owner, rewards = np.array(rows)[:, 0].astype(int), np.array(rows)[:, 1:]
        future = np.zeros((len(rows), len(queue)))
        for row, target, weight in links:
            future[row, target] = weight
        values = np.zeros((len(queue), rewards.shape[1]))
        for _ in range(30):  # Policy iteration.
            utility = (rewards + future @ values)[:, seats].sum(axis=1)
            policy = np.lexsort((-utility, owner))[np.searchsorted(owner, range(len(queue)))]
            before, values = (
                values,
                np.linalg.solve(np.eye(len(queue)) - future[policy], rewards[policy]),
            )
            if np.allclose(before, values, rtol=0, atol=1e-13):
                break
        return sum(p * values[numbers[node]] for node, p in start) + np.append(-fees, fees.sum())

    firsts = itertools.product(*thetas) if uses & {"first", "fees"} else [types]
    return max(map(play, firsts), key=lambda outcome: outcome[seats].sum())


def compare(scenario, types, seed, uses, seats, monitoring=False):
    factory = functools.partial(Arbitrary, seed=seed, uses=uses)
    who = {"coalition": seats} if len(seats) > 1 else {"bidder": seats[0]}
    (found,) = vim_env.check(scenario, factory, types, monitoring=monitoring, **who).bidders
    truth, best = (brute_force(factory(scenario), types, seats, monitoring, lie) for lie in (0, 1))
    assert found.truthful_utility == pytest.approx(truth[seats].sum(), abs=1e-9)
    assert found.gain == pytest.approx((best - truth)[seats].sum(), abs=1e-9)
    assert (found.lie is not None) == (found.gain > 1e-5)
    if found.coalition:
        assert [each.gain for each in found.members] == pytest.approx(
            (best - truth)[seats], abs=1e-9
        )
        assert found.revenue_lost == pytest.approx((truth - best)[-1], abs=1e-9)


@seeded(12)
@given(
    scenarios(2, among=SMALL),
    st.integers(0, 1000),
    st.sets(st.sampled_from(["memory", "first", "fees"])),
    st.integers(0, 1),
    st.booleans(),
)
def test_one_bidder(case, seed, uses, bidder, monitoring):
    compare(*case, seed, uses, [bidder], monitoring)


def two_states(moves):
    chain = vim_env.Chain([[0.6, 0.4], [0.3, 0.7]])
    return vim_env.Bidder(
        vim_env.load_scenario("static").bidders[0].prior, chain, [0.5, 1], moves=moves
    )


@pytest.mark.parametrize("uses", [{"memory"}, {"memory", "fees"}, {"first"}])
def test_a_ring_among_both_kinds_of_bidder(uses):
    static = vim_env.load_scenario("static").bidders[0]
    scenario = vim_env.Scenario(0.8, [two_states("on_win"), two_states("every_round"), static])
    compare(scenario, np.array([0.8, 0.6, 0.4]), 0, uses, [0, 2] if "first" in uses else [1, 2])


@pytest.mark.parametrize("uses", [{"number", "memory"}, {"wins"}, {"number", "wins"}])
def test_mechanisms_that_read_the_round_number_or_the_wins(uses):
    scenario = vim_env.Scenario(0.25, [two_states("on_win"), two_states("every_round")])
    compare(scenario, np.array([0.8, 0.6]), 0, uses, [0])


@pytest.mark.parametrize("uses", [set(), {"first", "fees"}], ids=["one walk", "first reports"])
def test_the_average_over_types_among_bidders_who_learn(uses):
    """A first win shows a bidder, in private, whether later ones are worth θ or θ/5."""
    chain = vim_env.Chain([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], private_counts=[1, 2])
    learner = vim_env.Bidder(stats.uniform(0, 1), chain, [0.6, 1, 0.2])
    scenario = vim_env.Scenario(0.8, [learner, learner])
    factory = functools.partial(Arbitrary, seed=0, uses=uses)
    mechanism = factory(scenario)

    def gain_and_utility(theta):
        """The rival's type counts only by the third that it lies in, so this mean is exact."""
        truth, best = (
            np.mean(
                [
                    brute_force(mechanism, [theta, rival], [0], False, lie)[0]
                    for rival in (0.1, 0.5, 0.9)
                ]
            )
            for lie in (False, True)
        )
        return best - truth, truth

    # Within a third, the truth's utility is linear in θ. The best is convex, with a slope from 0
    # to 1 / (1 − δ), so the midpoint rule misses at most that range × width² / 8.
    points = 15
    gain, utility = np.mean([gain_and_utility((at + 0.5) / points) for at in range(points)], axis=0)
    quadrature = scenario.horizon / points**2 / 8

    (found,) = vim_env.check(scenario, factory, bidder=0).bidders
    assert 0 < found.gain_error < gain / 20  # Or else any figure would pass.
    assert found.gain == pytest.approx(gain, abs=3 * found.gain_error + quadrature)
    assert found.truthful_utility == pytest.approx(utility, abs=3 * found.truthful_utility_error)
    worst, weakest = found.worst_type, found.weakest_type
    assert worst.low - 1e-9 <= gain_and_utility(worst.theta)[0] <= worst.high + 1e-9
    assert weakest.low - 1e-9 <= gain_and_utility(weakest.theta)[1] <= weakest.high + 1e-9
