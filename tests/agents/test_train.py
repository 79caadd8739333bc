import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import vim_agents
import vim_env


def test_one_bidder_learns_to_shade_and_logs_its_gain(tmp_path):
    result = vim_agents.train(
        "static", "first-price", out=tmp_path, steps=500_000, tensorboard=True
    )
    learner, rival = result.bidders
    assert (learner.learned, rival.learned) == (True, False)
    assert learner.gain.mean > 0.85 * (1 / 12 / 0.1)  # Halving the bid is best, and gains that.
    assert result.truthful_revenue.mean == pytest.approx(2 / 3 / 0.1, rel=0.01)
    log = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("gain/bidder_0")
    assert log[-1].step == result.steps
    assert log[-1].value > log[0].value


@pytest.mark.parametrize(
    ("learners", "files"), [("shared", ["shared"]), ("separate", ["bidder_0", "bidder_1"])]
)
def test_an_interrupted_run_resumes_to_the_unbroken_result(tmp_path, learners, files):
    def interrupt(stage, done):
        if done > 0.7:
            raise KeyboardInterrupt

    def run(folder, **more):
        return vim_agents.train(
            "autoregressive",
            "first-price",
            out=tmp_path / folder,
            steps=60_000,
            learners=learners,
            **more,
        )

    with pytest.raises(KeyboardInterrupt):
        run("broken", progress=interrupt)
    resumed, unbroken = run("broken"), run("whole")
    assert resumed.resumed_from > 0 == unbroken.resumed_from
    assert resumed.bidders == unbroken.bidders
    assert resumed.revenue.mean < resumed.truthful_revenue.mean
    for name in files:
        policy = vim_agents.load_policy(tmp_path / "broken" / f"{name}.npz")
        assert policy(np.zeros(12)).shape == (2,)


def test_another_runs_folder_is_left_alone(tmp_path):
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


def test_an_edited_mechanism_does_not_resume(tmp_path):
    def train(factor):
        code = (
            f"import vim_env\ndef mine(s): return vim_env.make_mechanism('scaled-fee={factor}', s)"
        )
        (tmp_path / "m.py").write_text(code)
        return vim_agents.train("static", f"{tmp_path}/m.py:mine", out=tmp_path / "run", steps=1)

    assert (train(0).resumed_from, train(0).resumed_from > 0) == (0, True)
    with pytest.raises(vim_env.InputError, match="another version of the mechanism"):
        train(0.5)
