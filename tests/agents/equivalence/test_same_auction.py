"""`assert_same_auction` catches one-line slips in an ordinary class, and passes the right one."""

import re

import numpy as np
import pytest

import vim_agents
import vim_env
from tests.helpers import DATA
from tests.slips import fixed_values
from vim_agents.testing import assert_same_auction


@vim_env.rule(per_bidder=["spent", "losses"], entry_fees=lambda opening: opening.first_reports / 10)
def loyalty(round):
    """A reserve of 0.35, or 0.15 after three losses in a row; a tenth off from 2 spent."""
    reserves = np.where(round.losses >= 3, 0.15, 0.35)
    winner, price = vim_env.second_price(round.bids, reserves)
    round.losses += 1
    if winner >= 0:
        price *= 0.9 if round.spent[winner] >= 2 else 1.0
        price *= 0.0 if round.random.uniform() < 0.02 else 1.0
        round.spent[winner] += price
        round.losses[winner] = 0
    return winner, price


SHIPPED = """
from collections import defaultdict

class Exchange:
    spent = defaultdict(float)

    def __init__(self):
        self.spent = defaultdict(float)
        self.losses, self.log = defaultdict(int), []

    def entry_fees(self, opening):
        return [report / 10 for report in opening.first_reports]

    def __call__(self, round):
        bids = dict(enumerate(round.bids))
        top = max(bids, key=lambda ad: (bids[ad], -ad))
        floor = 0.15 if self.losses[top] >= 3 else 0.35
        self.log.append(bids)
        for ad in bids:
            self.losses[ad] += 1
        if not bids[top] >= floor:
            return -1, 0.0
        price = max([floor] + [bid for ad, bid in bids.items() if ad != top])
        if self.spent[top] >= 2:
            price *= 0.9
        if round.random.uniform() < 0.02:
            price = 0.0
        self.spent[top] += price
        self.losses[top] = 0
        return top, price
"""

SLIPS = {
    "> at the floor": ("bids[top] >= floor", "bids[top] > floor", 1),
    "> at the goal": ("self.spent[top] >= 2", "self.spent[top] > 2", None),
    "a tie": ("(bids[ad], -ad)", "(bids[ad], ad)", 1),
    "a count off by one": ("self.losses[top] >= 3", "self.losses[top] >= 4", 4),
    "no reset after a win": ("self.losses[top] = 0", "pass", 4),
    "no reset for an episode": ("self.spent = defaultdict(float)", "pass", None),
    "after round 50": ("price *= 0.9", "price *= 0.9 if len(self.log) <= 50 else 0.8", 51),
    "in round 365": ("price = max([floor]", "price = (len(self.log) == 365) + max([floor]", 365),
    "the bid is booked": ("self.spent[top] += price", "self.spent[top] += bids[top]", None),
    "a rare draw": ("uniform() < 0.02", "uniform() < 0.021", 1),
    "the fee": ("report / 10 for", "min(report, 0.99) / 10 for", 0),
    "an error": ("self.log.append(bids)", "self.log.append(1 / float(max(round.bids)))", 1),
}


def shipped(old="", new=""):
    assert old in SHIPPED
    exec(SHIPPED.replace(old, new, 1), scope := {})
    return scope["Exchange"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["static", "fresh", "mixed"])
def test_the_right_class_passes(scenario):
    auctions = []

    def counted():
        auctions.append(shipped_class())
        return auctions[-1]

    shipped_class = shipped()
    assert_same_auction(scenario, loyalty, counted, budget=12_000)
    assert sum(len(each.log) for each in auctions) == pytest.approx(12_000, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_caught_with_the_shortest_bids_that_show_it(slip):
    old, new, rounds = SLIPS[slip]
    with pytest.raises(AssertionError, match="The auction differs from") as caught:
        assert_same_auction("static", loyalty, shipped(old, new))
    found = re.search(r"loyalty in round (\d+)", str(caught.value))
    if rounds is not None:
        assert (int(found[1]) if found else 0) == rounds


def test_the_message_has_the_bids_and_both_answers():
    @vim_env.rule
    def posted(round):
        return (0, 0.5) if round.bids[0] >= 0.5 else (-1, 0.0)

    with pytest.raises(AssertionError) as caught:
        assert_same_auction("static", posted, lambda: lambda r: (0 if r.bids[0] > 0.5 else -1, 0.5))
    *_, bids, mechanism, auction = str(caught.value).splitlines()
    assert bids.startswith("  round 1: bids [0.5, ")
    assert mechanism.endswith("bidder 0 wins, payments [0.5, 0.0]")
    assert auction.endswith("nobody wins, payments [0.0, 0.0]")


def test_an_auction_without_fees_charges_none():
    with pytest.raises(AssertionError, match=r"in its entry fees(?s:.*)fees \[0.0, 0.0\]"):
        assert_same_auction("static", loyalty, lambda: lambda round: (-1, 0.0))


def test_the_lies_of_a_saved_audit_are_played(monkeypatch):
    """Its bidder 0 shades its bid, and so bids what no truthful bidder does."""
    monkeypatch.setattr("vim_agents.equivalence.search.OddReports", lambda r, *_: r.truth)
    folder = DATA / "formats" / "audit_v2"

    def new_auction():
        def sell(round):
            winner, price = vim_env.second_price(round.bids)
            return winner, price + (round.bids[0] != round.first_reports[0])

        return sell

    assert_same_auction("static", "second-price", new_auction, budget=100)
    for audit in folder, vim_agents.load_audit(folder):
        with pytest.raises(AssertionError, match="differs"):
            assert_same_auction("static", "second-price", new_auction, budget=100, audit=audit)


@pytest.mark.parametrize("wrong", [shipped()(), lambda: 5, "Exchange"])
def test_a_wrong_new_auction_is_named(wrong):
    with pytest.raises(vim_env.InputError, match="must take no arguments, and return something"):
        assert_same_auction("static", loyalty, wrong, budget=10)


@pytest.mark.slow
def test_a_last_round_is_reached_or_named():
    @vim_env.rule
    def with_reserve(round):
        return vim_env.second_price(round.bids, 0.5)

    def clearance():
        return lambda round: vim_env.second_price(round.bids, 0.5 * (round.number < round.rounds))

    with pytest.raises(AssertionError, match=r"in round 3,?500"):
        assert_same_auction(fixed_values(2, terms="rounds = 3500"), with_reserve, clearance)


def test_rounds_beyond_reach_are_named(monkeypatch):
    monkeypatch.setattr("vim_agents.equivalence.search._MOST_ROUNDS", 50)
    monkeypatch.setattr("vim_agents.equivalence.search._LONGEST", (30, 30))
    market = fixed_values(2, terms="rounds = 200")

    def sell(round):
        return vim_env.second_price(round.bids)

    with pytest.warns(UserWarning, match="cannot reach the rounds from 51 to 200"):
        assert_same_auction(market, vim_env.rule(sell), lambda: sell, budget=10)


def test_an_ordinary_class_given_as_the_mechanism_is_sent_here():
    class Exchange:
        def __init__(self, floors):
            self.floors = list(floors)

    with pytest.raises(vim_env.MechanismError, match=r"(?s)vim_env\.rule.*assert_same_auction"):
        vim_env.parallel_env("static", Exchange)
