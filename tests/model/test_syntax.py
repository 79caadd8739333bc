"""Slips in a scenario's text get a message with their cause."""

from typing import get_args

import pytest

from tests.model.scenario_texts import SHOP
from vim_env import InputError, load_scenario
from vim_env.model.files.loading import parse_scenario
from vim_env.model.files.schema import ModelSpec
from vim_env.model.files.syntax import WHOLE_NUMBER_KEYS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("depth = 3", "depth = 3\nimpressions_per_round = 1.000", "could be 1 or 1000"),
        ("depth = 3", "depth = 3\n'Impressions per round'=2.500", "could be 2.5 or 2500"),
        ("depth = 3", "depth = 3\ncount = 10.000 # many", "could be 10 or 10000"),
        ("depth = 3", "depth = 3\nimpressions_per_round = 1.000.000", "thousands with no mark"),
        ('{ kind = "uniform", ', '{\n kind = "uniform",\n', "open and close on one line"),
        ('"uniform", ', '"uniform", # flat\n', "open and close on one line"),
        ("Café Müller", r"Shoes\Boots", "backslash"),
        ("Café Müller", r"C:\users", "backslash"),
        ("Café Müller", "Shoes\\", "backslash"),
        ("depth = 3", "depth =", "value after = is missing"),
        ("depth = 3", "depth = # later", "value after = is missing"),
        ("high = 1.0", "high = ", "value after = is missing"),
    ],
)
def test_a_slip_is_refused_with_its_cause(old, new, cause):
    with pytest.raises(InputError, match=rf"line \d+ .*{cause}"):
        parse_scenario(SHOP.replace(old, new), "shop.toml")


def test_three_decimals_are_fine_where_a_fraction_may_stand():
    text = SHOP.replace("1.0 }", "1.000 } # count = 1.000").replace("Café Müller", "depth = 2.000")
    bidder = parse_scenario(text, "shop.toml").bidders[0]
    assert (bidder.name, bidder.prior.high) == ("depth = 2.000", 1)


def test_every_whole_number_of_a_bidder_is_guarded():
    fields = [each for spec in get_args(ModelSpec) for each in spec.model_fields.items()]
    assert {"count"} <= {key for key, it in fields if it.annotation is int} <= {*WHOLE_NUMBER_KEYS}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("report.csv", b"Campaign,Impr.,Clicks\n[a],100,5\n"),
        ("report.csv", b"sep=;\nCampaign;Impr.;Clicks\na;100;5\n"),
        ("report.txt", "Report\nCampaign\tImpr.\tClicks\na\t100\t5\n".encode("utf-16")),
        ("report.xlsx", b"PK\x03\x04"),
    ],
)
def test_a_report_in_place_of_a_scenario_points_to_calibrate(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="vim-env calibrate"):
        load_scenario(tmp_path / name)
