"""An audit's folder: its page, its policies, and replaying them."""

import dataclasses
import json
import shutil

import gymnasium
import numpy as np
import pytest

import vim_agents
import vim_env
from tests.browser import seen_in_a_browser
from tests.helpers import DATA, TINY, variant
from vim_agents.auditing.report import folder as folders
from vim_env.model.files.loading import parse_scenario

pytestmark = pytest.mark.slow

NAME = '</td><script>document.title="owned"</script> "a" [b] $c^$'


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    text = vim_env.load_scenario("static").source.replace(
        "count = 2", f"count = 2\nname = '{NAME}'"
    )
    scenario, out = parse_scenario(text, "<i>$x^$.toml"), tmp_path_factory.mktemp("a") / "audit"
    return vim_agents.audit(scenario, "scaled-fee=0", TINY, out=out), scenario, out


def test_the_folder_opens_as_it_was_saved(saved):
    result, _, out = saved
    loaded = vim_agents.load_audit(out)
    assert loaded == result
    seen = np.random.default_rng(0).uniform(0, 1, (50, 17))
    seen[:, 0] = 1  # The first report, as a policy may remember the steps before any other.
    for ours, theirs in zip(
        result.bidders[0].adversaries, loaded.bidders[0].adversaries, strict=True
    ):
        assert (ours.policy(seen) == theirs.policy(seen)).all()
    assert result.bidders[0].best.low < result.bidders[0].exact_gain * 1.05


def test_the_page_in_a_browser(saved, tmp_path):
    page = seen_in_a_browser(saved[2] / "report.html", tmp_path)
    assert page["title"] == "violation: scaled-fee=0 on <i>$x^$.toml"
    assert (page["scripts"], page["overflow"]) == (0, False)
    assert len(page["pictures"]) == 5  # Gains, curves, reports, and gain and utility by type.
    assert min(page["pictures"]) > 500
    for text in (NAME, "The best possible lie", "on the right", "too high before round 1"):
        assert text in page["text"]


def test_a_saved_lie_pays_until_the_mechanism_is_repaired(saved):
    verdicts = [
        vim_agents.replay(saved[2], m, TINY).verdict for m in ("scaled-fee=0", "virtual-index")
    ]
    assert verdicts == ["violation", "no-violation-found"]


def test_a_folder_is_overwritten_only_when_asked_and_other_files_stay(saved, tmp_path):
    result, scenario, out = saved
    copy = shutil.copytree(out, tmp_path / "copy")
    (copy / "notes.txt").write_text("mine")
    with pytest.raises(vim_env.InputError, match="already exists"):
        vim_agents.audit("static", out=copy)
    folders.save(dataclasses.replace(result, bidders=[]), scenario, copy)
    names = {"notes.txt", "report.html", "result.json", "scenario.toml"}
    assert {file.name for file in copy.iterdir()} == names


def test_an_interruption_leaves_nothing_half_written(saved, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    result, scenario, out = saved
    monkeypatch.setattr("vim_agents.auditing.report.page.render_page", interrupt)
    before = {file: file.read_bytes() for file in out.iterdir()}
    for target in (tmp_path / "new", out):
        with pytest.raises(KeyboardInterrupt):
            folders.save(result, scenario, target)
    assert not list(tmp_path.iterdir())
    assert {file: file.read_bytes() for file in out.iterdir()} == before


def test_a_saved_policy_sits_as_a_rival_only_where_it_fits(saved):
    rivals = {1: vim_agents.load_policy(saved[2] / "bidder_0.ppo.npz")}
    env = gymnasium.make(
        "vim_env/Bidder-v0", scenario=variant("static", discount=0.8), rivals=rivals
    )
    env.reset(seed=0, options={"theta": [0.0, 0.45]})
    env.step(env.unwrapped.truthful_action())
    assert env.unwrapped._batch.episodes.first_reports[0, 1] > 0.5  # It lies its way in.
    with pytest.raises(vim_env.InputError, match=r"does not fit bidder 1 of duel.*84 states"):
        gymnasium.make("vim_env/Bidder-v0", scenario="duel", rivals=rivals)


def edited(arrays, **changes):
    about = json.loads(str(arrays["about"])) | changes
    return arrays | {"about": json.dumps(about)}


DAMAGE = {
    "has format 99.*upgrade": lambda a: edited(a, format=99),
    "damaged.*information": lambda a: edited(a, information="most"),
    "damaged.*about is missing": lambda a: {"weights": np.zeros(3)},
    "damaged.*not finite": lambda a: a | {"rounds.bias.0": a["rounds.bias.0"] * np.nan},
    "damaged.*does not fit": lambda a: a | {"rounds.weight.1": np.zeros((3, 3))},
    "damaged.*allow_pickle": lambda a: a | {"rounds.weight.0": np.array([print], dtype=object)},
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_policy_gets_a_clear_error(message, tmp_path):
    with np.load(DATA / "formats" / "training_v1" / "bidder_0.npz") as arrays:
        np.savez(tmp_path / "policy.npz", **DAMAGE[message](dict(arrays)))
    with pytest.raises(vim_env.InputError, match=f"policy.npz .*{message}"):
        vim_agents.load_policy(tmp_path / "policy.npz")


def test_a_cut_off_policy_gets_a_clear_error(saved, tmp_path):
    (tmp_path / "policy.npz").write_bytes((saved[2] / "bidder_0.ppo.npz").read_bytes()[:900])
    with pytest.raises(vim_env.InputError, match="is damaged"):
        vim_agents.load_policy(tmp_path / "policy.npz")


def test_a_lie_that_could_not_be_saved_is_not_replayed_as_a_pass(saved, tmp_path):
    result, scenario, _ = saved
    unsaved = dataclasses.replace(result.bidders[0].best, kind="given", policy=print)
    bidder = dataclasses.replace(
        result.bidders[0], adversaries=[*result.bidders[0].adversaries, unsaved]
    )
    folders.save(dataclasses.replace(result, bidders=[bidder]), scenario, tmp_path / "out")
    with pytest.raises(vim_env.InputError, match="lacks the given adversary's lie"):
        vim_agents.replay(tmp_path / "out", "virtual-index")


@pytest.mark.slow
def test_an_audit_whose_folder_is_taken_meanwhile_is_saved_beside_it(tmp_path, without_ppo):
    def another_run(stage, _):
        (tmp_path / "found").mkdir(exist_ok=True)
        (tmp_path / "found" / "result.json").write_text("theirs")

    options = {"out": tmp_path / "found", "progress": another_run, "fail_fast": True}
    with pytest.warns(UserWarning, match=r"another run has taken it|instead"):
        vim_agents.audit("static", "first-price", TINY, **options)
    (beside,) = tmp_path.glob("found-*")
    assert vim_agents.load_audit(beside).verdict == "violation"
    assert (tmp_path / "found" / "result.json").read_text() == "theirs"
