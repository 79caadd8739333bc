"""Conversions are purchases where a report has them, and money goes with its own conversions."""

import pytest

import vim_env
from vim_env import InputError

SALES, CARTS = "Purchases conversion value", "Adds to cart conversion value"
SHARED, SHARED_SALES = "Purchases with shared items", f"{SALES} for shared items only"
WEB, WEB_SALES = "Website purchases", "Website purchases conversion value"
IN_CARTS = "Results,Result type=Adds to cart"
IN_SALES = "Results,Result indicator=actions:offsite_conversion.fb_pixel_purchase"


@pytest.fixture
def choose(read):
    """Read one row under the given columns. A cell is 5, or what follows "=" after the name."""

    def choose(columns, **asked):
        pairs = [f"{each}=5".split("=")[:2] for each in columns.split(",")]
        names, cells = map(",".join, zip(*pairs, strict=True))
        return read(f"Campaign,Impr.,Clicks,{names}\na,900,90,{cells}\n", asked)

    return choose


@pytest.mark.parametrize(
    ("columns", "conversions", "value"),
    [
        (f"{IN_CARTS},{SHARED},{SALES},{SHARED_SALES},{CARTS}", SHARED, SHARED_SALES),
        (f"Purchases=,{SALES}=,{SHARED},{SHARED_SALES}", SHARED, SHARED_SALES),
        (f"{IN_SALES},{SHARED}=,{SALES}", "Results", SALES),
        (f"{IN_CARTS},Purchases=,{SALES}", "Purchases", SALES),
        (f"{IN_CARTS},{SALES},Results value", "Results", "Results value"),
        (f"{WEB},{SALES},{WEB_SALES}", WEB, WEB_SALES),
        (f"Leads,{SALES},Leads conversion value", "Leads", "Leads conversion value"),
        ("Installs,Revenue", "Installs", "Revenue"),
    ],
)
def test_the_conversions_and_their_own_value_are_chosen(choose, columns, conversions, value):
    chosen = choose(columns).columns
    assert (chosen["conversions"], chosen["value"]) == (conversions, value)


@pytest.mark.parametrize(
    ("columns", "conversions", "value"),
    [
        (f"Purchases,Adds to cart,{SALES},{CARTS}", "Adds to cart", CARTS),
        ("Conversions,All conv.,Conv. value,All conv. value", "All conv.", "All conv. value"),
    ],
)
def test_the_value_follows_the_conversions_that_were_asked_for(choose, columns, conversions, value):
    assert choose(columns, conversions=conversions).columns["value"] == value


@pytest.mark.parametrize(
    ("columns", "role", "money"),
    [
        (IN_CARTS, "value", SALES),
        ("Resultados,Tipo de resultado=Artículos agregados al carrito", "value", "Valor de compra"),
        ("Leads", "value", SALES),
        ("Results,Result indicator=actions:link_click", "value", SALES),
        ("Conversions", "value", CARTS),
        ("Purchases", "value", SHARED_SALES),
        (f"Purchases,{IN_CARTS}", "value", "Results value"),
        (f"Purchases,{IN_CARTS}", "cost_per_conversion", "Cost per result"),
    ],
)
def test_the_money_of_other_conversions_is_left_out_unless_asked_for(choose, columns, role, money):
    report = choose(f"{columns},{money}")
    assert role not in report.columns
    assert any(note.startswith("Left out") and money in note for note in report.notes)
    assert choose(f"{columns},{money}", **{role: money}).columns[role] == money


def test_a_value_of_another_scope_is_used_with_a_note(choose):
    (note,) = choose("Conversions,All conv. value").notes
    assert "'All conv. value' may not cover the same conversions as 'Conversions'" in note
    assert choose(f"Purchases,{SALES}").notes == []


@pytest.mark.parametrize("name", ["In-app purchases", "Achats avec articles partagés"])
def test_carts_are_not_taken_over_what_may_be_purchases(choose, name):
    with pytest.raises(InputError, match=f"--conversions could be 'Results'.* or '{name}'"):
        choose(f"{IN_CARTS},{name},Purchase ROAS")


def test_results_of_several_kinds_give_way_to_the_column_of_one(tmp_path):
    rows = [
        "Ads,Impressions,Link clicks,Calls placed,Result type,Results,Amount spent (USD)",
        "A,12000,300,24,Calls placed,24,170",
        "B,9000,200,31,Calls placed,31,110",
        "C,50000,2100,2,Profile visits,1900,90",
    ]
    (tmp_path / "ads.csv").write_text("\n".join(rows))
    result = vim_env.calibrate(tmp_path / "ads.csv")
    assert result.totals["conversions"] == 24 + 31 + 2
    assert any("'Calls placed' was chosen over 'Results'" in note for note in result.notes)
