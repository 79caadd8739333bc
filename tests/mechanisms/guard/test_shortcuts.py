"""A shortcut rests on a claim about the mechanism, and each claim is tested by behaviour."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import vim_env
from tests.helpers import start
from vim_env.auction.examination import examine
from vim_env.auction.simulator import Simulator
from vim_env.mechanisms.guard import known
from vim_env.mechanisms.guard.known import KnownBehaviour
from vim_env.policies.playout import play_out

STATIC = vim_env.load_scenario("static")


def pickled(round):
    scenario, round = round.scenario, dataclasses.replace(round, scenario=None)  # It is slow.
    return dataclasses.replace(pickle.loads(pickle.dumps(round)), scenario=scenario)


def sent_away(round):
    """As to another process, which cannot write to the caller's notes."""
    scenario, content = round.scenario, pickle.dumps(dataclasses.replace(round, scenario=None))
    known._PICKLED_LOGS.clear()
    return dataclasses.replace(pickle.loads(content), scenario=scenario)


def unnoted(round):
    """It reads the counts and draws behind the notes' back."""
    uses, rows = known.InputsUsed(), np.arange(len(round.theta))
    counts, random = round.counts._replace(uses=uses), round.random.take(rows, uses)
    return dataclasses.replace(round, counts=counts, random=random)


COPIERS = [copy.copy, copy.deepcopy, pickled, sent_away, unnoted]


def with_reserve(reserve, copier):
    class Reserve(vim_env.Mechanism):
        def allocate(self, round):
            round = copier(round)
            return vim_env.second_price(round.bids, reserve(round)[:, None])

    return Reserve


@pytest.mark.slow
@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_a_round_hides_no_use_of_its_number(copier):
    """From round 4 on the truth pays 0.8 × 0.9, and a bid of 0.25 pays the rival's 0.2."""
    late = with_reserve(lambda round: (round.number > 3) * 0.8 * round.bids.max(axis=1), copier)
    found = vim_env.check(STATIC, late, [0.9, 0.2], bidder=0).bidders[0]
    assert found.gain == pytest.approx(0.52 * 0.9**3 / 0.1)
    paid = play_out(*start(STATIC, late, 3000, [0.9, 0.2])).payment[:, 0]
    assert paid.mean() == pytest.approx(2 + found.gain, abs=4.5 * paid.std() / 3000**0.5)


@pytest.mark.parametrize("copier", COPIERS)
def test_nor_of_its_wins_or_draws(copier):
    def claims(reserve):
        found = examine(vim_env.make_mechanism(with_reserve(reserve, copier), STATIC))
        return found.ignores("wins"), found.draws_nothing

    assert claims(lambda round: 0.5 * (round.wins[:, 0] > 20)) == (False, True)
    assert claims(lambda round: round.random.uniform()) == (True, False)
    assert claims(lambda round: round.bids.min(axis=1)) == (True, True)


def test_a_whole_round_can_be_pickled():
    simulator, episodes = start("duel", "second-price", 5)
    round = simulator.next_round(episodes, simulator.truth(episodes))
    again = pickle.loads(pickle.dumps(round))
    assert (again.bids == round.bids).all()
    assert (again.random.uniform(2) == round.random.uniform(2)).all()


def test_no_shortcut_is_taken_before_it_is_earned():
    built = vim_env.make_mechanism("second-price", STATIC)
    examined, episodes = start(STATIC, "second-price", 50)
    assert Simulator(STATIC, built).known == KnownBehaviour()
    assert play_out(Simulator(STATIC, built), episodes.copy()).rounds > 50 * 15
    assert play_out(examined, episodes).rounds == 50


def test_first_reports_are_examined_for_the_seats_alone():
    class Handicap(vim_env.Mechanism):
        def allocate(self, round):
            return vim_env.second_price(round.bids, round.first_reports[:, 1:])

    built = vim_env.make_mechanism(Handicap, STATIC)
    assert [examine(built, seats).ignores(known.FIRST_REPORTS) for seats in ([0], [1], [])] == [
        1,
        0,
        0,
    ]


class Highest(vim_env.Mechanism):
    """Asking it the same thing twice changes nothing."""

    top = 0.0

    def allocate(self, round):
        self.top = np.maximum(self.top, round.bids.max(axis=0))
        return vim_env.second_price(round.bids, 0.8 * self.top)


class Lowest(vim_env.Mechanism):
    least = 1.0

    def allocate(self, round):
        self.least = min(self.least, round.bids.min())
        return vim_env.second_price(round.bids, 0.5 + self.least)


class Tiring(vim_env.Mechanism):
    calls = 0

    def allocate(self, round):
        self.calls += 1
        return vim_env.second_price(round.bids, 0.5 * (self.calls > 150))


@pytest.mark.parametrize("mechanism", [Highest, Lowest, Tiring])
def test_state_outside_the_memory_is_found_though_a_repeat_hides_it(mechanism):
    with pytest.raises(vim_env.MechanismError, match="keeps state outside its memory"):
        vim_env.check(STATIC, mechanism, [0.9, 0.2])


def test_an_owner_may_change_a_mechanism_between_an_environments_steps():
    class Posted(vim_env.Mechanism):
        price = 0.0

        def allocate(self, round):
            return vim_env.second_price(round.bids, self.price)

    env, paid = vim_env.parallel_env(STATIC, Posted, horizon="fixed"), []
    env.reset(seed=0, options={"theta": [0.9, 0.05]})
    for price in 0.1, 0.2, 0.3, 0.4:
        Posted.price = price
        infos = env.step({agent: env.truthful_action(agent) for agent in env.agents})[4]
        paid.append(infos["bidder_0"]["payment"])
    assert paid == pytest.approx([0, 0.2, 0.3, 0.4])


def test_a_mechanism_that_takes_only_likely_reports_can_still_be_simulated():
    class Fussy(vim_env.Mechanism):
        def allocate(self, round):
            assert (round.bids > 0).all()
            return vim_env.second_price(round.bids)

    revenue = vim_env.simulate(STATIC, [Fussy, "second-price"], 500).mechanisms
    assert revenue[0].revenue == revenue[1].revenue
