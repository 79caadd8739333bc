"""A compiled rule means what it means in Python."""

import copy
import math
import os
import pickle
import tracemalloc
import warnings
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy import special, stats

import vim_env
from tests.helpers import start
from tests.random_rules import random_rule
from vim_env.auction.simulator import Simulator
from vim_env.mechanisms.rules import agreement
from vim_env.probability import streams

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # A rule that runs as Python.

RESERVES = [0.5, 0.3]
RESERVE = 0.1


def prices(rule, rounds, scenario="static", theta=(0.9, 0.4)):
    simulator, episodes = start(scenario, rule, 1, theta)
    paid = []
    for _ in range(1 + rounds):
        simulator.step(episodes, simulator.truth(episodes))
        paid.append(float(episodes.paid.sum()))
    return paid[1:]


def gain(rule):
    return vim_env.check("static", rule, [0.9, 0.4], bidder=0).bidders[0].gain


def half_of_the_gap(round, halvings=1):
    winner, price = vim_env.second_price(round.bids)
    return winner, price + (round.bids[winner] - price) * 2**-halvings


@numba.njit("float64(float64, float64)")
def inverse_power(base, exponent):
    return base**-exponent


def half_by_a_typed_helper(round):
    winner, price = vim_env.second_price(round.bids)
    return winner, price + (round.bids[winner] - price) * inverse_power(2, 1)


@pytest.mark.parametrize("function", [half_of_the_gap, half_by_a_typed_helper])
def test_a_negative_power_is_a_fraction(function):
    """Bidding the rival's 0.4 saves half of the gap of 0.5 in each of 10 rounds."""
    assert gain(vim_env.rule(function)) == pytest.approx(2.5)


def test_a_handler_does_not_swallow_the_call_for_draws():
    @vim_env.rule
    def careful_first_price(round):
        try:
            winner, _ = vim_env.second_price(round.bids, round.random.uniform() / 1000)
            return winner, round.bids[winner]
        except Exception:
            return -1, 0.0

    revenue = vim_env.simulate("static", careful_first_price, 20_000).mechanisms[0].revenue
    assert revenue.mean == pytest.approx(20 / 3, abs=1.75 * (revenue.high - revenue.mean))


@pytest.mark.filterwarnings("ignore:The rule by_list plays many rounds")
def test_a_handler_catches_what_it_does_in_python():
    @vim_env.rule
    def by_list(round, early=(0.1, 0.2)):
        try:
            return 0, early[round.number - 1]
        except IndexError:
            return 0, 0.7

    assert prices(by_list, 4) == [0.1, 0.2, 0.7, 0.7]


@pytest.mark.parametrize("compiled", [True, False])
def test_assigning_to_the_memory_spares_what_was_read_before(compiled):
    @vim_env.rule(per_bidder="last", compiled=compiled)
    def half_of_the_last_bid(round):
        before = round.last
        round.last = round.bids
        return vim_env.second_price(round.bids, before / 2)

    @vim_env.rule(per_bidder=["one", "other"], compiled=compiled)
    def swapping(round):
        cells = round.one
        cells[0] += 1
        round.one, round.other = round.other, round.one
        cells[0] = 99  # It is no longer the memory.
        round.one += 10
        return 0, round.one[0] + round.other[0] / 100

    assert prices(half_of_the_last_bid, 3) == [0.4, 0.45, 0.45]
    assert prices(swapping, 3) == pytest.approx([10.01, 11.11, 21.12])


def rising(round):
    return 0, min(0.6, 0.01 * 10 ** int(round.number))


def vanishing(round):
    return 0, 1 / 2 ** int(round.number)


def window(round):
    round.memory[0] = 1.0
    round.memory[1:] += round.memory[:-1]
    return 0, 0.01 * round.memory[2]


def hashed(round):
    return 0, float(int(round.number) * 6364136223846793005 * 3 % 1000)


def doubling_index(round):
    return 0, round.bids[2 ** int(round.number) % 3 - 1]


def two_comparisons(round):
    return 0, 0.1 * ((round.bids[0] > 0.1) + (round.bids[1] > 0.1))


def rare_clip(round):
    return 0, np.clip(round.wins, 0.5, 0.9)[1] + round.wins.clip(0, 0.2)[0] if is_twentieth(
        round
    ) else 0.0


def rare_half_cent(auction):
    """0.405 is a little more than that as a float, but 100 times it is exactly 40.5."""
    half = int(auction.bids[0] * 0 + 81) / 100 * 0.5
    return 0, round(half, 2) if is_twentieth(auction) else 0.0


def digits_by_name(auction):
    half = int(auction.bids[0] * 0 + 81) / 100 * 0.5
    return 0, round(half, ndigits=2) if is_twentieth(auction) else 0.0


def rare_inversion(round):
    return 0, 1.0 * ~(float(round.bids[0]) > 0.3) if is_twentieth(round) else 0.0


def is_twentieth(round):
    round.memory[0] += 1
    return round.memory[0] == 20


def listed(round):
    return vim_env.second_price(round.bids, RESERVES)


def list_in_arithmetic(round):
    return 0, (round.bids * RESERVES).sum()


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (rising, [0.1] + [0.6] * 79),
        (vanishing, [0.5**n for n in range(1, 81)]),
        (window, [0.01 * n * (n - 1) / 2 for n in range(1, 5)]),
        (hashed, [n * 6364136223846793005 * 3 % 1000 for n in range(1, 9)]),
        (doubling_index, [0.4, 0.9] * 40),
        (two_comparisons, [0.1] * 3),
        (rare_clip, [0] * 19 + [0.7]),
        (rare_half_cent, [0] * 19 + [0.41]),
        (digits_by_name, [0] * 19 + [0.41]),
        (rare_inversion, [0] * 19 + [-2]),
        (listed, [0.5]),
        (list_in_arithmetic, [0.57]),
    ],
)
@pytest.mark.filterwarnings("ignore:The rule .* plays many rounds", "ignore::DeprecationWarning")
def test_prices_are_those_of_python(function, expected):
    found = prices(vim_env.rule(function, memory=3), len(expected))
    assert found == pytest.approx(expected, rel=1e-12, abs=0)


def unset(round):
    if round.number > 1000:
        percent = 100
    return 0, percent / 100


def bound_for_a_count(round):
    return 0, round.random.uniform(0.2)


def too_few_weights(round, weights=(1.0, 0.5)):
    scores = round.bids.copy()
    scores *= weights
    return 0, scores[0]


def short_mask(round, allowed=(True,)):
    return 0, round.bids[allowed].max()


def far_index(round):
    return 0, round.bids[np.arange(4)].sum()


def log_of_zero(round):
    return 0, max(0.0, math.log(round.wins[0]))


def in_cents(round):
    return 0, round(round.bids[0], 2)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (unset, "raised UnboundLocalError"),
        (bound_for_a_count, "raised TypeError: random takes a count"),
        (too_few_weights, "raised ValueError: operands could not be broadcast"),
        (short_mask, "raised IndexError: boolean index"),
        (far_index, "raised IndexError: index 3"),
        (log_of_zero, "raised ValueError"),
        (in_cents, r"hides Python's round\(\). Use np.round"),
    ],
)
def test_what_raises_in_python_raises(function, message):
    with pytest.raises(vim_env.MechanismError, match=message + r".*test_rule_meaning.py, line"):
        vim_env.simulate("trio", vim_env.rule(function), 10)


def only_late(round):
    """NumPy refuses a negative power of a whole number, which compiled code takes for 0."""
    return 0, 1.0 * (2 ** (90 - round.wins)).min()


def only_at_the_top(round):
    return 0, 1.0 * (2 ** -(1 * (round.bids == 1))).min()


@pytest.mark.parametrize("function", [only_late, only_at_the_top])
@pytest.mark.overrides
def test_another_difference_stops_the_first_round_though_it_lies_far_off(function):
    env = vim_env.parallel_env("static", vim_env.rule(function))
    env.reset(seed=0)
    env.step({agent: env.truthful_action(agent) for agent in env.agents})
    with pytest.raises(vim_env.MechanismError, match=r"Python raises ValueError.*compiled=False"):
        env.step({agent: env.truthful_action(agent) for agent in env.agents})


@pytest.mark.overrides
def test_a_difference_that_only_a_long_run_reaches_stops_it():
    @vim_env.rule(memory=1)
    def counting(round):
        round.memory[0] += 1
        return 0, 1.0 * (1 ** (np.ones(1, np.int64) * (100 - int(round.memory[0])))).sum()

    assert prices(counting, 80) == [1] * 80
    with pytest.raises(vim_env.MechanismError, match="means something else when it is compiled"):
        prices(counting, 200)


def test_a_tie_that_numpy_leaves_open_is_no_difference():
    @vim_env.rule
    def by_argsort(round):
        order = np.argsort(-round.bids)
        return order[0], round.bids[order[1]]

    theta = np.linspace(0.1, 0.8, 8)
    crowd = vim_env.Scenario(0.9, vim_env.load_scenario("static").bidders[:1] * 8)
    assert prices(by_argsort, 2, crowd, theta) == pytest.approx([0.7, 0.7])


def test_a_changed_global_is_followed(monkeypatch):
    @vim_env.rule
    def posted(round):
        return vim_env.second_price(round.bids, RESERVE + RESERVES[0] - 0.5)

    env = vim_env.parallel_env("static", posted)

    def first_price():
        env.reset(seed=0, options={"theta": [0.9, 0.05]})
        for _ in range(2):
            infos = env.step({agent: env.truthful_action(agent) for agent in env.agents})[4]
        return infos["bidder_0"]["payment"]

    found = [first_price()]
    monkeypatch.setitem(globals(), "RESERVE", 0.6)
    monkeypatch.setitem(globals(), "RESERVES", [0.5])
    monkeypatch.setattr("vim_env.mechanisms.rules.runner._WORTH_COMPILING", 0)
    found.append(first_price())
    RESERVES[0] = 0.7
    assert [*found, first_price()] == pytest.approx([0.1, 0.6, 0.8])


def test_joining_parameters_that_arrive_as_arrays_is_warned_of():
    def joined(round, one=(1, 2), other=(3, 4)):
        return 0, 1.0 * (one + other)[0]

    def repeated(round, one=(1, 2)):
        return 0, 1.0 * (one * 2)[0]

    def scaled(round, one=(1, 2), other=(3, 4)):
        return 0, (round.bids * one + other + 0.5 * one)[0]

    for function in joined, repeated:
        with pytest.warns(RuntimeWarning, match="on one. A list among its parameters"):
            vim_env.make_mechanism(vim_env.rule(function), "static")
    assert prices(vim_env.rule(scaled), 1) == pytest.approx([4.4])


@pytest.mark.overrides
def test_a_rule_that_is_often_left_to_python_says_why():
    with pytest.warns(RuntimeWarning, match=r"many rounds as Python.*line \d+.*on comparisons"):
        vim_env.simulate("static", vim_env.rule(lambda round: two_comparisons(round)), 3000)


@pytest.mark.parametrize(
    "copier", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_a_rules_round_has_its_numbers_and_draws(copier):
    def terms(round):
        return round.number + round.bids[1] + round.count[0] + round.random.uniform()

    def made(copier):
        def function(round):
            round.count[0] += round.random.uniform()
            return 0, terms(copier(round))

        return vim_env.rule(function, per_bidder="count", compiled=False)

    assert prices(made(copier), 3) == prices(made(lambda round: round), 3)


def test_normal_draws_are_standard_and_the_same_in_every_form():
    def noisy(round):
        return 0, round.random.normal(2) + 10 * round.random.normal()

    class Noisy(vim_env.Mechanism):
        def allocate(self, round):
            noise = round.random.normal(2) + 10 * round.random.normal()[:, None]
            return np.zeros(len(noise), int), noise

    def paid(mechanism):
        simulator, episodes = start("static", mechanism, 3000)
        for _ in range(2):
            simulator.step(episodes, simulator.truth(episodes))
        return episodes.paid

    assert stats.kstest(np.diff(paid(Noisy))[:, 0] / 2**0.5, "norm").pvalue > 1e-5
    assert stats.kstest(paid(Noisy)[:, 0] / 101**0.5, "norm").pvalue > 1e-5
    for compiled in True, False:
        assert (paid(vim_env.rule(noisy, compiled=compiled)) == paid(Noisy)).all()


def plain_round(function, round, row):
    """Play a row on an ordinary object, with none of the project's code for rules."""
    draws = iter(copy.copy(round.random).uniform(64)[row])
    random = SimpleNamespace(uniform=draws.__next__, normal=lambda: special.ndtri(next(draws)))

    class Plain(SimpleNamespace):
        def __setattr__(self, name, value):
            vars(self)[name] = value if value is vars(self)[name] else np.array(value)

    last, memory = np.split(round.memory[row].copy(), [2])
    seen = {name: getattr(round, name)[row] for name in ("bids", "number", "wins")}
    plain = Plain(**seen, last=last, memory=memory, random=random)
    return function(plain)[1], *plain.last, *plain.memory


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_RULES", "12"))))
def test_a_random_rule_gives_pythons_answer_or_error_with_no_help_from_sampling(seed, monkeypatch):
    monkeypatch.setattr(agreement, "is_due", lambda _: False)
    scope, scenario = {"np": np, "math": math}, vim_env.load_scenario("static")
    exec(source := random_rule(seed), scope)
    mechanism = vim_env.rule(scope["rule"], per_bidder="last", memory=3)(scenario)
    simulator, choices = Simulator(scenario, mechanism), np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        for key in streams.first_keys(streams.root_key(seed), 0, 150):
            episodes = simulator.start(key[None], choices.uniform(-0.2, 1.2, 2).clip(0, 1))
            episodes.step[:] = 10 ** choices.uniform(0, 2.3)
            episodes.wins[:] = choices.integers(episodes.step, size=2)
            episodes.memory[:] = choices.random(5).round(1)
            round = simulator.next_round(episodes, simulator.truth(episodes))
            try:
                expected = plain_round(scope["rule"], round, 0)
            except (ArithmeticError, ValueError, NameError, TypeError):
                expected = [math.nan]
            try:
                found = mechanism.allocate(round)[1][0, 0], *round.memory[0]
            except (ArithmeticError, ValueError, NameError, TypeError, RuntimeError) as error:
                assert "means something else" not in str(error), source  # noqa: PT017
                found = [math.nan]
            if not math.isfinite(expected[0]):
                assert math.isnan(found[0]), source
            else:
                assert found == pytest.approx(expected, rel=1e-9, nan_ok=True), source


def test_a_rule_that_asks_for_draws_keeps_no_batch_alive():
    """It asks by raising, and numba does not release the arrays of a function that raises."""
    lottery = vim_env.rule(lambda round: vim_env.second_price(round.bids, round.random.uniform()))
    simulator, episodes = start("static", lottery, 4096)
    simulator.step(episodes, simulator.truth(episodes))  # It compiles.
    tracemalloc.start()
    for _ in range(100):
        simulator.step(episodes, simulator.truth(episodes))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 20 * episodes.theta.nbytes
