"""The lines of an audit's summary, from results whose figures are set by the test."""

import dataclasses

import pytest

import vim_agents
from tests.helpers import ROOT
from vim_agents.auditing.bidder_results import AdversaryResult
from vim_env.probability.intervals import Estimate


@pytest.fixture(scope="module")
def violation():
    return vim_agents.load_audit(ROOT / "tests" / "data" / "formats" / "audit_v4")


def summary_with(audit, **changes):
    bidder = dataclasses.replace(audit.bidders[0], **changes)
    return dataclasses.replace(audit, bidders=[bidder]).summary()


def test_a_violation_leads_with_the_gain_and_the_sellers_loss_and_ends_with_the_example(violation):
    averages, example = violation.summary().split("\n\n")
    headline, gain, _, seller, *_ = averages.splitlines()
    assert headline == "violation: first-price on static."
    assert gain.startswith("Bidder 0 gains")
    assert "the seller's revenue falls by" in seller
    assert example.startswith("As an example, suppose")
    assert "above is the average over all values" in example


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        ((0.2, 0.1, 0.3), "falls by 0.2 per episode"),
        ((-0.2, -0.3, -0.1), "rises by 0.2 per episode"),
        ((-0.001, -0.005, 0.004), "changes by less than 0.005 per episode"),
        ((0.0, 0.0, 0.0), "does not change"),
    ],
)
def test_revenue_is_said_to_rise_or_fall_only_if_that_is_sure(violation, lost, words):
    assert f"the seller's revenue {words}" in summary_with(violation, revenue_lost=Estimate(*lost))


@pytest.mark.parametrize(
    ("interval", "words"),
    [
        ((0.2, 0.1, 0.3), "gains 0.2 per episode (confidence interval: 0.1 to 0.3)."),
        ((-0.2, -0.3, -0.15), "loses 0.2 per episode (confidence interval: 0.15 to 0.3)."),
    ],
)
def test_a_users_own_adversary_gets_a_line(violation, interval, words):
    own = AdversaryResult("shading", *interval, 1000, 1000, False, [])
    summary = summary_with(violation, adversaries=[*violation.bidders[0].adversaries, own])
    assert f"Your own strategy {words}" in summary
    assert summary.count("Your own strategy") == 1
    both = [*violation.bidders[0].adversaries, own, dataclasses.replace(own, kind="given")]
    assert f'Your own strategy "shading" {words}' in summary_with(violation, adversaries=both)


@pytest.mark.parametrize(("error", "is_told"), [(0.0, True), (2.0, False)])
def test_a_better_exact_lie_is_told_only_if_its_error_cannot_explain_it(violation, error, is_told):
    summary = summary_with(violation, exact_gain=5.0, exact_gain_error=error)
    assert ("An exact calculation finds one that gains 5 per episode" in summary) == is_told


def test_an_older_audit_keeps_the_sentence_that_it_was_saved_with():
    older = vim_agents.load_audit(ROOT / "tests" / "data" / "formats" / "audit_v3")
    assert older.bidders[0].explanation.sentence in older.summary()
