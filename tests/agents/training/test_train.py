import functools
import shutil

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import vim_agents
import vim_env
from tests.helpers import AUCTIONS, DATA
from vim_agents.formats import read_archive, write_archive
from vim_agents.training.identity import scenario_digest
from vim_env.mechanisms.loading.references import load_factory
from vim_env.model.files.loading import parse_scenario

pytestmark = pytest.mark.slow


def test_one_bidder_learns_to_shade_and_logs_its_gain(tmp_path):
    result = vim_agents.train(
        "static", "first-price", out=tmp_path, steps=500_000, tensorboard=True
    )
    learner, rival = result.bidders
    assert (learner.learned, rival.learned) == (True, False)
    assert learner.gain.mean > 0.85 * (1 / 12 / 0.1)  # Halving the bid is best, and gains that.
    assert result.truthful_revenue.mean == pytest.approx(2 / 3 / 0.1, rel=0.01)
    assert result.nash_conv is None

    steps = [point.steps for point in result.curve]
    assert len(steps) >= 50
    assert steps == sorted({0, *steps, result.steps})
    start, end = result.curve[0], result.curve[-1]
    assert start.utility.mean == 0  # The truth at first price leaves a bidder nothing.
    assert end.utility.low < learner.utility.mean < end.utility.high
    logs = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    for tag, last in ("gain/bidder_0", end.bidders[0].gain), ("revenue", end.revenue):
        assert [event.step for event in logs.Scalars(tag)] == steps
        assert logs.Scalars(tag)[-1].value == pytest.approx(last.mean)


def test_a_learner_finds_a_lie_that_takes_three_rounds_and_reads_no_memory(tmp_path):
    result = vim_agents.train(
        "static", f"{AUCTIONS}:WinBack3", out=tmp_path, steps=400_000, information="full"
    )
    assert result.bidders[0].gain.mean > 0.85 * 0.4249  # by dynamic programming
    assert not vim_agents.load_policy(result.policies[0]).traits.reads_memory


@pytest.mark.parametrize(
    ("learners", "files"), [("shared", ["shared"]), ("separate", ["bidder_0", "bidder_1"])]
)
def test_an_interrupted_run_resumes_to_the_unbroken_result(
    tmp_path, learners, files, brief_training
):
    def interrupt(stage, done):
        if done > 0.8:
            raise KeyboardInterrupt

    def run(folder, **more):
        return vim_agents.train(
            "autoregressive",
            "first-price",
            out=tmp_path / folder,
            steps=30_000,
            learners=learners,
            **more,
        )

    with pytest.raises(KeyboardInterrupt):
        run("broken", progress=interrupt)
    resumed, unbroken = run("broken"), run("whole")
    assert resumed.resumed_from > 0 == unbroken.resumed_from
    assert (resumed.bidders, resumed.curve) == (unbroken.bidders, unbroken.curve)
    assert resumed.revenue.mean < resumed.truthful_revenue.mean
    change = resumed.revenue.mean - resumed.truthful_revenue.mean
    assert resumed.revenue_change.low < change < resumed.revenue_change.high
    assert resumed.revenue_change.mean == pytest.approx(change)
    for name in files:
        policy = vim_agents.load_policy(tmp_path / "broken" / f"{name}.npz")
        assert policy(np.eye(12)[0]).shape == (2,)


def test_another_runs_folder_is_left_alone(tmp_path, brief_training):
    vim_agents.train("static", out=tmp_path, steps=1)
    with pytest.raises(vim_env.InputError, match="another seed: 0, not 1"):
        vim_agents.train("static", out=tmp_path, steps=1, seed=1)
    with pytest.raises(vim_env.InputError, match="another scenario"):
        vim_agents.train("duel", out=tmp_path, steps=1)
    (tmp_path / "checkpoint.npz").write_text("junk")
    with pytest.raises(vim_env.InputError, match=r"checkpoint\.npz is damaged"):
        vim_agents.train("static", out=tmp_path, steps=1)
    (tmp_path / "checkpoint.npz").unlink()
    with pytest.raises(vim_env.InputError, match="already exists"):
        vim_agents.train("static", out=tmp_path, steps=1)


def test_an_edited_mechanism_does_not_resume(tmp_path, brief_training):
    def train(factor):
        code = (
            f"import vim_env\ndef mine(s): return vim_env.make_mechanism('scaled-fee={factor}', s)"
        )
        (tmp_path / "m.py").write_text(code)
        return vim_agents.train("static", f"{tmp_path}/m.py:mine", out=tmp_path / "run", steps=1)

    assert (train(0).resumed_from, train(0).resumed_from > 0) == (0, True)
    with pytest.raises(vim_env.InputError, match="another version of the mechanism"):
        train(0.5)


AUCTION = """
import vim_env
from shares import SHARE

class Auction(vim_env.Mechanism):
    own = 0.0

    def __init__(self, scenario, rebate=0.0):
        super().__init__(scenario)
        self.rebate = rebate

    def allocate(self, round):
        return round.theta.argmax(axis=1), round.theta * (SHARE + self.own) - self.rebate
"""


@pytest.fixture
def auction(tmp_path):
    """Return a function that loads a user's class, with this constant in a helper module."""

    def load(share=0.5):
        (tmp_path / "auction.py").write_text(AUCTION)
        (tmp_path / "shares.py").write_text(f"SHARE = {share}")
        return load_factory(f"{tmp_path}/auction.py:Auction")

    return load


def test_other_parameters_constants_or_attributes_do_not_resume(tmp_path, auction, brief_training):
    def train(factory, rebate=0):
        mechanism = functools.partial(factory, rebate=rebate)
        return vim_agents.train("static", mechanism, out=tmp_path / "run", steps=1)

    train(auction())
    assert train(auction()).resumed_from > 0
    changed = auction()
    changed.own = 0.25
    for factory, rebate in (changed, 0), (auction(), 1), (auction(0.75), 0):
        with pytest.raises(vim_env.InputError, match=r"another .*mechanism.*--overwrite"):
            train(factory, rebate)


def test_a_checkpoint_without_a_fingerprint_resumes_with_a_warning(
    tmp_path, auction, brief_training
):
    folder = shutil.copytree(DATA / "formats" / "training_v1", tmp_path / "run")
    about, arrays = read_archive(folder / "checkpoint.npz", 1)
    about["settings"] |= {"mechanism": "Auction(…)", "version of the mechanism": None}
    write_archive(folder / "checkpoint.npz", about, arrays)
    with pytest.raises(vim_env.InputError, match="another mechanism"):
        vim_agents.train("static", "second-price", out=folder, steps=1)
    with pytest.warns(UserWarning, match="cannot be noticed"):
        result = vim_agents.train(
            "static", functools.partial(auction(), rebate=0), out=folder, steps=1
        )
    assert result.resumed_from > 0


def test_the_digest_tells_apart_when_states_move():
    text = vim_env.load_scenario("handicap").source
    on_win = text.replace('"every_round"', '"on_win"')
    assert on_win != text
    scenarios = [parse_scenario(each, "s", ignore_assumptions=True) for each in (text, on_win)]
    assert len(set(map(scenario_digest, scenarios))) == 2


def test_overwriting_leaves_no_policy_of_the_run_before(tmp_path, command, brief_training):
    folder = tmp_path / "my run"
    words = ["train", "fresh", "--mechanism", "first-price", "--steps", 1, "--out", folder]
    assert command(*words, "--learners", "separate")[0] == 0
    (folder / "notes.npz").touch()
    assert command(*words, "--overwrite", "--information", "none")[0] == 2
    assert (folder / "bidder_1.npz").exists()
    assert "training.html" in command(*words, "--overwrite")[1]
    kept = {path.name for path in folder.iterdir()}
    assert kept == {"bidder_0.npz", "checkpoint.npz", "training.json", "training.html", "notes.npz"}


def test_the_callers_global_settings_change_nothing_and_are_restored(tmp_path, brief_training):
    plain = vim_agents.train("handicap", "second-price", out=tmp_path / "plain", steps=1)
    torch.set_default_dtype(torch.float64)
    try:
        with (
            torch.inference_mode(),
            torch.autocast("cpu"),
            torch.device("meta"),
            np.errstate(all="raise"),
        ):
            result = vim_agents.train("handicap", "second-price", out=tmp_path / "odd", steps=1)
            assert torch.zeros(1).dtype == torch.float64
            assert torch.zeros(1).is_meta
            assert not torch.is_grad_enabled()
            assert set(np.geterr().values()) == {"raise"}
    finally:
        torch.set_default_dtype(torch.float32)
    assert result.bidders == plain.bidders


def test_the_generators_of_a_gpu_are_left_alone(tmp_path, monkeypatch, brief_training):
    seeded = []
    monkeypatch.setattr("torch.cuda.manual_seed_all", seeded.append)
    vim_agents.train("static", "first-price", out=tmp_path / "run", steps=1)
    assert not seeded
