import codecs
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from tests.model.scenario_texts import SHOP, scenario_text, table
from vim_env import InputError, load_scenario
from vim_env.model.files.loading import parse_scenario
from vim_env.model.kinds import limits
from vim_env.model.priors import Beta, Exponential, Normal, Uniform

ADVERTISER = {"click_prior": [1, 1], "purchase_prior": [1, 1]}


def essence(scenario):
    return scenario.discount, [(bidder.name, bidder.kind) for bidder in scenario.bidders]


def refusal(text):
    with pytest.raises(InputError, match=r"^shop\.toml: ") as caught:
        parse_scenario(text, "shop.toml")
    message = str(caught.value)
    assert "\n" not in message
    assert len(message) < 450
    return message


def test_a_saved_file_of_format_1_opens_whole():
    scenario = load_scenario(Path(__file__).parents[1] / "data/formats/scenario_v1.toml")
    names = [bidder.name for bidder in scenario.bidders]
    assert names == ["café", "café", "multiplicative", "additive", "autoregressive"]
    assert scenario.discount == 0.85
    assert [bidder.prior for bidder in scenario.bidders[1:]] == [
        Uniform(0.5, 2.0),
        Beta(0.0, 1.5, 2, 3),
        Exponential(0.0, 4.0, 1.5),
        Normal(0.2, 1.4, 0.6, 0.4),
    ]
    assert [bidder.chain.size for bidder in scenario.bidders] == [22, 22, 4, 2, 7]
    theta = np.array([[2.0, 1.0, 1.0, 4.0, 1.0]])
    values = scenario.values(theta, np.array([[0, 0, 1, 0, 3]]), np.array([[0, 0, 1, 1, 2]]))
    searches = [2 * (theta * 0.25 * 0.4 - 0.01) for theta in (4, 1)]
    assert values[0] == pytest.approx([*searches, 0.9 - 0.3, 2 * 0.5 + 0.3, 0.575 + 0.25 + 0.4])
    assert scenario.bidders[2].chain.transitions[3, 2] == 0.75
    assert scenario.bidders[4].chain.transitions[2, 6] == pytest.approx(0.8)


@pytest.mark.parametrize(
    "content",
    [
        SHOP.encode("utf-8-sig"),
        SHOP.encode("utf-16"),
        SHOP.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + SHOP.encode("utf-16-be"),
        SHOP.encode("utf-32"),
        SHOP.replace("\n", "\r\n").encode("utf-16"),
        SHOP.replace("\n", "\r").encode(),
        unicodedata.normalize("NFD", SHOP).encode(),
        SHOP.upper().replace("CAFÉ MÜLLER", "Café Müller").encode(),
        SHOP.replace("sponsored_search", "Sponsored Search").replace("k_p", "k-p").encode(),
        SHOP.replace(" = ", "\xa0=\xa0").replace("depth\xa0=\xa03", "depth = 3.0").encode(),
    ],
    ids=range(11),
)
def test_a_file_as_people_save_it_is_the_clean_one_and_its_source_parses_again(tmp_path, content):
    (tmp_path / "shop.toml").write_bytes(content)
    scenario = load_scenario(tmp_path / "shop.toml")
    assert essence(scenario) == essence(parse_scenario(SHOP, "clean"))
    assert essence(parse_scenario(scenario.source, "again")) == essence(scenario)


def test_a_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "shop.toml").write_bytes(SHOP.encode("cp1252"))
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert load_scenario(tmp_path / "shop.toml").bidders[0].name == "Café Müller"


def test_built_in_names_may_be_in_any_case():
    assert load_scenario("Duel") is load_scenario("duel")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("depth", "dept", "bidders[0].dept is not a known key. Did you mean 'depth'?"),
        ("model", "modle", "bidders[0].modle is not a known key. Did you mean 'model'?"),
        ("high", "hihg", "bidders[0].prior.hihg is not a known key. Did you mean 'high'?"),
        ("high = 1.0", "high = 1, rate = 2", "belongs to the prior exponential"),
        ("[[bidders]]", "[[bidder]]", "Did you mean 'bidders'?"),
        ("[[bidders]]", "[bidders]", "under a line [[bidders]]"),
        ("depth = 3", "depth = 3\ndiscount = 0.5", "belongs at the top"),
        ("depth = 3", "depth = 3\nDepth = 4", "given twice, as 'depth' and 'Depth'"),
        ("depth = 3", "depth = 3\ndepth = 4", "Give each key once"),
        ("depth = 3", "", "bidders[0].depth is missing"),
        ("depth = 3", "depth = 2.5", "bidders[0].depth is 2.5; it must be a whole number"),
        ("depth = 3", "depth = -1", "is -1; it must be at least 0"),
        ("depth = 3", "depth = true", "it must be a whole number"),
        ('"uniform"', '"unifrom"', "bidders[0].prior.kind is 'unifrom'; it must be one of"),
        ('"sponsored_search"', "3", "bidders[0].model is 3; it must be one of"),
        ('kind = "uniform", ', "", "bidders[0].prior.kind is missing"),
        ('{ kind = "uniform", high = 1.0 }', '"uniform"', "it must be a table, as in prior = {"),
        ('"sponsored_search"', "sponsored_search", "Put text in quotes"),
        ('"sponsored_search"', "“sponsored_search”", "straight quotes"),
        ("0.9", "0,9", "line 1 ('discount = 0,9')"),
        ("0.9", "0,9", "decimal comma"),
        ("0.9", '"0,9"', "decimal comma"),
        ("1.0 }", "1,5 }", "decimal comma"),
        ("[1, 3]", "[1,5, 3]", "decimal comma"),
        ("[1, 3]", "[1,5,3]", "decimal comma"),
        ("0.9", "90%", "percent sign"),
        ("0.9", '"90 %"', "percent sign"),
        ("0.9", "90", "For 90%, write 0.9."),
        ("0.9", ".9", "a digit on each side"),
        ("0.9", "nan", "discount is nan"),
        ("0.9", "9" * 5000, "thousands of digits"),
        ("[1, 3]", "[0, 3]", "bidders[0].click_prior[0] is 0; it must be above 0"),
        ("1.0 }", "1.0, low = 2 }", "bidders[0].prior runs from low = 2 to high = 1"),
        ("1.0 }", "9.0 }\ntheta_power = 900", "theta_power is 900"),
        ("discount", "format = 2\nnew_key = 1\ndiscount", "format = 1. Upgrade vim-env"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_one_sentence_with_its_place_and_fix(old, new, words):
    assert words in refusal(SHOP.replace(old, new))


def test_mistakes_in_tables_name_the_entry():
    moves = [[[1, 0], [0.5, 0.4]]]
    text = SHOP + table("markov", private_transitions=moves, b=[[1, 2]])
    assert "bidders[1].private_transitions[0][1] sums to 0.9" in refusal(text)
    text = SHOP + table("markov", private_transitions=[[[1]]], b=[["x"]])
    assert "bidders[1].b[0][0] is 'x'; it must be a number" in refusal(text)


def test_a_decimal_comma_is_not_read_as_two_coefficients():
    text = scenario_text("autoregressive", coefficients=[0.6], shocks=[0.0], depth=1)
    assert "decimal comma" in refusal(text.replace("0.6", "0,6"))


def test_brackets_and_commas_in_names_and_comments_are_text():
    name = "[" * 50 + " [1,5, 2] 90% #"
    text = SHOP.replace("Café Müller", name) + "# " + "{" * 50
    assert parse_scenario(text, "shop.toml").bidders[0].name == name


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (SHOP.replace("depth = 3", "depth = 143"), "the limit is 142 here"),
        (SHOP + "impressions_per_round = 1000000", "limit of 500,000 states"),
        (SHOP + "impressions_per_round = 1e9", "the limit is 1,000,000"),
        (SHOP + "count = 10001", "the limit is 10,000"),
        (
            SHOP + "count = 6000\n" + table("sponsored_search", **ADVERTISER, depth=1, count=6000),
            "12,000 bidders",
        ),
        (SHOP + 30 * table("sponsored_search", **ADVERTISER, depth=100), "5,000,000 states in"),
        (scenario_text("autoregressive", coefficients=[1], shocks=[0, 1], depth=60), "limit is 17"),
        (scenario_text("markov", private_transitions=[[[1]] * 2001], b=[[1]]), "limit is 2,000"),
        ("a" + ".a" * 5000 + " = 1", "the limit is 20 levels"),
        ("a = " + "{a = " * 5000, "the limit is 20 levels"),
    ],
    ids=range(10),
)
def test_a_scenario_past_a_limit_is_refused_with_the_limit(text, limit):
    assert limit in refusal(text)


def test_large_scenarios_that_users_bring_load():
    many = table("sponsored_search", **ADVERTISER, depth=100, count=1000)
    scenario = parse_scenario("discount = 0.9\n" + many, "shop.toml")
    assert len(scenario.bidders) == 1000
    assert scenario.bidders[0].chain.size == 101 * 102 * 103 // 6


def test_files_that_are_no_scenario_are_refused_by_name(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    (tmp_path / "book.toml").write_bytes(b"PK\x03\x04")
    (tmp_path / "mixed.toml").write_bytes(SHOP.encode() + b"# caf\xe9\n")
    (tmp_path / "folder").mkdir()
    for name, cause in {
        "huge.toml": "the limit is 32 MB",
        "book.toml": "not plain text",
        "mixed.toml": "line 10 has a byte that is not UTF-8",
        "folder": "not a file",
        "absent.toml": "neither a file nor a built-in",
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            load_scenario(tmp_path / name)


def test_a_name_cannot_start_a_line_of_its_own():
    scenario = parse_scenario(SHOP.replace("Café Müller", r"a\nverdict"), "shop.toml")
    assert scenario.label(0) == r"bidder 0 ('a\nverdict')"
