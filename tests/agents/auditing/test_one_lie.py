"""The test of one lie after any history. Its gains are held to closed forms."""

import json

import numpy as np
import pytest

import vim_agents
import vim_env
from tests import slips
from tests.helpers import AUCTIONS, SCENARIOS, TINY
from tests.slips import fixed_values
from vim_agents.auditing.one_lie.job import OneLieJob
from vim_agents.auditing.setting import Setting
from vim_agents.testing import assert_no_profitable_deviation

pytestmark = pytest.mark.slow

SMALL = 6_000_000


def one_lie(scenario, mechanism, information="full", seats=(0,), budget=30_000_000):
    """Run this test alone, without the rest of the audit."""
    market = vim_env.load_scenario(scenario)
    setting = Setting.checked(market, mechanism, budget, 0, information, False, None, {}, 1)
    target, _ = setting.pilot(seats)
    return OneLieJob(setting.for_seats(target), target)(lambda *_: None).result


def test_an_exact_tie_is_found_saved_and_replayed(tmp_path, without_ppo):
    market, folder = fixed_values(3), tmp_path / "found"
    found = vim_agents.audit(
        market, slips.next_distinct_bid, SMALL, bidder=0, against={}, out=folder
    )
    lie = found.bidders[0].any_history.lie
    own, *rivals = lie.types
    assert (found.verdict, lie.violation, lie.futures) == ("violation", True, 0)
    assert lie.report[0][0] == max(rivals)
    assert lie.gain == pytest.approx(own - min(rivals) - max(own - max(rivals), 0))
    assert "exactly level with" in found.summary()
    assert "exactly level with" in (folder / "report.html").read_text()
    assert vim_agents.load_audit(folder).bidders[0].any_history.lie.gain == lie.gain

    replayed = vim_agents.replay(folder, slips.next_distinct_bid, TINY)
    assert replayed.bidders[0].any_history.lie.gain == pytest.approx(lie.gain)
    assert vim_agents.replay(folder, "second-price", SMALL).verdict == "no-violation-found"


def test_a_cent_under_a_floor_is_found():
    lie = one_lie(fixed_values(2, '{ kind = "uniform", high = 20.0 }'), slips.lenient_floor).lie
    assert lie.violation
    assert 3.99 <= lie.report[0][0] < 4
    assert 0.005 < lie.gain < 0.01 + 1e-9


def test_every_e_is_tried_and_a_blind_bidder_is_measured_over_its_rivals():
    """Against a uniform rival, type θ gains at most what a free choice of θ would bring."""
    lie = one_lie(slips.regions(), slips.tariff_by_region, "private").lie
    assert (lie.violation, lie.averaged, lie.report[0][1]) == (True, True, 13)
    own, told = lie.types[0], lie.report[0][0]
    beaten = min(1.04 * told, 1.0)
    assert lie.low <= own * beaten - beaten**2 / (2 * 1.04) - own**2 / 2 <= lie.high


def test_a_bid_beyond_the_prior_is_a_warning_until_the_scenario_allows_it(without_ppo):
    passed = vim_agents.audit(fixed_values(2), slips.large_orders, SMALL, bidder=0)
    assert passed.verdict == "no-violation-found"
    assert passed.bidders[0].any_history.beyond_reports.report[0][0] == 1.5
    assert "a bid of 1.5" in passed.summary()
    assert "reports = { high = 1.5 }" in passed.summary()
    wider = fixed_values(2, more="reports = { high = 2.0 }")
    assert one_lie(wider, slips.large_orders).lie.violation


def test_a_mechanism_that_raises_on_such_a_bid_has_refused_it():
    class Strict(vim_env.Mechanism):
        def allocate(self, round):
            if (round.bids > 1).any():
                raise ValueError("No bid may be above 1.")
            return vim_env.second_price(round.bids)

    found = one_lie(fixed_values(2), Strict)
    assert (found.lie, found.beyond_reports, found.paid_on_some_path) == (None, None, False)


def test_a_lie_after_a_lie_convicts_only_under_any_history(without_ppo):
    passed = assert_no_profitable_deviation("static", slips.no_second_thoughts, SMALL, bidder=0)
    assert "A lie pays after an earlier lie." in passed.summary()
    assert not passed.bidders[0].any_history.shortened_searches
    with pytest.raises(AssertionError, match="--any-history"):
        assert_no_profitable_deviation(
            "static", slips.no_second_thoughts, SMALL, bidder=0, any_history=True
        )


def test_a_history_is_cut_down_to_the_set_up_that_the_lie_needs():
    @vim_env.rule(per_bidder="losses")
    def fourth_chance(round):
        """The winner of round 4 pays its bid if it has won no round before, and never else."""
        winner, price = vim_env.second_price(round.bids)
        if winner >= 0 and round.number == 4 and not round.wins[winner]:
            price = round.bids[winner]
        return winner, price

    lie = one_lie("static", fourth_chance).lie
    assert (lie.round, lie.after_lies, lie.violation) == (4, True, False)
    assert [step.winner for step in lie.history[1:]] == [1, 1, 1]
    assert lie.gain == pytest.approx(lie.types[0] - lie.report[0][0])


def test_a_first_report_is_a_history_too():
    lie = one_lie("static", "scaled-fee=0").lie
    assert (lie.round, lie.history, lie.violation) == (0, [], True)
    assert lie.report[0][0] > lie.types[0]


def test_a_last_round_is_reached():
    @vim_env.rule
    def closing_sale(round):
        winner, price = vim_env.second_price(round.bids)
        return winner, round.bids[winner] if round.number == round.rounds else price

    lie = one_lie(fixed_values(2, terms="rounds = 200"), closing_sale).lie
    assert (lie.round, lie.violation) == (200, True)


def test_a_round_far_beyond_the_horizon_is_reached():
    @vim_env.rule
    def free_from_100(round):
        winner, price = vim_env.second_price(round.bids)
        return winner, price * (round.number < 100)

    lie = one_lie("static", free_from_100).lie
    assert lie.round >= 100
    assert lie.gain == pytest.approx(lie.types[0])


def test_a_rival_of_a_very_rare_type_is_met():
    @vim_env.rule
    def four_digits(round):
        winner, price = vim_env.second_price(round.bids)
        return winner, price % 1000

    prior = '{ kind = "histogram", edges = [0.0, 1.0, 2000.0], weights = [1.0, 1e-7] }'
    lie = one_lie(fixed_values(2, prior, assumed=False), four_digits).lie
    assert lie.gain == pytest.approx(lie.types[0] - lie.types[1] % 1000)


def test_an_exact_multiple_of_a_rivals_bid_is_tried():
    @vim_env.rule
    def half_again(round):
        winner, price = vim_env.second_price(round.bids)
        return winner, 0.0 if round.bids[winner] == 1.5 * price else price

    lie = one_lie(fixed_values(2), half_again).lie
    assert lie.report[0][0] == 1.5 * lie.types[1]


def test_a_first_report_that_tells_only_much_later_is_found():
    @vim_env.rule
    def anniversary(round):
        winner, price = vim_env.second_price(round.bids)
        gifts = (round.number == 20) * (np.abs(round.first_reports - 0.42) < 0.003)
        return winner, price * (np.arange(2) == winner) - gifts

    lie = one_lie("static", anniversary).lie
    assert (lie.round, lie.gain) == (0, pytest.approx(0.9**19))


def test_a_blind_bidder_ties_by_bidding_its_last_price(tmp_path, without_ppo):
    """In round 2 type θ then saves a uniform rival's bid, where that is lower: θ²/2."""
    market, folder = fixed_values(2, terms="rounds = 2"), tmp_path / "found"
    options = {"bidder": 0, "information": "private", "fail_fast": True, "out": folder}
    found = vim_agents.audit(market, slips.next_distinct_bid, 30_000_000, **options)
    lie = found.bidders[0].any_history.lie
    assert (lie.bids_last_price, lie.violation) == (True, True)
    assert lie.low <= lie.types[0] ** 2 / 2 <= lie.high
    assert vim_agents.replay(folder, slips.next_distinct_bid, SMALL).verdict == "violation"


def test_a_sequence_of_lies_convicts_if_it_pays_from_the_start(tmp_path, without_ppo):
    @vim_env.rule(per_bidder=["last", "cuts"])
    def win_back(round):
        """Whoever has lowered its bid six times running gets 1, once."""
        winner, price = vim_env.second_price(round.bids)
        is_due = round.cuts == 6
        is_cut = round.bids < round.last
        round.cuts[:] = np.where(round.cuts >= 6, 7, (round.cuts + 1) * is_cut)
        round.last[:] = round.bids
        return winner, price * (np.arange(2) == winner) - is_due

    folder = tmp_path / "found"
    found = vim_agents.audit("static", win_back, 30_000_000, bidder=0, fail_fast=True, out=folder)
    lie = found.bidders[0].any_history.lie
    assert (lie.from_start, lie.violation, lie.futures) == (True, True, 0)
    assert 0 < lie.gain <= 0.9**7 + 1e-9  # The gift comes in round 8 at the earliest.
    replayed = vim_agents.replay(folder, win_back, TINY)
    assert replayed.bidders[0].any_history.lie.gain == pytest.approx(lie.gain)


def test_a_ring_lies_together():
    lie = one_lie(fixed_values(2), "second-price", seats=(0, 1)).lie
    assert lie.violation
    assert lie.gain == pytest.approx(min(lie.types) - min(each[0] for each in lie.report))


@pytest.mark.parametrize("auction", ["Lottery", "SecretDraw"])
def test_luck_and_secrets_convict_nobody(auction):
    lie = one_lie("static", f"{AUCTIONS}:{auction}").lie
    assert lie is None or (lie.needs_secret and not lie.violation)


@pytest.mark.parametrize("scenario", ["duel", SCENARIOS / "campaign.toml"])
def test_the_papers_mechanism_meets_both_of_its_definitions(scenario):
    """Counting the fee in round 1 would show a utility below 0."""
    found = one_lie(scenario, "virtual-index")
    assert found.lie is None
    assert found.lowest_utility.high >= 0


def test_a_bidder_who_would_rather_leave_is_reported():
    @vim_env.rule
    def subscription(round):
        winner, payments = vim_env.second_price(round.bids)
        return winner, payments * (np.arange(2) == winner) + 0.01

    assert one_lie("static", subscription).lowest_utility.utility == pytest.approx(-0.01 / 0.1)


def test_a_pass_says_what_it_rests_on_and_is_brief_where_rounds_stand_alone(without_ppo):
    passed = vim_agents.audit("static", "second-price", SMALL)
    test = passed.bidders[0].any_history
    assert (test.shortened_searches, test.paid_on_some_path) == (True, False)
    assert "found no lie that pays." in passed.summary()
    assert f"{test.reports:,} single lies, at {test.histories:,} different" in passed.summary()
    assert "could have missed" in passed.summary()
    assert not one_lie("static", "virtual-index").shortened_searches


def test_a_share_of_utility_is_a_gate_for_an_untruthful_auction(command, without_ppo):
    """Under GSP the gain is 1/48, and the utility 1/8."""
    words = ["audit", "positions", "--mechanism", "gsp", "--budget", 20_000_000, "--json"]
    assert command(*words, "--tolerance", "5%")[0] == 1
    status, out, _ = command(*words, "--tolerance", "25 %")
    (bidder,) = json.loads(out)["bidders"]
    assert status == 0
    assert bidder["tolerance"] == pytest.approx(0.25 / 8, rel=0.1)


def test_the_seller_loses_what_a_liar_at_first_price_keeps(without_ppo):
    """Against one truthful rival, bidding its value brings 1/6 and changes no winner."""
    (bidder,) = vim_agents.audit(fixed_values(2), "first-price", SMALL).bidders
    assert bidder.revenue_lost.mean == pytest.approx(1 / 6, rel=0.1)


def test_any_history_needs_full_information():
    with pytest.raises(vim_env.InputError, match="needs information 'full'"):
        vim_agents.audit("static", any_history=True, information="private")


@pytest.mark.parametrize("tolerance", ["five%", "-5%", "2,5%", "%", "nan%"])
def test_a_bad_share_is_named(tolerance):
    with pytest.raises(vim_env.InputError, match="such as 5%"):
        vim_agents.audit("static", tolerance=tolerance)
