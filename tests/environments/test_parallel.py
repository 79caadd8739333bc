import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest

import vim_env
from tests.slips import fixed_values
from vim_env.auction.observations import Observer


def truth(env):
    return {agent: env.truthful_action(agent) for agent in env.agents}


def started(scenario, theta, seed=0, **options):
    env = vim_env.parallel_env(scenario, **{"horizon": "fixed"} | options)
    env.reset(seed=seed, options={"theta": theta})
    return env


def test_the_first_report_pays_nothing_and_the_fee_comes_with_round_one():
    env = started("static", [0.9, 0.7])
    rewards = [env.step(truth(env))[1]["bidder_0"] for _ in range(3)]
    assert rewards == pytest.approx([0, 0.9 - 0.45 - 2.5, 0.9 * (0.9 - 0.45)])


def test_the_fixed_horizon_is_a_truncation_with_a_negligible_tail():
    env, steps = started("static", [0.9, 0.7]), 0
    while env.agents:
        _, _, terminated, truncated, infos = env.step(truth(env))
        steps += 1
    assert 0.9 ** (steps - 1) < 1e-6 < 0.9 ** (steps - 2)
    assert (terminated["bidder_0"], truncated["bidder_0"]) == (False, True)
    assert not infos["bidder_0"]["TimeLimit.truncated"]  # No future is left to add.
    with pytest.raises(vim_env.InputError, match="call reset"):
        env.step({})
    with pytest.warns(UserWarning, match="lying may pay"):
        vim_env.parallel_env("static", horizon="fixed", max_cycles=20)


def test_actions_outside_the_box_are_clipped():
    envs = [started("duel", [0.9, 0.7]) for _ in range(2)]
    for _ in range(6):
        wild = envs[0].step({"bidder_0": [np.inf, 1e300], "bidder_1": np.float32([5, -9])})
        tame = envs[1].step({"bidder_0": [1, 1], "bidder_1": [1, -1]})
        assert wild[1] == tame[1]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({}, "bidder_1 is missing"),
        ({"bidder_1": np.float32([np.nan, 0])}, "bidder_1 holds NaN"),
        ({"bidder_1": [0.1]}, r"bidder_1 has shape \(1,\)"),
        ({"bidder_1": None}, "bidder_1 is None"),
        ({"bidder_1": ["0", "1"]}, "bidder_1 is"),
        ({"bidder_1": [0, 0], "bidder_7": [0, 0]}, "bidder_7"),
    ],
)
def test_a_bad_action_is_named_and_leaves_the_episode_as_it_was(action, message):
    upset, calm = (started("duel", [0.9, 0.8]) for _ in range(2))
    for _ in range(4):
        with pytest.raises(vim_env.InputError, match=message):
            upset.step({"bidder_0": np.float32([0.3, 0.3]), **action})
        assert upset.step(truth(upset))[1] == calm.step(truth(calm))[1]
    assert (upset.state() == calm.state()).all()


def test_a_bad_turn_is_refused_in_its_own_turn():
    env = vim_env.env("duel")
    env.reset(seed=0)
    with pytest.raises(vim_env.InputError, match="bidder_0 holds NaN"):
        env.step([np.nan, 0])
    assert env.agent_selection == "bidder_0"


class Recording(vim_env.Mechanism):
    """Alternates between the two bidders at a fixed price, and keeps all that it is told."""

    memory_size = 1

    def __init__(self, scenario, told):
        super().__init__(scenario)
        self.told = told

    def allocate(self, round):
        self.told.append(
            np.hstack([round.first_reports, round.theta, round.experience, round.public])
        )
        round.memory += 1
        return round.memory[:, 0].astype(int) % 2, np.full(round.theta.shape, 0.01)


def play_recorded(theta, rival_action, seed=0, **options):
    told = []
    env = started("duel", theta, seed, mechanism=lambda s: Recording(s, told), **options)
    steps = [env.step({"bidder_0": [0.2, -1], "bidder_1": rival_action}) for _ in range(13)]
    seen = np.array([step[0]["bidder_0"] for step in steps])
    return (
        seen,
        [(step[1]["bidder_0"], step[4]["bidder_0"]) for step in steps],
        np.vstack(told),
        env,
    )


def test_a_rival_reaches_a_private_bidder_only_through_allocations_and_payments():
    (seen, rest, *_), (seen_too, rest_too, *_) = (
        play_recorded([0.6, 0.1], [-1, -1]),
        play_recorded([0.6, 0.9], [1, 1]),
    )
    assert (seen == seen_too).all()
    assert rest == rest_too
    full = [play_recorded([0.6, rival], [0, 0], information="full")[0] for rival in (0.1, 0.9)]
    assert (full[0] != full[1]).any()


def test_a_rivals_private_state_is_in_the_full_observation_alone():
    env = started("duel", [0.6, 0.9])
    episodes, observers = env._batch.episodes, (env._batch.observer, Observer(env.scenario, "full"))
    views = []
    for state in 2, 3:  # One click, without and with a purchase.
        episodes.state[0, 1] = state
        views.append([each.observe(episodes, np.array([0])) for each in observers])
    assert [(a == b).all() for a, b in zip(*views, strict=True)] == [True, False]


def test_the_mechanism_is_told_reports_and_never_the_truth_unless_it_monitors():
    purchases = 0
    for seed in range(5):
        *_, told, env = play_recorded([0.123, 0.456], [0.5, -1], seed)
        assert told[:, :6] == pytest.approx(np.tile([0.6, 0.75, 0.6, 0.75, 0, 0], (len(told), 1)))
        watched = play_recorded([0.123, 0.456], [0.5, -1], seed, monitoring=True)[2]
        assert watched[-1, 5] == round(env.state()[12 + 2] * 6)  # Bidder 1's e, of at most 6.
        purchases += watched[-1, 5]
    assert purchases > 0


def test_reports_encode_to_the_middle_of_their_bins():
    env = started("mixed", [0.8, 1.8, 1.2])
    assert env.encode_report("bidder_2", theta=0.5, experience=2) == pytest.approx([-0.5, 2 / 3])
    with pytest.raises(vim_env.InputError, match="from 0 to 2"):
        env.encode_report("bidder_2", theta=0.5, experience=3)
    with pytest.raises(vim_env.InputError, match=r"from 0\.2 to 1\.4"):
        env.encode_report("bidder_2", theta=0.1)


@pytest.mark.parametrize("make", [vim_env.parallel_env, vim_env.env])
def test_copies_do_not_share_a_random_stream(make):
    env = make("duel")
    env.reset(seed=0)
    states = []
    for clone in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env):
        clone.reset()
        states.append(clone.state()[1])
    assert len(set(states)) == 3


def test_text_shows_indices_winner_and_payments():
    env = started("static", [0.9, 0.3], render_mode="ansi")
    for _ in range(2):
        env.step(truth(env))
    assert env.render().splitlines()[-1].split() == [
        "round",
        "1",
        "0.8",
        "out",
        "index",
        "|",
        "bidder_0",
        "wins",
        "|",
        "paid",
        "5",
        "0",
    ]


@pytest.mark.slow
def test_importing_the_package_loads_no_torch():
    code = "import sys, vim_env; vim_env.parallel_env('duel'); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("high", [0.05, 20.0, 90_000.0])
def test_a_round_report_arrives_as_it_was_meant(high):
    env = vim_env.parallel_env(
        fixed_values(2, f'{{ kind = "uniform", high = {high} }}'), "first-price"
    )
    digits = 4 if high < 1 else 2
    for report in np.random.default_rng(0).uniform(0.1 * high, high, 50).round(digits).tolist():
        env.reset(seed=0, options={"theta": [0.0, 0.0]})
        for _ in range(2):
            actions = {"bidder_0": env.encode_report("bidder_0", theta=report, experience=0)}
            rewards = env.step(actions | {"bidder_1": env.truthful_action("bidder_1")})[1]
        assert rewards["bidder_0"] == -report
