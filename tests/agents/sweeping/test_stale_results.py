"""A saved pass is used again only while its mechanism behaves as it did."""

import threading
import types
from pathlib import Path

import pytest

import vim_agents
import vim_env
from tests.helpers import TINY
from tests.slips import fixed_values
from vim_env.auction.behaviour import with_behaviour
from vim_env.mechanisms.identity import Identity

MARKET = fixed_values(2)
AUCTION = """
import functools, glob, os, runpy, vim_env
{start}
class Auction(vim_env.Mechanism):
    def allocate(self, round):
        winner, prices = vim_env.second_price(round.bids)
        return winner, prices * float({share})
"""
KEPT = "@functools.cache\ndef kept():\n    return open('kept.txt').read()\nkept()"
WAYS = {  # What the module starts with, how it finds the share, and the file that changes that.
    "an optional file": ("", "open('new.txt').read() if glob.glob('new.txt') else 1", "new.txt"),
    "the newest of some files": ("", "open(max(glob.glob('*.txt'))).read()", "later.txt"),
    "a cached read": (KEPT, "kept()", "kept.txt"),
    "a variable whose name is worked out": ("A = 'AUCTION'", "os.getenv(A + '_SHARE', 1)", None),
    "a Python file that is run": ("", "runpy.run_path('local.py')['SHARE']", "local.py"),
}


def behaviour(mechanism, scenario=MARKET):
    market = vim_env.load_scenario(scenario)
    return with_behaviour(Identity.of(mechanism), mechanism, market, monitoring=False)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Write the auction, and return its name and what changes its share to a half."""
    monkeypatch.chdir(tmp_path)

    def write(way):
        start, share, file = WAYS[way]
        Path("kept.txt").write_text("1")
        Path("local.py").write_text("SHARE = 1")
        Path("auction.py").write_text(AUCTION.format(start=start, share=share))

        def change():
            if file:
                Path(file).write_text("SHARE = " * file.endswith(".py") + "0.5")
            monkeypatch.setenv("AUCTION_SHARE", "0.5")

        return "auction.py:Auction", change

    return write


@pytest.mark.parametrize("way", WAYS)
def test_a_setting_shows_however_it_is_read(way, project):
    name, change = project(way)
    before = behaviour(name).behaviour
    assert behaviour(name).behaviour == before
    change()
    assert behaviour(name).behaviour != before


@pytest.mark.parametrize("last_round", [False, True])
def test_late_rounds_and_memory_are_asked_about(last_round, monkeypatch):
    class Late(vim_env.Mechanism):
        memory_size = 1

        def allocate(self, round):
            import os

            round.memory += 1
            is_late = round.number == round.rounds if last_round else round.memory[:, 0] > 100
            winner, prices = vim_env.second_price(round.bids)
            return winner, prices + is_late[:, None] * float(os.environ["LATE" + str(1)])

    market, found = fixed_values(2, terms="rounds = 9000"), set()
    for fee in "0", "1":
        monkeypatch.setenv("LATE1", fee)
        found.add(behaviour(Late, market).behaviour)
    assert len(found) == 2


@pytest.mark.slow
def test_a_setting_that_no_question_meets_shows_in_what_was_built(tmp_path):
    import torch

    class Needle(vim_env.Mechanism):
        def __init__(self, scenario):
            super().__init__(scenario)
            self.free = float(torch.load(tmp_path / "weights.pt"))

        def allocate(self, round):
            winner, prices = vim_env.second_price(round.bids)
            return winner, prices * (round.bids != self.free)

    found = set()
    for free in 0.1234, 0.2345:
        torch.save(torch.tensor(free), tmp_path / "weights.pt")
        found.add(behaviour(Needle).behaviour)
    assert len(found) == 2


@pytest.mark.parametrize("hidden", [types.MappingProxyType({"share": 1}), threading.Lock()])
def test_what_cannot_be_looked_into_is_noted(hidden):
    def factory(scenario, settings=hidden):
        return vim_env.VirtualIndex(scenario)

    assert not behaviour(factory, "static").is_complete
    assert behaviour(vim_env.VirtualIndex, "static").is_complete


@pytest.mark.slow
def test_a_sweep_runs_a_pass_again_once_it_behaves_otherwise(project, without_ppo):
    name, change = project("a cached read")

    def sweep():
        options = {"budget": TINY, "bidder": 0, "tolerance": 0.02, "workers": 0}
        result = vim_agents.sweep([MARKET], [name], out="grid", **options)
        return result.verdict, result.reused

    assert [sweep(), sweep()] == [("no-violation-found", 0), ("no-violation-found", 1)]
    change()
    assert [sweep(), sweep()] == [("violation", 0), ("violation", 1)]


@pytest.mark.slow
def test_a_comparison_keeps_only_the_violations_of_what_it_cannot_identify(tmp_path, without_ppo):
    settings = types.MappingProxyType({"reserve": 0.0})

    class Hidden(vim_env.Mechanism):
        def allocate(self, round):
            return vim_env.second_price(round.bids, settings["reserve"])

    options = {"out": tmp_path / "table", "budget": TINY, "episodes": 100}
    for reused in 0, 1:  # That is the ring's violation, and not the lone pass or lowest utility.
        assert vim_agents.compare(MARKET, [Hidden], **options).reused == reused


@pytest.mark.slow
def test_a_checkpoint_is_refused_once_its_mechanism_behaves_otherwise(project, brief_training):
    name, change = project("a variable whose name is worked out")
    vim_agents.train(MARKET, name, out="run", steps=1)
    change()
    with pytest.raises(vim_env.InputError, match="no longer behaves as it did"):
        vim_agents.train(MARKET, name, out="run", steps=1)


@pytest.mark.slow
def test_a_verdict_is_told_even_if_its_cell_cannot_be_saved(tmp_path, monkeypatch, without_ppo):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("vim_env.base.files.staged", refuse)
    with pytest.warns(UserWarning, match="could not be saved: Permission denied"):
        result = vim_agents.sweep([MARKET], ["first-price"], out=tmp_path, budget=TINY, workers=0)
    assert result.verdict == "violation"
