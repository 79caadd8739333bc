"""The gallery's mechanisms and the benchmark's auctions, against closed forms."""

import itertools

import numpy as np
import pytest

import vim_env
from tests.helpers import ROOT, assert_mean, start
from vim_env.auction.simulator import Reports

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # Every rule must compile.

GALLERY = ROOT / "scripts" / "examples" / "gallery"
AUCTIONS = ROOT / "scripts" / "benchmarks" / "auctions.py"
VALUES = (np.arange(16) + 0.5) / 16  # Those of `fresh`.


def bills(mechanism, bids, scenario="static"):
    """Return each round's winner and payments, where the bids are the reported types."""
    simulator, episodes = start(scenario, str(mechanism), 1)
    simulator.step(episodes, simulator.truth(episodes))
    rounds = []
    for each in bids:
        simulator.step(
            episodes, Reports(np.array([each], float), simulator.truth(episodes).experience)
        )
        rounds.append([episodes.winner[0], *episodes.paid[0]])
    return np.array(rounds)


def totals(rule, scenario, count=4000, theta=None, lie=None):
    """Return the discounted utilities and payments of 100 rounds. `lie` edits the reports."""
    simulator, episodes = start(scenario, str(GALLERY / rule), count, theta)
    simulator.step(episodes, simulator.truth(episodes))
    utility = paid = 0
    for played in range(100):
        reports = simulator.truth(episodes)
        if lie:
            lie(reports, played)
        utility += 0.9**played * simulator.step(episodes, reports).rewards
        paid += 0.9**played * episodes.paid
    return utility, paid


@pytest.mark.parametrize(
    ("mechanism", "bids", "expected"),
    [
        (
            GALLERY / "reserves.py:ratchet",
            [[0.9, 0.2], [0.8, 0.2], [0.7, 0.2]],
            [[0, 0.2, 0], [0, 0.72, 0], [-1, 0, 0]],
        ),
        (
            GALLERY / "reserves.py:rival_reserve",
            [[0.1, 0.9], [0.6, 0.5]],
            [[1, 0, 0.25], [-1, 0, 0]],
        ),
        (
            GALLERY / "reserves.py:rival_reserve(eager=True)",
            [[0.1, 0.9], [0.6, 0.5]],
            [[1, 0, 0.25], [1, 0, 0.3]],
        ),
        (
            GALLERY / "reserves.py:soft_floor",
            [[0.4, 0.2], [0.9, 0.2], [0.7, 0.9]],
            [[0, 0.4, 0], [0, 0.5, 0], [1, 0, 0.7]],
        ),
        (GALLERY / "budgets.py:pacing", [[0.9, 0.6], [0.9, 0.7]], [[0, 0.6, 0], [1, 0, 0.6]]),
        (f"{AUCTIONS}:WinBack3", [[0, 0]] * 3 + [[0.3, 0]], [[-1, 0, 0]] * 3 + [[0, 0.1, 0]]),
        (f"{AUCTIONS}:WinBack3", [[0, 0]] * 2 + [[0.3, 0]] * 2, [[-1, 0, 0]] * 4),
        (f"{AUCTIONS}:WelcomeBack", [[0, 1]] * 3 + [[0.1, 1]], [[1, 0, 0]] * 3 + [[1, -0.5, 0.1]]),
        (f"{AUCTIONS}:VolumeRebate", [[1, 0]] * 6, [[0, 0, 0]] * 4 + [[0, -1.5, 0], [0, 0, 0]]),
        (f"{AUCTIONS}:BuyNow", [[1, 0.6]] * 5, [[0, 0.95, 0]] * 4 + [[0, 0.3, 0]]),
        (f"{AUCTIONS}:ExploreThenCommit", [[1, 0]] * 6, [[0, 0, 0]] * 5 + [[0, 0.8, 0]]),
        (f"{AUCTIONS}:Coupon", [[0.62, 0.3], [0.64, 0.3]], [[0, 0.2, 0], [0, 0.3, 0]]),
    ],
    ids=lambda value: str(value).rpartition(":")[2] if ":" in str(value) else "",
)
def test_a_few_rounds_worked_by_hand(mechanism, bids, expected):
    assert bills(mechanism, bids) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("name", ["Lottery", "SecretDraw"])
def test_a_lottery_is_won_with_half_the_bid(name):
    simulator, episodes = start("static", f"{AUCTIONS}:{name}", 4000, [0.8, 0.4])
    rewards = [simulator.step(episodes, simulator.truth(episodes)).rewards for _ in range(3)]
    assert_mean(rewards[1] + rewards[2], 2 * np.array([0.8, 0.4]) ** 2 / 4)


def test_the_bank_account_leaves_the_buyer_its_static_surplus_and_earns_more():
    utility, paid = totals("budgets.py:bank_account", GALLERY / "one_buyer.toml")
    assert_mean(utility, 10 / 8, slack=1e-4)
    assert paid.mean() > 1.1 * 10 / 4  # The best posted price earns 1/4 a round.


def test_the_handicap_auction_is_the_virtual_index_mechanism():
    ours = totals("transfers.py:handicap", "handicap", count=200)[1]
    simulator, episodes = start("handicap", "virtual-index", 200)
    simulator.step(episodes, simulator.truth(episodes))
    theirs = 0
    for played in range(100):
        simulator.step(episodes, simulator.truth(episodes))
        theirs += 0.9**played * episodes.paid
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_expected_externality_is_truthful_only_on_average_over_the_rival():
    rule = GALLERY / "transfers.py:expected_externality"
    table = bills(rule, list(itertools.product(VALUES, VALUES))).reshape(16, 16, 3)
    assert table[..., 1] == pytest.approx(-table[..., 2])
    utility = VALUES[:, None, None] * (table[..., 0] == 0) - table[..., 1]  # value, bid, rival
    assert utility.mean(axis=2).argmax(axis=1).tolist() == list(range(16))
    assert utility[15, :, 3].argmax() == 3


def test_a_paced_bidder_gains_by_overbidding():
    def overbid(reports, played):
        reports.experience[:, 0] = np.minimum(reports.experience[:, 0] + 1, 15)

    honest, lying = (totals("budgets.py:pacing", "fresh", lie=lie)[0] for lie in (None, overbid))
    gains = (lying - honest)[:, 0]
    assert gains.mean() > 5 * gains.std() / np.sqrt(len(gains))


def test_exploring_is_free_and_takes_turns():
    rounds = bills(GALLERY / "clicks.py:explore_then_commit", [[4, 0]] * 7, GALLERY / "clicks.toml")
    assert rounds[:, 0].tolist() == [0, 1, 0, 1, 0, 1, 0]
    assert not rounds[:, 1:].any()


@pytest.mark.parametrize(
    ("rule", "scenario", "theta", "verdict"),
    [
        ("reserves.py:rival_reserve", "static", [0.8, 0.6], "no-violation-found"),
        ("budgets.py:bank_account", GALLERY / "one_buyer.toml", None, "no-violation-found"),
        ("clicks.py:explore_then_commit", GALLERY / "clicks.toml", [3, 2], "no-violation-found"),
        ("clicks.py:ucb", GALLERY / "clicks.toml", [3, 2], "violation"),
    ],
)
def test_the_exact_check_bears_out_the_claim(rule, scenario, theta, verdict):
    assert vim_env.check(scenario, str(GALLERY / rule), theta, bidder=0).verdict == verdict
