"""Each model's chain and values, against the process that it describes."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

import vim_env
from tests.model.scenario_texts import bidder, scenario_text
from vim_env.model.files.loading import parse_scenario
from vim_env.model.files.schema import validate
from vim_env.model.files.syntax import parse_toml

CLICK, PURCHASE = [2, 3], [1, 2]


def values(bidder, theta):
    return bidder.type_value(np.array(theta)) * bidder.slope + bidder.intercept


def after_wins(bidder, wins):
    law = np.eye(1, bidder.chain.size)[0]
    for _ in range(wins):
        law = law @ bidder.chain.transitions
    return law


def advertiser(shown, depth, click=CLICK, purchase=PURCHASE, **keys):
    return bidder(
        "sponsored_search",
        click_prior=click,
        purchase_prior=purchase,
        depth=depth,
        impressions_per_round=shown,
        **keys,
    )


@pytest.mark.parametrize(("shown", "depth"), [(1, 0), (1, 4), (5, 0), (2, 3), (4, 2)])
def test_sponsored_search_follows_bayes_rule(shown, depth):
    found = advertiser(shown, depth, cost=0.02, theta_power=2)
    states = [
        (wins, clicks, purchases)
        for wins in range(depth + 1)
        for clicks in range(shown * wins + 1)
        for purchases in range(clicks + 1)
    ]
    moves, expected = np.zeros((len(states), len(states))), []
    for at, (wins, clicks, purchases) in enumerate(states):
        click = CLICK[0] + clicks, CLICK[1] + shown * wins - clicks
        purchase = PURCHASE[0] + purchases, PURCHASE[1] + clicks - purchases
        rate = click[0] / sum(click) * purchase[0] / sum(purchase)
        expected.append(shown * (0.7**2 * rate - 0.02))
        moves[at, at] = wins == depth
        for new in range(shown + 1 if wins < depth else 0):
            first = states.index((wins + 1, clicks + new, purchases))
            bought = stats.betabinom.pmf(np.arange(new + 1), new, *purchase)
            moves[at, first : first + new + 1] = stats.betabinom.pmf(new, shown, *click) * bought
    assert found.chain.transitions.toarray() == pytest.approx(moves, abs=1e-12)
    assert values(found, 0.7) == pytest.approx(expected)
    assert found.chain.experience.tolist() == [purchases for *_, purchases in states]


@pytest.fixture(scope="module")
def rare_clicks():
    return advertiser(5000, 12, click=[4, 20000], purchase=[2, 30])


def test_merging_keeps_the_chain_small_and_the_public_moves_public(rare_clicks):
    chain = rare_clicks.chain
    assert chain.size < 10_000  # Unmerged, the last win alone has 1.8 billion states.
    to_public = chain.transitions @ np.eye(len(chain.private_counts))[chain.public]
    assert np.abs(to_public - to_public[chain.first_state[chain.public]]).max() < 1e-12


def test_merging_hardly_changes_what_is_learned(rare_clicks):
    exact = defaultdict(float)
    for clicks in range(150):
        bought = np.arange(clicks + 1)
        chance = stats.betabinom.pmf(clicks, 60000, 4, 20000)
        chance = chance * stats.betabinom.pmf(bought, clicks, 2, 30)
        final_value = 5000 * (4 + clicks) / 80004 * (2 + bought) / (32 + clicks)
        for power in (1, 2):
            exact[power] += chance @ final_value**power
    law = after_wins(rare_clicks, 12)
    assert exact[1] == pytest.approx(5000 * 4 / 20004 * 2 / 32)
    assert law @ rare_clicks.b == pytest.approx(exact[1], rel=0.005)
    assert law @ rare_clicks.b**2 == pytest.approx(exact[2], rel=0.02)


def test_markov_states_move_independently_given_the_public_one():
    public = [[0.6, 0.4], [0.3, 0.7]]
    private = [[[0.5, 0.5], [0.2, 0.8]], [[0.9, 0.1], [1.0, 0.0]]]
    keys = {"public_transitions": public, "private_transitions": private, "b": [[1, 2], [3, 4]]}
    times = bidder("markov", c=[0.1, 0.2], **keys)
    plus = bidder("markov", form="additive", theta_weight=[1, 3], theta_power=0.5, **keys)
    for rho, e, next_rho, next_e in itertools.product(range(2), repeat=4):
        chance = times.chain.transitions[2 * rho + e, 2 * next_rho + next_e]
        assert chance == pytest.approx(public[rho][next_rho] * private[rho][e][next_e])
    assert values(times, 0.5) == pytest.approx([0.4, 0.9, 1.3, 1.8])
    assert values(plus, 0.25) == pytest.approx([1.5, 2.5, 4.5, 5.5])


@pytest.mark.parametrize("coefficients", [[0.6], [0.5, 0.3], [0.2, 0.1, 0.3, 0.1, 0.2]])
def test_autoregressive_values_follow_the_recursion(coefficients):
    shocks, moves = [0.0, 0.2, 0.5], [[0.5, 0.3, 0.2], [0.1, 0.8, 0.1], [0.3, 0.3, 0.4]]
    found = bidder(
        "autoregressive", coefficients=coefficients, shocks=shocks, shock_transitions=moves, depth=3
    )
    for wins in range(4):
        expected, chances = [], []
        for history in itertools.product(range(3), repeat=wins):
            latest = [0.8] * len(coefficients)
            for shock in history:
                latest = [np.dot(coefficients, latest) + shocks[shock], *latest[:-1]]
            expected.append(latest[0])
            chances.append(math.prod(moves[a][b] for a, b in itertools.pairwise((0, *history))))
        level = found.chain.public == wins
        assert values(found, 0.8)[level] == pytest.approx(expected)
        assert after_wins(found, wins)[level] == pytest.approx(chances)
    assert after_wins(found, 5) == pytest.approx(after_wins(found, 3))


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("sponsored_search", {"click_prior": CLICK, "purchase_prior": PURCHASE, "depth": 7}),
        ("autoregressive", {"coefficients": [0.5], "shocks": [0, 1, 2], "depth": 4}),
        ("autoregressive", {"coefficients": [0.5], "shocks": [1], "depth": 4}),
        ("markov", {"private_transitions": [[[0.5, 0.5], [0, 1]]], "b": [[1, 2]]}),
    ],
)
def test_the_size_that_limits_are_checked_on_is_the_size_built(model, keys):
    spec = validate(parse_toml(scenario_text(model, **keys))).bidders[0]
    chain = spec.build().chain
    assert spec.checked_size() == (chain.size, chain.transitions.nnz)


def with_shock(shock):
    lines = ["discount = 0.9", "[[bidders]]", 'model = "autoregressive"', "coefficients = [0.5]"]
    lines += ['prior = { kind = "uniform", high = 1.0 }', "depth = 2", f"shock = {{ {shock} }}"]
    return parse_scenario("\n".join(lines), "shocks").bidders[0]


@pytest.mark.parametrize("mass", [1e-5, 1e-9])
def test_a_far_light_bin_keeps_its_part_of_the_mean(mass):
    far = 0.5 / mass
    edges, weights = [0.0, 1.0, far, far + 2], [1 - mass, 0.0, mass]
    bidder = with_shock(f'kind = "histogram", edges = {edges}, weights = {weights}')
    mean = (bidder.chain.transitions @ bidder.b)[0]
    assert mean == pytest.approx(0.5 * (1 - mass) + mass * (far + 1), rel=1e-5)


def test_a_shock_that_is_all_but_constant_is_named():
    with pytest.raises(vim_env.InputError, match=r"shock is all but constant.*shocks = \[0.2\]"):
        with_shock('kind = "normal", mean = 0.2, std = 1e-20, high = 1.0')
