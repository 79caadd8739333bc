"""The planner and its parts, on auctions whose best lie has a closed form."""

import numpy as np
import pytest

import vim_agents
import vim_env
from tests.helpers import AUCTIONS, DATA, TINY, start, variant
from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.game import Game
from vim_agents.adversaries.menus.schedules import FREE, Schedules
from vim_agents.adversaries.planner.adversary import PlannerAdversary
from vim_agents.adversaries.planner.critic import Critic, within_groups
from vim_agents.adversaries.planner.tree_fitting import fit_tree
from vim_agents.auditing.pipeline.parts import single_threaded
from vim_env.policies.seating import SeatedPolicy

VALUES = (np.arange(16) + 0.5) / 16  # of a bidder in `fresh`


class HalfOff(vim_env.Mechanism):
    """Second price, at half price in every seventh round."""

    def allocate(self, round):
        winner, payments = vim_env.second_price(round.bids)
        return winner, payments * np.where(round.number % 7 == 0, 0.5, 1.0)[:, None]


def half_off_gain(discount):
    """Bidder 0 wins ties. It should also buy if half of the rival's bid is under its value."""
    own, rival = np.meshgrid(VALUES, VALUES)
    added = np.maximum(own - rival / 2, 0)[rival > own].sum() / 16**2
    return added * discount**6 / (1 - discount**7)


def best_gain(scenario, mechanism, steps=20e6, seats=(0,), **game):
    arena = Arena(Game(start(scenario, mechanism, 1)[0], seats, **game), 0, steps)
    arena.gains(lambda seen: seen[..., 8:10], 8)  # This shows whether it counts rounds or draws.
    with single_threaded(0):
        plans = PlannerAdversary().search(arena)
        best = max(plans, key=lambda plan: arena.gains(plan, 2000).mean())
        return arena.gains(best, 20_000).mean(), best


@pytest.mark.slow
def test_a_day_of_the_calendar_is_found_with_private_information():
    gain, _ = best_gain(variant("fresh", discount=0.95), HalfOff, information="private")
    assert 0.85 * half_off_gain(0.95) < gain < 1.03 * half_off_gain(0.95)


@pytest.mark.slow
def test_a_set_up_of_thirty_rounds_is_found():
    class Lapsed(vim_env.Mechanism):
        """A posted price of 0.9, or 0.1 for good after thirty bids under 0.05 in a row."""

        memory_size = 1

        def allocate(self, round):
            away, low = round.memory, round.bids < 0.05
            outcome = vim_env.second_price(round.bids, np.where(away >= 30, 0.1, 0.9))
            away[:] = np.where(away >= 30, away, (away + 1) * low)
            return outcome

    theta = np.linspace(0, 1, 10_001)
    best = 50 * np.maximum(0.98**30 * (theta - 0.1) - np.maximum(theta - 0.9, 0), 0).mean()
    gain, _ = best_gain(variant("static", count=1, discount=0.98), Lapsed, information="private")
    assert 0.9 * best < gain < 1.03 * best


@pytest.mark.slow
def test_a_hidden_rival_is_learned_from_wins_and_losses():
    """Under first price no fixed bid beats θ/2, which gains 10/12; seeing the rival gains 10/6."""
    gain, _ = best_gain("static", "first-price", 60e6, information="private")
    assert 1.1 * 10 / 12 < gain < 10 / 6


@pytest.mark.slow
def test_first_reports_rings_and_other_profiles():
    assert best_gain("duel", "scaled-fee=0")[0] == pytest.approx(0.2555, rel=0.08)
    assert best_gain("static", "virtual-index", seats=(0, 1))[0] == pytest.approx(5, rel=0.05)
    static = vim_env.load_scenario("static")
    halving = [
        SeatedPolicy(lambda seen: (seen[:, 8:10] + 1) * [0.5, 1] - 1, static, seat, "full")
        for seat in (0, 1)
    ]
    gain, _ = best_gain(static, "first-price", baseline=halving[0], rivals=halving[1])
    assert gain == pytest.approx(1.25, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "information"), [("SecretDraw", "full"), ("WinBack3", "private")])
def test_what_is_played_never_reads_a_hidden_memory(name, information):
    _, plan = best_gain("static", f"{AUCTIONS}:{name}", 1, information=information)
    assert not plan.traits.reads_memory
    assert plan.memory_trees.feature.max() < plan.player.features


@pytest.mark.usefixtures("without_ppo")
def test_a_users_search_of_the_same_kind_keeps_its_place():
    class Own:
        kind = "planner"

        def search(self, arena):
            return [lambda seen: seen[:, 8:10]]

    result = vim_agents.audit("static", "second-price", TINY, adversaries=[Own()])
    kinds = [each.kind for each in result.bidders[0].adversaries]
    assert kinds == ["ppo", "scripted", "planner", "planner-2"]


def test_a_tree_finds_a_corner_that_no_single_split_pays_for():
    random = np.random.default_rng(0)
    features = random.random((4000, 5), np.float32)
    corner = (features[:, 1] > 0.75) & (features[:, 3] < 0.25)
    gains = np.column_stack([np.zeros(4000), np.where(corner, 1, -1), -np.ones(4000)])
    assert np.mean(fit_tree(features, gains, 2.0).choose(features) == corner) > 0.99


def test_a_tree_does_not_take_a_groups_shared_luck_for_evidence():
    random = np.random.default_rng(0)
    features = random.random((64, 6), np.float32).repeat(16, axis=0)
    gains = (random.standard_normal((64, 8)) - 0.5).repeat(16, axis=0) * (np.arange(8) > 0)
    assert fit_tree(features, gains, 3.0).choose(features).any()
    assert not fit_tree(features, gains, 3.0, group=16).choose(features).any()


def test_the_critic_values_a_debt_exactly_under_any_luck_that_a_group_shares():
    random = np.random.default_rng(0)
    inputs = random.random((1024, 3), np.float32)
    worth = 100 * random.standard_normal(256).repeat(4) - 5 * inputs[:, 0]
    critic = Critic(inputs, 4, random)
    assert critic.fit(inputs, worth, 0.0) == pytest.approx(within_groups(worth, 4), abs=0.01)
    wild = critic(inputs + np.float32([1000, 0, 0]), np.arange(1024))
    assert wild == pytest.approx(within_groups(worth, 4).min())


def test_a_schedule_holds_each_move_for_its_stretch():
    lengths, moves = np.array([[1, 2, 0, 1]] * 2), np.array([[5, 7, 8, 9]] * 2)
    once, again = Schedules(lengths, moves, np.array([False, True])).lines(5).T.tolist()
    assert once == [5, 7, 7, 9, FREE, FREE]
    assert again == [5, 7, 7, 9, 7, 7]


@pytest.mark.parametrize(
    ("kind", "name", "change"),
    [
        ("planner", "trees.below", lambda below: 0 * below),
        ("planner", "trees.roots", lambda roots: roots + 10**6),
        ("planner", "trees.feature", lambda feature: feature + 100 * (feature >= 0)),
        ("planner", "memory_trees.choice", lambda choice: choice + 1000),
        ("planner", "lines", lambda lines: lines + 20),
        ("planner", "sizes", lambda sizes: -sizes),
        ("ppo", "own.columns", lambda columns: columns + 1000),
        ("ppo", "memory.columns", lambda columns: columns + 1000),
        ("ppo", "calendar", lambda calendar: calendar[:, 1:]),
    ],
)
def test_a_damaged_policy_of_format_3_gets_a_clear_error(kind, name, change, tmp_path):
    with np.load(DATA / "formats" / "audit_v3" / f"bidder_0.{kind}.npz") as arrays:
        np.savez(tmp_path / "policy.npz", **{**arrays, name: change(arrays[name])})
    with pytest.raises(vim_env.InputError, match="is damaged"):
        vim_agents.load_policy(tmp_path / "policy.npz")


@pytest.mark.slow
def test_ppo_tells_the_rounds_apart_by_itself():
    arena = Arena(Game(start("fresh", HalfOff, 1)[0], (0,), "private"), 0, 25e6)
    arena.gains(lambda seen: seen[:, 8:10], 8)
    with single_threaded(0, with_torch=True):
        policy = vim_agents.PPOAdversary().search(arena)[0]
    assert arena.gains(policy, 20_000).mean() > 0.7 * half_off_gain(0.9)
