import numpy as np
import pytest
from scipy import stats

import vim_env
from tests.brute_force import JointBandit
from tests.helpers import EXPECTED, INDEXABLE, SCENARIOS, variant
from vim_env.model.files.loading import parse_scenario


@pytest.mark.parametrize("case", EXPECTED["solve"], ids=lambda case: case["scenario"])
def test_reference_cases(case):
    found = vim_env.solve(case["scenario"].removesuffix(".toml"), case["theta"]).to_dict()
    for key in ("virtual_surplus", "first_winner", "first_price"):
        assert found[key] == pytest.approx(case[key], abs=1e-6)
    for ours, theirs in zip(found["bidders"], case["bidders"], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "limit"), [("duel", 1e-8), ("trio", 1e-8), ("market", 1e-8), ("keywords", 0.01)]
)
def test_error_bounds_are_small_also_just_above_the_reserve(name, limit):
    scenario = vim_env.load_scenario(name)
    for shares in ([0.9, 0.8, 0.7], [0.5 + 1e-9, 1.0, 1.0], [0.50001, 0.50002, 0.51]):
        theta = scenario.high * shares[: len(scenario.bidders)]
        assert 0 < vim_env.solve(scenario, theta).error_bound < limit
    assert vim_env.make_mechanism("virtual-index", scenario).error_bound < limit


@pytest.mark.parametrize("discount", [0.01, 0.9, 0.999])
@pytest.mark.parametrize(
    ("theta", "winner", "price"),
    [
        ([0.8], 0, 0.5),
        ([0.7, 0.7], 0, 0.7),
        ([0.0, 1.0], 1, 0.5),
        ([1.0, 1.0], 0, 1.0),
        ([0.5, 0.3], None, 0.0),
        (np.linspace(0, 1, 100).tolist(), 99, 98 / 99),
    ],
    ids=["alone", "tie", "both ends", "tie at the top", "under the reserve", "a hundred"],
)
def test_constant_values_reduce_to_myersons_auction(discount, theta, winner, price):
    solution = vim_env.solve(variant("static", discount=discount, count=len(theta)), theta)
    assert solution.first_winner == winner
    due = [price / (1 - discount) * (i == winner) for i in range(len(theta))]
    assert [row.expected_payment for row in solution.bidders] == pytest.approx(due, abs=1e-8)


def test_a_prior_above_zero_has_no_reserve_and_charges_its_lower_end():
    bidder = vim_env.Bidder(stats.uniform(2, 1), vim_env.Chain([[1.0]]), 1.0)
    (row,) = vim_env.solve(vim_env.Scenario(0.9, [bidder]), [2.5]).bidders
    assert (row.expected_payment, row.utility) == pytest.approx((20, 5))


def test_depth_zero_is_a_constant_value():
    (row, _) = vim_env.solve(variant("duel", depth=0), [0.9, 0.7]).bidders
    assert row.expected_payment == pytest.approx(0.25 * 0.7 / 0.1)


def test_a_curve_of_ones_own():
    """With A = e^θ and a uniform prior, α = θ: every type above 0 wins alone, and pays A(0)."""
    curve = vim_env.Curve(np.exp, np.exp)
    bidder = vim_env.Bidder(stats.uniform(0, 1), vim_env.Chain([[1.0]]), 1.0, curve=curve)
    (row,) = vim_env.solve(vim_env.Scenario(0.5, [bidder]), [0.6]).bidders
    assert row.expected_payment == pytest.approx(2.0, abs=1e-8)


def test_tied_learners_share_the_surplus_in_the_first_ones_favour():
    scenario = variant("duel", depth=2)
    solution, joint = (
        vim_env.solve(scenario, [0.8, 0.8]),
        JointBandit(scenario, [0.8] * 2, [0.8] * 2),
    )
    first, second = (row.expected_value for row in solution.bidders)
    assert first > second
    assert (first + second) * 0.6 / 0.8 == pytest.approx(joint.solve()[0][0])


def test_a_hundred_learners_pay_no_more_than_their_value():
    theta = np.random.default_rng(0).random(100)
    solution = vim_env.solve(variant("duel", count=100), theta)
    virtual = [
        row.expected_value * (2 - 1 / t) for row, t in zip(solution.bidders, theta, strict=True)
    ]
    assert sum(virtual) == pytest.approx(solution.virtual_surplus)
    assert min(row.utility for row in solution.bidders) >= 0
    assert solution.first_winner == theta.argmax()


def test_dynamic_pivot_leaves_each_bidder_its_contribution():
    scenario, theta = vim_env.load_scenario("trio"), [0.83, 1.1, 1.55]
    joint = JointBandit(scenario, scenario.high, theta)  # At the top of the range, α = 1 and β = 0.
    due = [joint.solve()[0][0] - joint.solve(without=i)[0][0] for i in range(3)]
    rows = vim_env.solve(scenario, theta, "dynamic-pivot").bidders
    assert [row.utility for row in rows] == pytest.approx(due)
    assert [row.entry_fee for row in rows] == [0, 0, 0]


@pytest.mark.slow
def test_many_impressions_a_round_with_merged_outcomes_stay_exact_and_truthful():
    text = """
        discount = 0.9
        [[bidders]]
        count = 2
        model = "sponsored_search"
        prior = { kind = "uniform", high = 1.0 }
        click_prior = [2, 10000]
        purchase_prior = [1, 9]
        impressions_per_round = 400
        depth = 2
    """
    scenario, theta = parse_scenario(text, "rare clicks"), [0.9, 0.85]
    assert scenario.bidders[0].chain.size < 50
    joint, solution = JointBandit(scenario, theta, theta), vim_env.solve(scenario, theta)
    assert solution.virtual_surplus == pytest.approx(joint.solve()[0][0], abs=1e-10)
    assert solution.first_price == pytest.approx(joint.prices(0)[0], abs=1e-10)
    assert vim_env.check(scenario, theta=theta).verdict == "no-violation-found"


@pytest.mark.parametrize(
    ("theta", "message"),
    [
        ([0.5], "each of 2 bidders"),
        ([0.5, 1.2], "bidder 1 is 1.2"),
        ([np.nan, 0.5], "bidder 0 is nan"),
    ],
)
def test_wrong_types_are_named(theta, message):
    with pytest.raises(vim_env.InputError, match=message):
        vim_env.solve("duel", theta)


@pytest.mark.parametrize(
    ("scenario", "theta", "surplus", "fees", "values", "payments"),
    [
        (
            "handicap",
            [0.83, 0.61],
            11.86875,
            [2.334375, 0.134375],
            [11.353125, 2.628125],
            [9.01875, 2.49375],
        ),
        (
            SCENARIOS / "moods.toml",
            [0.83, 0.72],
            6.450968,
            [2.008309, 0.853372],
            [6.223783, 2.457713],
            [4.898299, 2.082228],
        ),
    ],
    ids=["handicap", "moods"],
)
def test_values_that_move_in_every_round(scenario, theta, surplus, fees, values, payments):
    found = vim_env.solve(scenario, theta)
    rows = [(row.entry_fee, row.expected_value, row.expected_payment) for row in found.bidders]
    assert np.transpose(rows) == pytest.approx(np.array([fees, values, payments]), abs=2e-5)
    assert found.virtual_surplus == pytest.approx(surplus, abs=2e-5)
    assert {found.first_winner, found.first_price, found.bidders[0].index} == {None}
    assert found.why_nobody_wins is None


def test_bidders_without_a_type_give_up_all_their_surplus():
    found, values = vim_env.solve("fresh"), (np.arange(16) + 0.5) / 16
    assert [row.utility for row in found.bidders] == [0, 0]
    revenue = sum(row.expected_payment for row in found.bidders)
    assert revenue == pytest.approx(np.maximum.outer(values, values).mean() / 0.1)


def test_types_are_given_for_just_the_bidders_who_have_one():
    bidders = [vim_env.load_scenario(name).bidders[0] for name in ("fresh", "handicap")]
    scenario = vim_env.Scenario(0.9, bidders)
    assert vim_env.solve(scenario, [0.7]) == vim_env.solve(scenario, [0, 0.7])
    for theta, words in (None, "theta is missing"), ([0.2, 0.7], "that bidder has no type"):
        with pytest.raises(vim_env.InputError, match=words):
            vim_env.solve(scenario, theta)


@pytest.mark.parametrize("name", INDEXABLE)
def test_virtual_index_is_individually_rational_and_prints_no_dust(name):
    scenario = vim_env.load_scenario(name)
    shares = np.random.default_rng(0).random((12, len(scenario.bidders)))
    for theta in scenario.low, scenario.high, *scenario.types_at(shares**0.5):
        for row in vim_env.solve(scenario, theta).bidders:
            assert row.utility >= 0
            money = np.abs([row.entry_fee, row.expected_value, row.expected_payment, row.utility])
            assert ((money == 0) | (money > 1e-15)).all()


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ("static", "bidder 1 has type 0.3, and needs one above 0.5."),
        (SCENARIOS / "moods.toml", "bidder 0 has type 0.2, and needs one above 0.5;"),
        (variant("duel", depth="2\ncost = 3"), "bidder 0 expects no value above its costs"),
    ],
    ids=["static", "moods", "costly"],
)
def test_it_says_why_nobody_wins(scenario, words):
    assert words in vim_env.solve(scenario, [0.2, 0.3]).why_nobody_wins


def test_a_curve_that_turns_flat():
    """With A = min(θ, 0.6), s leaps from 0.2 to 0.6 at the kink. To beat 0.4 then costs 0.6."""
    capped = vim_env.Curve(lambda x: np.minimum(x, 0.6), lambda x: 1.0 * (x < 0.6))
    plain = vim_env.load_scenario("static").bidders[0]
    scenario = vim_env.Scenario(
        0.9, [vim_env.Bidder(plain.prior, plain.chain, 1, curve=capped), plain]
    )
    assert vim_env.solve(scenario, [0.9, 0.7]).bidders[0].expected_payment == pytest.approx(6.0)
