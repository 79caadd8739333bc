"""Lies in words, from policies whose lie is known."""

import numpy as np
import pytest

import vim_env
from tests.helpers import ROOT, start
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.auditing.bidder_results import AdversaryResult, ExampleStep, Explanation, Play
from vim_agents.auditing.explanation.explain import explain
from vim_agents.auditing.explanation.smallest_lie import Tactic
from vim_agents.auditing.explanation.words import recipe
from vim_agents.auditing.report.example_table import example_rows
from vim_env.analysis.lie_words import rounds_in_words
from vim_env.policies.deviations import Traits

AUCTIONS = ROOT / "scripts" / "benchmarks" / "auctions.py"


class ByRound:
    """Plays `lie(number, truth)` for the first number of its action, or the second."""

    traits = Traits(deterministic=True)

    def __init__(self, lie, part=0):
        self.lie, self.part = lie, part

    def start(self, count):
        return np.zeros((count, 1), np.float32)

    def act(self, seen, number):
        actions, truth = seen[:, 8:10].copy(), seen[:, 8 + self.part]
        actions[:, self.part] = np.where(number[:, 0] > 0, self.lie(number[:, 0], truth), truth)
        return actions, number + 1


def explained(scenario, mechanism, policy):
    arena = Arena(Game(start(scenario, mechanism, 1)[0], (0,), "private"), 0, 2e6)
    gain = arena.gains(policy, 2000).mean()
    result = AdversaryResult("given", gain, gain, gain, 2000, 2000, True, [])
    return explain(arena, result, arena.game.seat(policy), np.ones(20))


def test_a_limit_is_told_as_a_limit_and_an_endless_lie_as_endless():
    class Surcharge(vim_env.Mechanism):
        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            return winner, payments + 0.1 * (round.bids > 0.7)

    lie = explained("static", Surcharge, ByRound(lambda _, truth: np.minimum(truth, 0.39)))
    assert lie.smallest_lie == "stay under 0.7 in every round"
    assert "later reports θ about" in lie.sentence
    assert "too low" in lie.sentence
    assert lie.effect.startswith("its price falls from")
    assert lie.effect.endswith("in rounds that it would win anyway (+1)")


@pytest.mark.slow
def test_a_lie_that_was_cut_short_is_carried_on_if_that_pays():
    policy = ByRound(lambda number, truth: np.where(number < 20, (truth + 1) / 2 - 1, truth))
    assert explained("static", f"{AUCTIONS}:Ratchet", policy).smallest_lie.endswith("every round")


def test_raises_and_cuts_in_the_same_rounds_are_told_as_alternatives():
    game = Game(start("static", "second-price", 1)[0], (0,), "private")
    truth, rivals = np.array([0.2, 0.3, 0.4]), np.full((3, 1), 0.95)
    tactics = [Tactic(0, 0, [1, 2], False, by * truth, truth, rivals, None) for by in (2, 0.5)]
    assert recipe(game, tactics) == (
        "bid about 2 times the value, or else bid about 0.5 times the value in rounds 1 to 2, "
        "then the truth"
    )


@pytest.mark.slow
def test_a_day_of_the_calendar_is_named_among_idle_lies():
    class FreeDay(vim_env.Mechanism):
        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            return winner, payments * (round.number % 5 != 3)[:, None]

    def lie(number, truth):
        return np.where(number % 5 == 3, 1.0, truth + 0.125)  # One step up only wins ties.

    told = explained("fresh", FreeDay, ByRound(lie, part=1))
    assert told.smallest_lie.endswith("in round 3 and again every 5 rounds")
    assert told.effect.startswith("it takes rounds from bidder 1")


@pytest.mark.parametrize(
    ("steps", "for_ever", "words"),
    [
        ([4], False, "in round 4"),
        ([1, 2, 3, 7], False, "in rounds 1 to 3 and 7"),
        ([9, 10, 11], True, "from round 9 on"),
        (
            [2, 3, 12, 13, 22, 23],
            False,
            "in rounds 2 to 3 and again every 10 rounds, up to round 23",
        ),
        ([*range(9, 32), 33, 35, 36], True, "in most rounds from 9 on"),
    ],
)
def test_rounds_in_words(steps, for_ever, words):
    assert rounds_in_words(steps, for_ever) == words


def test_rounds_that_read_the_same_share_a_row():
    def rows(payments):
        twin = Play(1420.0, 0, 0, 0.0, 0.0)
        steps = [ExampleStep(at, Play(900.0, 0, 0, x, 0.0), twin) for at, x in enumerate(payments)]
        return example_rows(Explanation("a", "", (0, 1), 0, 0, 0, [], 0, steps))

    folded = rows([0.0, *[1420.0] * 30, 5.0])
    assert [row[0] for row in folded] == ["first", "1 to 30", "31"]
    assert folded[1][3] == "1,420"
    assert [row[0] for row in rows(np.arange(60.0))][6:9] == ["6", "7 to 53", "54"]
