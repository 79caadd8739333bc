import copy
import fractions
import pickle
import warnings

import numpy as np
import pytest

import vim_env
from tests.helpers import start
from vim_env.mechanisms.portable import portable

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # A rule that does not compile.


def play(factory, scenario="trio", rounds=6, count=40):
    simulator, episodes = start(scenario, factory, count)
    rewards = [simulator.step(episodes, simulator.truth(episodes)).rewards for _ in range(rounds)]
    return simulator, np.array(rewards)


ONES = [1, 1.0]


def signing_fee(opening, fee=0.1):
    opening.memory[0] = opening.random.uniform()
    return fee * opening.first_reports


def discounted(price, wins):
    return price / (1 + wins)


def everything(round, *, weights=(1, 0.5, 2), tip=0.0):
    """Uses memory of both kinds, draws, counts, a helper function and each ranking helper."""
    scores = round.bids * weights
    winner = vim_env.highest(scores, round.random.uniform())
    payments = tip * round.random.uniform(3) + round.memory[0] * round.discount**round.number
    payments[winner] += discounted(vim_env.best_rival(scores, winner), round.wins[winner])
    payments[vim_env.ranking(scores)[-1]] -= round.spent[winner]
    round.spent += payments * (np.arange(3) == winner)
    round.memory = round.memory * ONES[1]
    return winner, payments


class Everything(vim_env.Mechanism):
    memory_size = 4

    def entry_fees(self, opening):
        opening.memory[:, 3] = opening.random.uniform()
        return 0.3 * opening.first_reports

    def allocate(self, round):
        scores, draws = round.bids * [1, 0.5, 2], round.random.uniform(4)
        order, rows = np.argsort(-scores), np.arange(len(scores))
        winner, decay = order[:, 0], self.scenario.discount ** round.number[:, None]
        payments = 0.2 * draws[:, 1:] + round.memory[:, 3:] * decay
        second = np.maximum(scores[rows, order[:, 1]], 0)
        payments[rows, winner] += second / (1 + round.wins[rows, winner])
        payments[rows, order[:, 2]] -= round.memory[rows, winner]
        round.memory[rows, winner] += payments[rows, winner]
        return winner, payments


@pytest.mark.overrides
def test_a_rule_pays_as_its_batched_form_compiled_or_not():
    def uncompilable(round, tip):
        return everything(round, tip=float(fractions.Fraction(tip)))

    made = vim_env.rule(per_bidder="spent", memory=1, entry_fees=signing_fee)
    expected = play(Everything)[1]
    simulator, rewards = play(made(everything)(fee=0.3, tip=0.2))
    assert rewards == pytest.approx(expected)
    assert simulator.known.used >= {"number", "wins", "draws"}

    with pytest.warns(RuntimeWarning) as caught:
        runs = [play(made(uncompilable)(fee=0.3, tip=0.2))[1] for _ in range(2)]
    assert runs[0] == pytest.approx(expected)
    assert len(caught) == 1
    assert all(word in str(caught[0].message) for word in ("Fraction", "test_rule.py", "seconds"))


@vim_env.rule
def posted(round, price=0.5, chance=0.0):
    wins = round.bids[0] >= price  # A variable of this name reads nothing.
    if chance and round.random.uniform() < chance:
        return 0, 0.0
    return (0, price) if wins else (-1, 0)


@vim_env.rule
def vickrey(round):
    return vim_env.second_price(round.bids)


def test_a_rule_is_charged_only_with_what_it_uses():
    simulator, _ = play(posted)
    assert simulator.known.rounds_repeat
    assert not play(posted(chance=0.5))[0].known.draws_nothing
    assert play(vickrey)[0].mechanism.memoryless
    assert play(vickrey)[1] == pytest.approx(play("second-price")[1])


def test_a_rule_can_be_copied_and_sent():
    simulator, rewards = play(posted(price=0.7))
    sent = pickle.loads(pickle.dumps(portable(posted(price=0.7))))
    assert (play(sent)[1] == rewards).all()
    assert (play(lambda scenario: copy.deepcopy(simulator.mechanism))[1] == rewards).all()


def out_of_range(round):
    return 0, round.bids[2 + (round.number > 2)]


def by_zero(round):
    return 0, round.bids[0] / round.wins[0]


def misspelt(round):
    return 0, round.bid[0]


def undeclared(round):
    round.spent = 1


def no_such_winner(round):
    return 3, 0.0


def no_return(round):
    if round.number == 1:
        return 0, 0.0


def too_few_payments(round):
    return 0, round.bids[1:]


@pytest.mark.parametrize(
    ("function", "message", "line"),
    [
        (out_of_range, "IndexError: index 3 is out of bounds", 1),
        (by_zero, "divide by zero", 1),
        (misspelt, "Did you mean 'bids'", 1),
        (undeclared, "declare it", 1),
        (no_such_winner, "returned the winner 3", 0),
        (no_return, "returned None; it must return winner, price", 0),
        (too_few_payments, "one for each of 3 bidders", 0),
    ],
)
def test_an_error_points_to_the_users_line(function, message, line):
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(vim_env.MechanismError, match=message) as caught,
    ):
        play(vim_env.rule(function))
    assert f"(test_rule.py, line {function.__code__.co_firstlineno + line})" in str(caught.value)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: posted(prize=1), "no parameter 'prize'.*Did you mean 'price'"),
        (lambda: posted(0.5), "parameters by name"),
        (lambda: vim_env.rule(per_bidder="wins"), "These are taken"),
        (lambda: vim_env.rule(memory=-1), "memory is -1"),
        (lambda: vim_env.rule(Everything), "plain function"),
        (lambda: vim_env.rule(lambda: 0), "must take the round"),
        (lambda: vim_env.rule(lambda round, cap: 0)(), "needs its parameter cap"),
    ],
)
def test_a_wrong_argument_is_named(attempt, message):
    with pytest.raises(vim_env.InputError, match=message):
        attempt()
