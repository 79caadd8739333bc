import itertools

import numpy as np
import pytest

import vim_env
from tests.helpers import ROOT, start

EXAMPLE = ROOT / "scripts" / "examples" / "reserve_price.py"


def answering(answer, **attributes):
    allocate = {"allocate": lambda self, round: answer(round, len(round.theta))}
    return type("Mine", (vim_env.Mechanism,), {"memoryless": True} | allocate | attributes)


COUNTER = itertools.count()
NONSENSE = {
    "nan among the payments of bidder 0": lambda r, n: (np.zeros(n, int), r.theta * np.nan),
    r"payments of shape \(\d+,\)": lambda r, n: (np.zeros(n, int), np.zeros(n)),
    r"winners of shape \(\)": lambda r, n: (0, r.theta),
    "winner 2, but there is no such bidder": lambda r, n: (np.full(n, 2), r.theta),
    "they must be integers": lambda r, n: (np.zeros(n), r.theta),
    "not .winner, payments.": lambda r, n: None,
    "not an array of numbers": lambda r, n: (np.zeros(n, int), "free"),
    r"raised ZeroDivisionError.*test_own_mechanisms.py, line": lambda r, n: 1 / 0,
    "raised SystemExit": lambda r, n: exit(1),
    "must set memoryless = False": lambda r, n: (np.zeros(n, int), r.random.uniform(2)),
    "two answers to the same question": lambda r, n: (np.zeros(n, int), r.theta + next(COUNTER)),
}


@pytest.mark.parametrize("message", NONSENSE)
def test_nonsense_gets_an_error_and_no_verdict(message):
    with pytest.raises(vim_env.MechanismError, match=message):
        vim_env.check("static", answering(NONSENSE[message]), [0.9, 0.7])


def test_a_factory_must_return_a_mechanism():
    with pytest.raises(vim_env.MechanismError, match="returned 3, which is not"):
        vim_env.simulate("static", lambda scenario: 3)


def test_a_mechanism_that_edits_its_input_changes_no_episode():
    def vandal(round, size):
        round.first_reports[:] = round.public[:] = 7
        return np.zeros(size, int), np.zeros((size, 2))

    simulator, episodes = start("duel", answering(vandal), 3)
    for _ in range(3):
        simulator.step(episodes, simulator.truth(episodes))
    assert (episodes.first_reports == episodes.theta).all()


@pytest.mark.parametrize("place", [str(EXAMPLE), "reserve_price"])
def test_the_example_loads_from_a_file_or_a_module(place, monkeypatch):
    monkeypatch.chdir(EXAMPLE.parent)
    result = vim_env.check("static", f"{place}:ReservePrice", [0.9, 0.05])
    assert result.verdict == "no-violation-found"
    assert [row.truthful_utility for row in result.bidders] == pytest.approx([(0.9 - 0.1) / 0.1, 0])
    assert len(EXAMPLE.read_text().splitlines()) < 40


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("virtual_indx", "Did you mean 'virtual-index'"),
        ("scaled-fee", "needs a number, as in scaled-fee=0.5"),
        ("scaled-fee=0,5", "needs a number"),
        ("scaled-fee=nan", "needs a number"),
        ("missing.py:Mine", "no file missing.py"),
        ("not_installed:Mine", "no module 'not_installed'"),
        (f"{EXAMPLE}:reserveprice", "Did you mean 'ReservePrice'"),
        (3, "give a name, or a factory"),
    ],
)
def test_a_wrong_name_gets_the_fix(name, message):
    with pytest.raises(vim_env.InputError, match=message):
        vim_env.make_mechanism(name, vim_env.load_scenario("static"))


def test_memory_may_be_assigned_but_not_left_without_a_size():
    def count(round, size):
        round.memory = round.memory + np.ones((size, 1))
        return np.zeros(size, int), np.zeros((size, 2))

    def scribble(round, size):
        round.memory[:] = 1

    simulator, episodes = start("static", answering(count, memoryless=False, memory_size=1), 3)
    for _ in range(3):
        simulator.step(episodes, simulator.truth(episodes))
    assert (episodes.memory == 2).all()
    with pytest.raises(vim_env.MechanismError, match="until it sets memory_size"):
        vim_env.simulate("static", answering(scribble))


def test_a_misspelt_method_is_refused_but_a_constant_of_that_name_is_not():
    with pytest.raises(vim_env.MechanismError, match="the name is 'entry_fees'"):
        vim_env.make_mechanism(answering(None, entry_fee=lambda self, opening: 1), "static")
    assert vim_env.make_mechanism(answering(None, entry_fee=0.1), "static").memoryless


def test_a_subclass_sees_every_bidders_payment():
    """Losing on purpose earns half the rival's price, which a higher report can raise."""

    class Sharing(vim_env.VirtualIndex):
        def allocate(self, round):
            winner, payments = super().allocate(round)
            return winner, payments - payments[:, ::-1] / 2

    assert vim_env.check("static", Sharing, [0.9, 0.6], bidder=1).verdict == "violation"


def test_a_subclass_that_invents_a_state_gets_an_error():
    class Inventing(vim_env.VirtualIndex):
        def allocate(self, round):
            round.experience += 1
            return super().allocate(round)

    with pytest.raises(vim_env.MechanismError, match="no such public state or experience"):
        vim_env.simulate("static", Inventing)


def test_a_file_that_asks_for_its_own_mechanism_is_told_the_fix(tmp_path):
    (tmp_path / "m.py").write_text("import vim_env\nvim_env.simulate('static', __file__ + ':Mine')")
    with pytest.raises(vim_env.InputError, match="__main__"):
        vim_env.make_mechanism(f"{tmp_path}/m.py:Mine", "static")
