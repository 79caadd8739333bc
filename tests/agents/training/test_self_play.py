import json
import shutil
from types import SimpleNamespace

import pytest

import vim_agents
import vim_env
from tests.browser import seen_in_a_browser
from tests.helpers import SCENARIOS, TINY
from vim_agents.training.equilibrium import judged
from vim_agents.training.results import BidderFigures, Training
from vim_env.probability.intervals import Estimate


@pytest.mark.slow
def test_two_bidders_at_first_price_end_near_the_equilibrium_and_the_page_says_so(tmp_path):
    """Each bids half its value, which leaves it 1/6 and the seller 1/3."""
    market, folder = (
        shutil.copy(SCENARIOS / "sealed2.toml", tmp_path / "a&amp;.toml"),
        tmp_path / "run",
    )
    result = vim_agents.train(
        market, "first-price", out=folder, steps=300_000, learners="shared", budget=10**7
    )
    assert result.revenue.mean == pytest.approx(1 / 3, rel=0.04)
    assert result.near_equilibrium is not False
    assert result.nash_conv.mean < 0.05 / 3
    assert json.loads((folder / "training.json").read_text()) == result.to_dict()
    (simulated,) = vim_env.simulate(market, "first-price", against=folder).mechanisms
    assert simulated.revenue.mean == pytest.approx(result.revenue.mean, rel=0.01)

    page = seen_in_a_browser(folder / "training.html", tmp_path)
    assert page["title"].endswith("a&amp;.toml")
    assert (page["scripts"], page["overflow"], len(page["pictures"])) == (0, False, 2)
    assert min(page["pictures"]) > 1000
    assert result.note in page["text"]


@pytest.mark.slow
def test_bids_that_seldom_win_do_not_drift_to_nothing(tmp_path, without_ppo):
    """At all-pay each bids half the square of its value, and the seller again gets 1/3."""

    @vim_env.rule
    def all_pay(round):
        return vim_env.highest(round.bids), round.bids.copy()

    market = SCENARIOS / "sealed2.toml"
    result = vim_agents.train(
        market, all_pay, out=tmp_path, steps=500_000, learners="shared", budget=TINY
    )
    assert result.revenue.mean == pytest.approx(1 / 3, rel=0.08)


@pytest.mark.slow
def test_bidders_who_have_hardly_learned_are_called_no_equilibrium(tmp_path, command, without_ppo):
    words = "train", SCENARIOS / "sealed2.toml", "--mechanism", "first-price", "--out", tmp_path
    status, said, _ = command(*words, "--steps", 1, "--learners", "separate", "--budget", TINY)
    assert status == 0
    assert "This is no equilibrium" in said
    assert len(json.loads((tmp_path / "training.json").read_text())["curve"]) >= 50


@pytest.mark.parametrize(
    ("gain", "doubts", "near", "words"),
    [
        (Estimate(0.06, 0.04, 0.08), [], False, "This is no equilibrium"),
        (Estimate(0.04, 0.02, 0.06), [], None, "reaches past 5%"),
        (Estimate(0.0, 0.0, 0.01), ["PPO found nothing"], None, "because PPO found nothing."),
        (Estimate(0.01, 0.0, 0.02), [], True, "add up to 1% of their utility"),
    ],
)
def test_only_a_sound_search_shows_an_equilibrium(gain, doubts, near, words):
    half = Estimate(0.5, 0.5, 0.5)
    bidders = [BidderFigures(seat, True, half, half, half) for seat in range(2)]
    training = Training(2, "scenario", "mechanism", "shared", 1, 0, bidders, half, half, [])
    audit = SimpleNamespace(nash_conv=gain, tolerance=0.0, bidders=[SimpleNamespace(doubts=doubts)])
    result = judged(training, audit)
    assert (result.near_equilibrium, result.nash_conv_share) == (near, gain.mean)
    assert words in result.note
