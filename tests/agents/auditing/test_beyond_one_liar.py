"""Rings, other profiles and single types, against closed forms on `static`."""

import re

import numpy as np
import pytest

import vim_agents
import vim_env
from tests.helpers import DATA, INDEXABLE, TINY, variant
from tests.slips import FeeInNoise, fixed_values
from vim_agents.testing import assert_individually_rational

pytestmark = pytest.mark.slow

SMALL = 8_000_000


def halved(seen):
    return (seen[:, 8:10] + 1) * [0.5, 1] - 1


def test_a_ring_takes_all_the_revenue_of_the_virtual_index(tmp_path):
    result = vim_agents.audit("static", budget=SMALL, coalition=[1, 0], out=tmp_path / "ring")
    (ring,) = result.bidders
    assert (result.verdict, ring.coalition, ring.worst_type) == ("violation", [0, 1], None)
    assert ring.best.gain > 0.9 * 5
    assert ring.best.low < 5
    assert ring.adversaries[0].gain > 0.5 * 5
    assert sum(ring.member_gains) == pytest.approx(ring.best.gain)
    assert ring.revenue_lost.mean == pytest.approx(25 / 6, rel=0.1)
    assert "makes no claim about coalitions" in result.summary()
    assert re.search("let bidder 1 report θ [^;]* before round 1", ring.explanation.smallest_lie)
    assert "--coalition 0,1" in result.command

    assert vim_agents.load_audit(tmp_path / "ring") == result
    assert vim_agents.replay(tmp_path / "ring", "virtual-index", TINY).verdict == "violation"
    with pytest.raises(vim_env.InputError, match=r"does not fit.*in the ring 0,1"):
        vim_agents.audit("static", adversaries=[ring.best.policy])


def test_a_ring_of_two_among_three():
    result = vim_agents.audit(
        variant("static", count=3), "second-price", SMALL, coalition=[0, 2], fail_fast=True
    )
    assert result.bidders[0].best.low < 10 / 12 < 1.1 * result.bidders[0].best.high


@pytest.mark.usefixtures("without_ppo")
def test_gains_are_over_each_bidders_own_play_in_the_profile():
    result = vim_agents.audit("static", "second-price", TINY, against={1: halved})
    truthful, shading = result.bidders
    assert not truthful.best.violation
    assert shading.best.gain == pytest.approx(10 / 24, rel=0.1)
    assert shading.baseline_utility == pytest.approx(10 / 8, rel=0.05)
    assert shading.truthful_utility == pytest.approx(10 / 6, rel=0.05)
    assert shading.exact_gain is None
    assert result.nash_conv.low < 10 / 24 < 1.05 * result.nash_conv.high
    assert "lower bound" in result.summary()


def test_a_training_folder_is_a_profile_and_is_saved_with_the_audit(command, tmp_path):
    folder, out = DATA / "formats" / "training_v1", tmp_path / "out"
    words = ["static", "--mechanism", "first-price", "--budget", TINY, "--against", folder]
    assert command("audit", *words, "--bidder", 1, "--fail-fast", "--out", out)[0] == 1
    again = vim_agents.replay(out, "first-price", TINY)
    assert (again.verdict, again.against) == ("violation", [0])


@pytest.mark.usefixtures("without_ppo")
def test_the_worst_type_of_first_price_is_the_highest():
    (bidder,) = vim_agents.audit("static", "first-price", TINY).bidders
    worst = bidder.worst_type
    assert worst.theta > 0.9
    assert 0.9 * 5 * worst.theta**2 < worst.high
    assert worst.low < 5 * worst.theta**2
    for theta, gain, utility in bidder.by_type:
        assert (gain, utility) == pytest.approx((5 * theta**2, 0), abs=0.5)


def test_a_type_that_loses_by_taking_part_is_a_warning_and_fails_the_helper():
    result = vim_agents.audit("static", "scaled-fee=2", TINY, fail_fast=True)
    weakest = result.bidders[0].weakest_type
    assert 0.5 < weakest.theta < 0.65
    assert weakest.utility < -2
    assert "would stay away" in result.summary()
    with pytest.raises(AssertionError, match=r"With type 0\.5.*not individually rational"):
        assert_individually_rational("static", "scaled-fee=2", TINY)


@pytest.mark.parametrize("scenario", INDEXABLE)
def test_the_virtual_index_is_individually_rational(scenario):
    assert assert_individually_rational(scenario, "virtual-index", TINY, bidder=0) is None


def test_noise_does_not_hide_a_type_that_loses():
    """Type 0 expects −1."""
    with pytest.raises(AssertionError, match=r"would stay away|cannot tell"):
        assert_individually_rational("static", FeeInNoise, bidder=0)


def test_a_types_utility_is_that_in_the_profile(without_ppo):
    """At an all-pay auction's equilibrium, type θ bids θ²/2 and earns as much."""

    @vim_env.rule
    def all_pay(round):
        return vim_env.highest(round.bids), 1.0 * round.bids

    def equilibrium(seen):
        return np.column_stack([((seen[:, 8] + 1) / 2) ** 2 - 1, seen[:, 9]])

    profile = dict.fromkeys(range(2), equilibrium)
    found = vim_agents.audit(
        fixed_values(2), all_pay, 6_000_000, bidder=0, against=profile, information="private"
    )
    theta, _, utility = np.array(found.bidders[0].by_type).T
    assert utility == pytest.approx(theta**2 / 2, abs=0.04)
    assert "stay away" not in found.summary()


def test_a_better_reply_is_told_beside_the_profile(without_ppo):
    """Against two rivals who bid 0.55 θ, the best bid is 2θ/3, up to their highest."""

    def timid(seen):
        return np.column_stack([0.55 * (seen[:, 8] + 1) - 1, seen[:, 9]])

    def bolder(seen):
        return np.column_stack([np.minimum((seen[:, 8] + 1) * 2 / 3, 1.1) - 1, seen[:, 9]])

    options = {"against": dict.fromkeys(range(3), timid), "adversaries": [bolder]}
    found = vim_agents.audit(
        fixed_values(3), "first-price", 20_000_000, bidder=0, information="private", **options
    )
    sentence = found.bidders[0].explanation.sentence
    assert re.search(
        r"Compared with its given policy, it typically bids about [\d.]+ higher", sentence
    )
    assert "too low" not in sentence
    assert "rival" not in found.bidders[0].explanation.smallest_lie
    assert "the seller's revenue rises" in found.summary()
