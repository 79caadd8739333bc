"""`check` finds flaws that lie off any grid. The gains are closed forms."""

import itertools

import pytest

import vim_env
from tests import slips
from tests.slips import fixed_values

pytestmark = pytest.mark.slow


def test_a_tie_with_the_best_rival_brings_the_third_price():
    market = fixed_values(3)
    result = vim_env.check(market, slips.next_distinct_bid, [0.9, 0.613, 0.2], bidder=0)
    assert result.verdict == "violation"
    assert result.bidders[0].gain == pytest.approx(0.613 - 0.2)
    (mean,) = vim_env.check(market, slips.next_distinct_bid, bidder=0).bidders
    assert mean.gain == pytest.approx(1 / 6, abs=4 * mean.gain_error + 0.002)


def test_a_cent_under_the_floor_is_found():
    market = fixed_values(2, '{ kind = "uniform", high = 20.0 }')
    result = vim_env.check(market, slips.lenient_floor, [10, 2], bidder=0)
    assert result.verdict == "violation"
    assert result.bidders[0].gain == pytest.approx(0.01, rel=1e-4)


def test_a_range_of_reports_is_found_where_no_allocation_changes():
    result = vim_env.check("duel", slips.RangeRefund, [0.2, 0.3], bidder=0)
    assert result.bidders[0].gain == pytest.approx(0.05 / (1 - 0.9), rel=1e-3)


def test_the_widest_gap_bounds_what_the_mechanism_was_not_asked():
    asked = set()

    class Listening(vim_env.Mechanism):
        def allocate(self, round):
            asked.update(round.theta[:, 0].tolist())
            return vim_env.second_price(round.bids)

    result = vim_env.check("static", Listening, [0.9, 0.5], bidder=0)
    reports = sorted(asked)
    assert (reports[0], reports[-1]) == (0, 1)
    widest = max(high - low for low, high in itertools.pairwise(reports))
    assert widest <= result.widest_gap < 0.02


@pytest.mark.parametrize(("mechanism", "gain"), [("gsp", 1 / 3), ("vcg", 1 / 6)])
def test_a_ring_takes_both_slots_for_nothing(mechanism, gain):
    """It saves the price of slot 1: the lower value, or half of it."""
    market = fixed_values(2, terms="rounds = 1\nslots = [1.0, 0.5]")
    (ring,) = vim_env.check(market, mechanism, coalition=[0, 1]).bidders
    assert ring.gain == pytest.approx(gain, abs=4 * ring.gain_error + 0.002)


def test_a_ring_saves_a_low_price_where_the_slots_are_equal():
    market = fixed_values(2, terms="rounds = 1\nslots = [1.0, 1.0]")
    (ring,) = vim_env.check(market, "gsp", [0.9, 0.08], coalition=[0, 1]).bidders
    assert ring.gain == pytest.approx(0.08, rel=1e-4)


@pytest.mark.parametrize("tolerance", [None, 0])
def test_a_lower_tolerance_keeps_the_evidence_of_single_types(tolerance):
    result = vim_env.check("static", slips.dearer_at_the_top, bidder=0, tolerance=tolerance)
    assert result.verdict == "violation"


@pytest.mark.parametrize(
    ("share", "verdict"), [("10%", "violation"), ("25%", "no-violation-found")]
)
def test_a_tolerance_may_be_a_share_of_the_truthful_utility(share, verdict):
    """Under GSP the gain is 1/48, and the utility 1/8."""
    assert vim_env.check("positions", "gsp", tolerance=share).verdict == verdict
