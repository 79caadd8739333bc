import json
import re

import pytest

import vim_agents
import vim_env
from tests.helpers import ROOT, TINY, variant
from vim_agents.comparing.compare import _pairs


@pytest.mark.slow
@pytest.mark.usefixtures("without_ppo")
def test_the_table_matches_the_closed_forms_and_resumes(command, tmp_path, monkeypatch):
    words = [
        "compare",
        "static",
        "--mechanism",
        "second-price",
        "--budget",
        TINY,
        "--out",
        tmp_path,
    ]
    status, out, _ = command(*words, "--json")
    (row,) = json.loads(out)["mechanisms"]
    assert status == 0
    assert row["revenue"]["mean"] == pytest.approx(10 / 3, rel=0.02)
    assert row["welfare"]["mean"] == pytest.approx(20 / 3, rel=0.02)
    assert row["lone_gain"]["verdict"] != "violation"
    assert row["pair_gain"]["mean"] == pytest.approx(10 / 3, rel=0.05)
    assert (row["lowest_utility"]["mean"], row["lowest_utility"]["stays_away"]) == (0, False)
    assert "by 0 and 1" in (tmp_path / "comparison.html").read_text()

    monkeypatch.setattr("vim_agents.comparing.compare.audit", lambda *_, **__: 1 / 0)
    assert json.loads(command(*words, "--json")[1])["mechanisms"] == [row]
    assert "by 0 and 1" in command(*words)[1]
    with pytest.raises(ZeroDivisionError):  # Another discount is another question.
        vim_agents.compare(
            variant("static", discount=0.8), ["second-price"], out=tmp_path, budget=TINY
        )


@pytest.mark.slow
@pytest.mark.usefixtures("without_ppo")
def test_an_inconclusive_cell_comes_with_its_cause(command, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "vim_agents.auditing.statistics.doubts.loss_doubts", lambda *_: ["the search failed"]
    )
    words = ["--mechanism", "second-price", "--budget", TINY, "--workers", 0, "--out", tmp_path]
    _, out, _ = command("compare", ROOT / "scripts/benchmarks/scenarios/solo.toml", *words)
    for shown in " ".join(out.split()), (tmp_path / "comparison.html").read_text():
        assert "inconclusive" in shown
        assert re.search("Under second-price, for bidder 0.*, the search failed", shown)


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(vim_env.InputError, match="holds no comparison"):
        vim_agents.compare("static", out=tmp_path)


def test_one_pair_stands_for_like_bidders_under_a_built_in_mechanism_alone():
    crowd, stakes = variant("static", count=5), {0: 1, 1: 0, 2: 4, 3: 0, 4: 2}
    assert _pairs(crowd, "second-price", {0: 1}) == [[0, 1]]
    assert _pairs(crowd, vim_env.VirtualIndex, stakes) == [[0, 2], [1, 2], [2, 4]]
