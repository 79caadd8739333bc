"""`check` on mechanisms that remember, count or draw, and within an allowance of work."""

import numpy as np
import pytest

import vim_env
from tests.helpers import ROOT, variant
from vim_env.analysis.check.run import check_within

BENCHMARKS = ROOT / "scripts" / "benchmarks"
PAIR = BENCHMARKS / "scenarios" / "pair.toml"


def auction(name):
    return f"{BENCHMARKS / 'auctions.py'}:{name}"


def within(mechanism, scenario="static", steps=15e6):
    built = vim_env.make_mechanism(mechanism, scenario)
    return check_within(built, (0,), monitoring=False, tolerance=1e-6, seed=0, steps=steps)


class SecondPrice(vim_env.Mechanism):
    def allocate(self, round):
        winner, payments = vim_env.second_price(round.bids)
        return winner, payments - self.refund(round)

    def refund(self, round):
        return 0.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "gain", "utility"),
    [("WinBack3", 0.4249, 0.8332), ("BuyNow", 0.3634, 1.6637), ("LazyRivalReserve", 0, 1.2185)],
)
def test_gains_match_an_independent_dynamic_program(name, gain, utility):
    found = within(auction(name))
    assert found.gain == pytest.approx(gain, rel=0.02, abs=1e-12)
    assert found.truthful_utility == pytest.approx(utility, rel=0.01)


def test_a_lie_in_phases_is_told_in_phases():
    """Three rounds without a win lower the price from 0.5 to the rival's 0.2."""
    (found,) = vim_env.check("static", auction("WinBack3"), [0.6, 0.2], bidder=0).bidders
    assert found.gain == pytest.approx(0.9**3 * 4 - 1)
    assert "In rounds 1 to 3 it bids just under 0.05 in place of 0.6." in found.lie
    assert "That makes it lose when it could win, but pays off in later rounds." in found.lie
    assert found.lie.endswith("From round 4 on it tells the truth.")


@pytest.mark.slow
def test_a_ratchet_on_fresh_values():
    (found,) = vim_env.check("fresh", auction("Ratchet"), bidder=0).bidders
    assert (found.gain, found.truthful_utility) == pytest.approx((0.6695, 0.5814), abs=1e-4)
    assert (found.gain_error, found.worst_type, found.weakest_type) == (0, None, None)


@pytest.mark.slow
def test_billing_by_the_purchase_needs_monitoring():
    built = vim_env.make_mechanism("pay-per-action", PAIR)
    free, watched = (
        check_within(built, (0,), monitoring=on, tolerance=1e-6, seed=0, steps=15e6)
        for on in (False, True)
    )
    # The independent dynamic program works on grids, and is good to about 2%.
    assert free.gain == pytest.approx(0.277, abs=0.02 * 0.277 + 3 * free.gain_error)
    assert watched.gain < 1e-8


def test_the_truthful_rounds_before_a_lie_are_told_with_the_price_that_it_brings():
    class HalfPriceInRoundFour(SecondPrice):
        def refund(self, round):
            return 0.5 * vim_env.second_price(round.bids)[1] * (round.number == 4)[:, None]

    found = vim_env.check("static", HalfPriceInRoundFour, theta=[0.6, 0.7], bidder=0).bidders[0]
    assert found.gain == pytest.approx(0.9**3 * (0.6 - 0.35))
    assert "In rounds 1 to 3 it tells the truth, and loses. In round 4 it bids" in found.lie
    assert "would have lost, at a price of 0.35." in found.lie
    assert "ties" not in found.lie


def test_a_lie_that_ties_says_so():
    """Bidder 1 loses ties, so its smallest lie that loses round 1 is to match its rival."""

    @vim_env.rule(per_bidder="has_won")
    def free_first_win_in_round_two(round):
        winner, price = vim_env.second_price(round.bids)
        if winner >= 0:
            if round.number == 2 and not round.has_won[winner]:
                price = 0.0
            round.has_won[winner] = 1
        return winner, price

    (found,) = vim_env.check("static", free_first_win_in_round_two, [0.6, 0.7], bidder=1).bidders
    assert found.gain == pytest.approx(0.9 * 0.6 - (0.7 - 0.6))
    assert "exactly 0.6 in place of 0.7, which ties with a rival's bid." in found.lie


@pytest.mark.slow
def test_the_round_number_is_followed_where_only_a_lie_reads_it():
    class LateBonus(SecondPrice):
        memoryless = True

        def refund(self, round):
            low = round.bids < 0.1
            return low * (round.number == 60)[:, None] if low.any() else 0.0

    (found,) = vim_env.check("static", LateBonus, [0.9, 0.7], bidder=0).bidders
    assert found.gain == pytest.approx(0.9**59 * (1 - 0.2))
    assert "In round 60 it bids 0.09375 in place of 0.9. That avoids a win" in found.lie


def test_the_end_of_an_endless_count_makes_no_gain():
    """Each price is paid a round late with interest, so the last round would look free."""

    class PayLater(vim_env.Mechanism):
        memory_size = 3

        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            due = round.memory[:, :2] / self.scenario.discount
            round.memory[:, :2] = payments
            round.memory[:, 2] += 1
            return winner, due

    scenario = variant("static", discount=0.5)
    (found,) = vim_env.check(scenario, PayLater, [0.4, 0.7], bidder=0, tolerance=0).bidders
    assert max(found.gain, found.gain_from_any_state) < 1e-12


@pytest.mark.slow
def test_a_first_report_that_only_the_rounds_read_is_searched():
    class Loyalty(SecondPrice):
        def refund(self, round):
            return 0.01 * (abs(round.first_reports - 0.3) < 0.001)

    assert within(Loyalty).gain == pytest.approx(0.01 / 0.1, rel=0.01)


def test_a_flaw_at_one_even_point_fits_a_small_allowance():
    class Pinhole(SecondPrice):
        def refund(self, round):
            return (abs(round.bids - 0.6) < 1e-6) * 1.0

    found = within(Pinhole)
    assert found.worst_type.gain == pytest.approx(10, rel=0.02)
    assert found.gain > 9


class RunningSum(SecondPrice):
    memory_size = 2

    def refund(self, round):
        round.memory[:] += np.sqrt(round.bids)
        return 0.0


class DrawsOnHighBids(SecondPrice):
    def refund(self, round):
        high = round.bids > 0.99
        return high * round.random.uniform(2) if high.any() else 0.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanism", "reason"),
    [
        (RunningSum, "too many different situations"),
        (DrawsOnHighBids, "draws random numbers"),
        (auction("SecretDraw"), "draws random numbers"),
    ],
)
def test_what_cannot_be_exact_is_declined_with_its_cause(mechanism, reason):
    with pytest.raises(vim_env.InputError, match=f"{reason}.*vim-env audit"):
        vim_env.check("static", mechanism, [0.9, 0.7])
    assert within(mechanism) is None


@pytest.mark.parametrize("steps", [0, 1e5, 3e6])
def test_an_allowance_bounds_the_questions(steps):
    asked = []

    class Counted(SecondPrice):
        def refund(self, round):
            asked.append(len(round.theta))
            return 0.0

    assert within(Counted, "duel", steps / 3) is None
    assert sum(asked) <= steps


def test_no_gain_on_a_coarse_grid_is_inconclusive(monkeypatch):
    monkeypatch.setattr("vim_env.analysis.check.best_response.walk.MOST_STATES_WITH_MEMORY", 100)
    verdicts = [
        vim_env.check("static", auction(name), [0.9, 0.7], bidder=0)
        for name in ("LazyRivalReserve", "Ratchet")
    ]
    assert [(each.verdict, each.grid_points) for each in verdicts] == [
        ("inconclusive", 41),
        ("violation", 41),
    ]


def test_walks_that_outgrow_their_storage_together_are_split(monkeypatch):
    monkeypatch.setattr("vim_env.analysis.check.best_response.walk._MOST_BYTES", 100_000)
    assert within(auction("WinBack1")).gain == pytest.approx(0.6476, rel=0.02)
