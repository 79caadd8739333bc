"""The mechanism that is tested is the one that the user gave."""

import functools
import os
import pickle
import subprocess
import sys
import threading

import pytest

import vim_env
from tests.helpers import one_round
from vim_env.mechanisms.identity import Identity
from vim_env.mechanisms.loading.references import load_factory
from vim_env.mechanisms.portable import portable
from vim_env.mechanisms.registry import mechanism_name

AUCTION = """
import dataclasses, enum
import numpy as np
import vim_env
{top}
EXTRA = 0.0
WORDS = {{"a", "b", "c"}}

class Side(enum.Enum):
    BUY = 1

@dataclasses.dataclass
class Terms:
    side: Side = Side.BUY

class Auction(vim_env.Mechanism):
    memoryless, surcharge, about = True, 0.0, Terms()

    def __init__(self, scenario, tip=0.0, label=""):
        super().__init__(scenario)
        self.tip = tip

    def allocate(self, round):
        {inside}
        price = settings.PRICE + EXTRA + self.surcharge + self.tip + 0 * len(WORDS)
        return np.zeros(len(round.theta), int), np.full(round.theta.shape, price)
"""
IMPORTS = {
    "at the top": {"top": "import settings", "inside": ""},
    "in allocate": {"top": "", "inside": "import settings"},
    "from a package": {"top": "from parts import settings", "inside": ""},
    "from an added path": {
        "top": "import sys; sys.path.insert(0, __file__[:-10] + 'parts'); import settings",
        "inside": "",
    },
}


def fingerprint(mechanism):
    return Identity.of(mechanism).code


def write(folder, price, how="at the top"):
    helper = folder / ("parts" if "from" in how else "") / "settings.py"
    helper.parent.mkdir(parents=True, exist_ok=True)
    helper.write_text(f"PRICE = {price}")
    (folder / "auction.py").write_text(AUCTION.format(**IMPORTS[how]))
    return f"{folder}/auction.py:Auction"


def price(mechanism):
    return one_round(vim_env.load_scenario("static"), mechanism, 0.5, 0.5, [[0, 0]])[1][0, 0]


def elsewhere(code, given):
    """Run code in a new process, with `given` unpickled, and return what it prints."""
    start = "import pickle, sys; given = pickle.load(sys.stdin.buffer)\n"
    return subprocess.check_output(
        [sys.executable, "-c", start + code],
        input=pickle.dumps(given),
        env=os.environ | {"PYTHONHASHSEED": "random"},
        text=False,
    ).decode()


@pytest.mark.parametrize("how", IMPORTS)
def test_each_file_has_its_own_helpers_as_they_are_now(tmp_path, how):
    first, second = write(tmp_path / "v1", 1, how), write(tmp_path / "v2", 2, how)
    early, path = load_factory(first), sys.path.copy()
    assert [price(each) for each in (second, early, first, second)] == [2, 1, 1, 2]
    before = fingerprint(first)
    assert before != fingerprint(second)
    write(tmp_path / "v1", 3, how)
    assert (price(first), price(early)) == (3, 1)
    assert fingerprint(first) != before
    assert "settings" not in sys.modules
    assert sys.path == path


def test_the_callers_module_of_the_same_name_is_neither_used_nor_lost(tmp_path, monkeypatch):
    callers = type(sys)("settings")
    callers.PRICE = 9
    monkeypatch.setitem(sys.modules, "settings", callers)
    assert price(write(tmp_path, 1, "in allocate")) == 1
    assert sys.modules["settings"] is callers


def test_a_module_comes_from_the_working_folder(tmp_path, monkeypatch):
    for version in (1, 2):
        write(tmp_path / str(version), version, "in allocate")
        monkeypatch.chdir(tmp_path / str(version))
        assert price("auction:Auction(tip=0.5)") == version + 0.5


def test_the_fingerprint_changes_with_all_that_the_mechanism_uses(tmp_path):
    name, file = write(tmp_path, 1), tmp_path / "auction.py"
    auction = load_factory(name)

    def closure(tip):
        return lambda scenario: auction(scenario, tip)

    versions = [name, f"{name}(tip=1)", functools.partial(auction, tip=2), closure(1), closure(2)]
    digests = [fingerprint(each) for each in [*versions, "scaled-fee=0", "scaled-fee=1"]]
    assert fingerprint(auction) == digests[0]
    price(auction)
    file.write_text(f"# A comment.\nUNUSED = 1\n{file.read_text()}")
    assert fingerprint(auction) == fingerprint(name) == digests[0]
    auction.surcharge = 1.0
    file.write_text(file.read_text().replace("EXTRA = 0.0", "EXTRA = 1.0"))
    digests += [fingerprint(auction), fingerprint(name)]
    assert len(set(digests)) == len(digests)


@pytest.mark.slow
def test_another_process_has_the_same_fingerprint_and_the_callers_changes(tmp_path):
    name = write(tmp_path / "kept", 1)
    auction = load_factory(write(tmp_path / "edited", 1))
    auction.surcharge = 0.25
    sent = portable(functools.partial(auction, tip=0.5))
    write(tmp_path / "edited", 7)
    code = (
        "from tests.helpers import one_round, vim_env\n"
        "from vim_env.mechanisms.identity import Identity\n"
        "paid = one_round(vim_env.load_scenario('static'), given[1], 0.5, 0.5, [[0, 0]])[1]\n"
        "print(Identity.of(given[0]).code, paid[0, 0])"
    )
    assert elsewhere(code, (name, sent)).split() == [fingerprint(name), "1.75"]
    assert mechanism_name(sent).endswith("Auction(tip=0.5)")


def test_what_cannot_travel_whole_is_not_portable(tmp_path):
    lock = threading.Lock()
    assert portable(write(tmp_path, 1, "in allocate")) is None
    assert portable(lambda scenario: lock) is None
    assert portable("greedy") == "greedy"


def test_parameters_are_literals_by_name(tmp_path):
    name = write(tmp_path / "odd (1)", 1)
    assert price(f"{name}(tip=-2.5e-1, label='a.py:b(c=1)')") == 0.75
    assert price(mechanism_name(functools.partial(load_factory(name), tip=2))) == 3


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("(tips=1)", "no parameter 'tips'. It has tip, label. Did you mean 'tip'"),
        ("(tip=1/2)", "tip must be a literal"),
        ("(tip=print('run'))", "tip must be a literal"),
        ("(tip='0.5')", "tip is the text '0.5'"),
        ("(tip=1, tip=2)", "gives tip twice"),
        ("(0.5)", "by name"),
        ("(**{'tip': 1})", "by name"),
        ("(tip=0,5)", r"as in auction.py:ratchet\(share=0.6\)"),
        ("(tip=1", "as in auction.py"),
        ("(tip=1)(tip=2)", "as in auction.py"),
    ],
)
def test_a_wrong_parameter_is_named(tmp_path, capsys, parameters, message):
    with pytest.raises(vim_env.InputError, match=message):
        vim_env.make_mechanism(write(tmp_path, 1) + parameters, "static")
    assert not capsys.readouterr().out
