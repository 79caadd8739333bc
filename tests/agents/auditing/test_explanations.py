"""Lies in words, from policies whose lie is known."""

import functools
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import vim_env
from tests.helpers import AUCTIONS, start
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.auditing.bidder_results import (
    AdversaryResult,
    BidderAudit,
    ExampleStep,
    Explanation,
    Play,
)
from vim_agents.auditing.explanation.effects import effect_of
from vim_agents.auditing.explanation.explain import explain
from vim_agents.auditing.explanation.occasions import occasions
from vim_agents.auditing.explanation.smallest_lie import Sayings, Tactic
from vim_agents.auditing.explanation.transcripts import transcribe
from vim_agents.auditing.explanation.words import recipe
from vim_agents.auditing.report.example_table import example_table
from vim_env.analysis.lie_words import (
    definitions_for,
    rounds_in_words,
    share_of_utility,
    types_in_words,
    with_definitions,
)
from vim_env.policies.deviations import Traits


class ByRound:
    """Plays `lie(number, truth)` for the first number of its action, or the second."""

    traits = Traits(deterministic=True)

    def __init__(self, lie, part=0):
        self.lie, self.part = lie, part

    def start(self, count):
        return np.zeros((count, 1), np.float32)

    def act(self, seen, number):
        actions, truth = seen[:, 8:10].copy(), seen[:, 8 + self.part]
        actions[:, self.part] = np.where(number[:, 0] > 0, self.lie(number[:, 0], truth), truth)
        return actions, number + 1


@functools.cache
def static_game():
    return Game(start("static", "second-price", 1)[0], (0,), "private")


def explained(scenario, mechanism, policy):
    arena = Arena(Game(start(scenario, mechanism, 1)[0], (0,), "private"), 0, 2e6)
    gain = arena.gains(policy, 2000).mean()
    result = AdversaryResult("given", gain, gain, gain, 2000, 2000, True, [])
    return explain(arena, result, arena.game.seat(policy), np.ones(20), 1.0)


def test_a_limit_is_told_as_a_limit_and_an_endless_lie_as_endless():
    class Surcharge(vim_env.Mechanism):
        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            return winner, payments + 0.1 * (round.bids > 0.7)

    lie = explained("static", Surcharge, ByRound(lambda _, truth: np.minimum(truth, 0.39)))
    assert lie.smallest_lie == "keep its bid under 0.7 in every round"
    assert re.search(r"it typically bids about \d+% below its value", lie.sentence)
    assert re.match(r"The liar's price per win is [\d.]+ on average, where the truth", lie.effect)
    assert (
        "The lie then gains 1 per episode" in lie.sentence
    )  # 0.1 in each of ten rounds, on average.


@pytest.mark.slow
def test_a_lie_that_was_cut_short_is_carried_on_if_that_pays():
    policy = ByRound(lambda number, truth: np.where(number < 20, (truth + 1) / 2 - 1, truth))
    assert explained("static", f"{AUCTIONS}:Ratchet", policy).smallest_lie.endswith("every round")


def test_a_shaded_bid_is_told_as_a_share_of_the_value():
    policy = ByRound(lambda _, truth: 0.6 * (truth + 1) - 1)
    assert "bids about 40% below its value" in explained("static", "first-price", policy).sentence


def test_sitting_out_is_told_as_bidding_nothing():
    policy = ByRound(lambda number, truth: np.where(number <= 3, -1, truth))
    lie = explained("static", f"{AUCTIONS}:WinBack3", policy)
    assert lie.behaviour[0] == "When it lies, it typically bids little or nothing."


def test_raises_and_cuts_in_the_same_rounds_are_told_as_alternatives():
    game = static_game()
    truth, rivals = np.array([0.2, 0.3, 0.4]), np.full((3, 1), 0.95)
    both = Sayings(np.r_[2 * truth, truth / 2], np.tile(truth, 2), np.tile(rivals, (2, 1)))
    tactics = [
        Tactic(0, 0, [1, 2], False, by * truth, truth, rivals, None, both) for by in (2, 0.5)
    ]
    assert not recipe(game, tactics).says_when
    assert recipe(game, tactics).words == (
        "sometimes bid about 2 times the value, or else sometimes bid about 0.5 times the value "
        "in rounds 1 to 2, then tell the truth"
    )


@pytest.mark.slow
def test_a_day_of_the_calendar_is_named_among_idle_lies():
    class FreeDay(vim_env.Mechanism):
        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            return winner, payments * (round.number % 5 != 3)[:, None]

    def lie(number, truth):
        return np.where(number % 5 == 3, 1.0, truth + 0.125)  # One step up only wins ties.

    told = explained("fresh", FreeDay, ByRound(lie, part=1))
    assert told.smallest_lie.endswith("in rounds 3, 8, 13 and so on")
    assert told.effect.startswith("It wins rounds that bidder 1 would have won")


@pytest.mark.parametrize(
    ("steps", "for_ever", "words"),
    [
        ([4], False, "in round 4"),
        ([1, 2, 3, 7], False, "in rounds 1 to 3 and 7"),
        ([9, 10, 11], True, "from round 9 on"),
        ([2, 3, 12, 13, 22, 23], False, "in rounds 2 to 3, 12 to 13 and 22 to 23"),
        ([2, 3, 12, 13, 22, 23], True, "in rounds 2 to 3, 12 to 13 and so on"),
        ([7, 14, 21, 28], False, "in rounds 7, 14, 21 and so on up to round 28"),
        ([*range(9, 32), 33, 35, 36], True, "in most rounds after round 8"),
        ([*range(1, 32), 33, 35, 36], True, "in most rounds"),
        ([2, 5, 11, 12, 20, 36], False, "in some of rounds 2 to 36"),
    ],
)
def test_rounds_in_words(steps, for_ever, words):
    assert rounds_in_words(steps, for_ever) == words


def table_of(steps, type_noun="type"):
    explanation = Explanation("a", "", (0, 1), 0, 0, 0, [], 1.6, steps)
    found = [AdversaryResult("a", 0.42, 0.4, 0.44, 1, 1, True, [])]
    bidder = BidderAudit(
        0, "bidder 0", "violation", 1.0, 0.0, None, [], found, explanation, [],
        type_noun=type_noun,
    )  # fmt: skip
    return example_table(bidder)


def test_rounds_that_read_the_same_share_a_row():
    def rows(payments):
        twin = Play(1420.0, 0, 0, 0.0, 0.0)
        steps = [ExampleStep(at, Play(900.0, 0, 0, x, 0.0), twin) for at, x in enumerate(payments)]
        return table_of(steps).rows

    folded = rows([0.0, *[1420.0] * 30, 5.0])
    assert [row[0] for row in folded] == ["before 1", "1 to 30", "31"]
    assert folded[1][3] == "1,420"
    assert [row[0] for row in rows(np.arange(60.0))][6:9] == ["6", "7 to 53", "54"]


def test_a_table_shows_only_what_means_something():
    truth = Play(0.9, 0, 0, 0.5, 0.4)
    steps = [ExampleStep(0, truth, truth), ExampleStep(1, Play(0.2, 0, 1, 0.0, 0.0), truth)]
    table = table_of(steps, type_noun="value")
    assert table.headers[1] == "lie: bid"
    assert table.rows == [["1", "0.2", "bidder 1", "0", "0", "0.9", "bidder 0", "0.5", "0.4"]]

    steps[1] = ExampleStep(1, Play(0.9, 2, 0, 0.1, 0.8), truth)
    assert table_of(steps).headers[1] == "lie: θ, e"
    assert table_of(steps).rows[0][1] == "0.9, 2"


@pytest.mark.parametrize(("payment", "shown"), [(1.17e-99, "0"), (0.00004, "0.00004")])
def test_a_table_drops_rounding_noise_and_keeps_a_small_payment(payment, shown):
    step = ExampleStep(1, Play(0.2, 0, 0, payment, 0.9), Play(0.9, 0, 0, 0.5, 0.4))
    assert table_of([step]).rows[0][3] == shown


def test_rounds_in_which_the_lie_changes_nothing_make_no_table():
    truth = Play(0.9, 0, 0, 0.5, 0.4)
    steps = [ExampleStep(0, truth, truth), ExampleStep(1, Play(0.8, 0, 0, 0.5, 0.4), truth)]
    assert table_of(steps) is None


def test_only_the_terms_that_a_text_uses_are_defined():
    assert definitions_for("It bids 1e-06 too low, e.g. in round 3.") == []
    assert len(definitions_for("It reports θ = 0.2 and e = 1.")) == 2


def test_a_term_is_defined_once_and_before_its_first_use():
    lines = ["It gains 1.", "It reports θ too high.", "Its type is 0.5."]
    defined = with_definitions(lines)
    assert [defined[0], *defined[2:]] == lines
    assert "called its type θ" in defined[1]


def test_a_bidder_with_no_type_is_not_given_one_in_words():
    bidders = [vim_env.load_scenario(name).bidders[0] for name in ("fresh", "static")]
    scenario = vim_env.Scenario(0.9, bidders)
    assert types_in_words(scenario, [0.0, 0.7]) == "bidder 1's value is 0.7"


def test_unlike_bids_that_all_give_up_the_round_are_told_by_that_aim():
    told = np.array([0.79, 0.1, 0.5, 0.7])
    sayings = Sayings(told, np.full(4, 0.9), np.full((4, 1), 0.8))
    everything = Sayings(np.r_[told, 0.85], np.full(5, 0.9), np.r_[sayings.rivals, [[0.88]]])
    game = Game(start("static", "second-price", 1)[0], (0,), "full")
    found = recipe(game, [Tactic(0, 0, [1, 2], False, *sayings, None, everything)])
    assert found == ("bid less than the best rival in rounds 1 to 2, then tell the truth", True)


def occasions_of(mechanism, policy):
    """Play a lie on `fresh`, whose two bidders each draw one of 16 values in every round."""
    arena = Arena(Game(start("fresh", mechanism, 1)[0], (0,), "private"), 0, 2e6)
    deviation = arena.game.seat(policy)
    return " ".join(occasions(transcribe(arena, arena.start(4000), deviation, 21), False))


def percentages_in(words):
    return [float(each) for each in re.findall(r"([\d.]+)%", words)]


def test_wins_that_are_given_up_are_counted_and_their_stakes_are_named():
    """Bidder 0 wins ties, so it could win with 136 of the 256 pairs of values.

    It bids its lowest value when it has one of its six lowest. That gives up the 15 pairs in which
    the rival's value is not above its own, nor the lowest. The widest such gap is 4/16.
    """
    words = occasions_of(
        "second-price", ByRound(lambda _, truth: np.where(truth < -0.25, -1, truth), part=1)
    )
    assert words.startswith("It loses on purpose in")
    assert percentages_in(words) == pytest.approx([100 * 15 / 136], abs=1)
    stake = re.search(r"would have brought a profit of (\d\.\d+) or less", words)
    assert 3 / 16 - 0.01 <= float(stake[1]) <= 4 / 16


def test_wins_that_are_taken_are_counted_and_their_cost_is_named():
    """One step up wins the 15 pairs in which the rival is one step ahead, of 120 that it leads."""
    words = occasions_of("second-price", ByRound(lambda _, truth: truth + 0.125, part=1))
    assert words.startswith("By lying, it wins")
    assert percentages_in(words) == pytest.approx([100 * 15 / 120], abs=1)
    assert re.search(r"it pays 0\.06[23] more for such a win", words)


def test_a_lie_that_waits_for_a_losing_streak_is_told_with_its_length():
    class AfterThreeLosses:
        traits = Traits(deterministic=True)

        def start(self, count):
            return np.full((count, 1), -2, np.float32)  # Two calls come before any loss.

        def act(self, seen, losses):
            losses = np.where(seen[:, [10]] > 0, 0, losses + 1)
            actions = seen[:, 8:10].copy()
            actions[losses[:, 0] >= 3, 1] = 1
            return actions, losses

    words = occasions_of("second-price", AfterThreeLosses())
    assert "come after it has lost at least 3 rounds in a row" in words


def test_a_lower_price_for_the_same_win_is_counted():
    """One step down still wins the 120 pairs in which bidder 0 is ahead."""
    words = occasions_of("first-price", ByRound(lambda _, truth: truth - 0.125, part=1))
    assert "lets it pay less for the same outcome" in words
    assert percentages_in(words)[-1] == pytest.approx(100 * 120 / 256, abs=1.5)


def test_the_changes_that_a_lie_makes_add_up_to_its_gain():
    """The winner pays its bid less 0.2. The values are 0.9 and 0.3.

    Bidding 0 in round 1 gives up 0.2. Bidding 0.5 saves 0.4 in each of the nine rounds after it.
    """

    class Refund(vim_env.Mechanism):
        def allocate(self, round):
            winner = round.bids.argmax(axis=1)
            return winner, (round.bids - 0.2) * (winner[:, None] == np.arange(2))

    arena = Arena(Game(start("static", Refund, 1)[0], (0,), "private"), 0, 2e6)
    lie = arena.game.seat(ByRound(lambda number, _: np.where(number == 1, -1.0, 0.0)))
    episodes = arena.start_from(arena.keys(1), np.array([[0.9, 0.3]]))
    effect = effect_of(arena, lie, episodes)
    assert effect.gain == pytest.approx(3.4, abs=0.001)
    assert effect.parts == [
        "The liar's price per win is 0.3 on average, where the truth would have cost it 0.7. "
        "Over an episode, that gains it 3.6.",
        "It gives up rounds that it would have won. Over an episode, that costs it 0.2.",
    ]


@pytest.mark.parametrize(
    ("gain", "utility", "words"),
    [
        (0.5, 2.0, "adds 25% to the utility of 2 that"),
        (0.5, 0.0, "no profit at all by telling the truth"),
        (0.5, -1.0, "a utility of -1 by"),
    ],
)
def test_a_gain_is_a_share_only_of_a_positive_utility(gain, utility, words):
    assert words in share_of_utility(gain, utility)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_a_bound_on_the_bid_is_true_of_the_example(seed):
    """Each policy caps its bid in some rounds, and shades it by another rule in the rest."""
    random = np.random.default_rng(seed)
    cap, factor, period = random.uniform(-0.6, 0.4), random.uniform(0.5, 1), random.integers(2, 5)

    def lie(number, truth):
        return np.where(number % period, np.minimum(truth, cap), factor * (truth + 1) - 1)

    told = explained("fresh", "first-price", ByRound(lie, part=1))
    bids = {step.round: step.liar.bids[0] for step in told.example if step.round}
    if found := re.match(r"bid (?:between ([\d.]+) and|at most) ([\d.]+)", told.smallest_lie):
        when = told.smallest_lie.rpartition(" in ")[2]
        named = [bid for number, bid in bids.items() if _is_among(number, when)]
        assert named, told.smallest_lie
        low, high = (float(each or 0) for each in found.groups())
        assert all(low - 0.001 <= bid <= high + 0.001 for bid in named), told.smallest_lie
    else:
        assert told.smallest_lie.startswith(("sometimes", "usually"))


def _is_among(number, when):
    """Read the plain ways of naming rounds. For any other, no round is claimed."""
    if when == "every round":
        return True
    spans = re.findall(r"(\d+)(?: to (\d+))?", when) if when.startswith("round") else []
    return any(int(first) <= number <= int(last or first) for first, last in spans)


@settings(deadline=None)
@given(
    told=st.lists(st.floats(0.01, 1), min_size=2, max_size=12),
    truth=st.floats(0.01, 1),
    falls=st.booleans(),
)
def test_a_bound_that_is_not_hedged_holds_of_every_bid_in_its_rounds(told, truth, falls):
    """The tactic holds the bids on one side of the truth. Its rounds hold the others as well."""
    game, bids = static_game(), np.array(told)
    lies = bids[bids < truth if falls else bids > truth]
    assume(len(lies))
    rivals = np.full((len(bids), 1), 5.0)
    everything = Sayings(bids, np.full(len(bids), truth), rivals)
    own = lies, np.full(len(lies), truth), rivals[: len(lies)]
    words = recipe(game, [Tactic(0, 0, [1, 2], False, *own, None, everything)]).words
    if found := re.match(r"bid at (most|least) ([\d.]+)", words):
        assert max(told) <= float(found[2]) if found[1] == "most" else min(told) >= float(found[2])
    if found := re.match(r"bid about ([\d.]+) times", words):
        assert np.abs(bids / truth - float(found[1])).max() <= abs(1 - float(found[1])) + 0.06


def test_a_sale_that_a_budget_blocked_is_not_put_down_to_a_floor():
    class Budgeted(vim_env.Mechanism):
        """Nothing is sold to a bid that the bidder's funds could not cover."""

        def allocate(self, round):
            winner, payments = vim_env.second_price(round.bids)
            is_covered = round.bids.max(axis=1) <= 0.7
            return np.where(is_covered, winner, -1), payments * is_covered[:, None]

    lie = explained("static", Budgeted, ByRound(lambda _, truth: np.minimum(truth, 0.39)))
    assert lie.effect.startswith("It wins rounds that would go unsold")
    assert "floor" not in lie.sentence
