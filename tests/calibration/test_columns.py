import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vim_env import InputError
from vim_env.calibration.reading.columns import choose_columns

USUAL = {
    "by": ["Campaign", "Campaign name", "Ad group", "Ad Set Name", "campaign_id"],
    "impressions": ["Impr.", "Impressions", "# of Impressions", "metrics.impressions"],
    "clicks": ["Clicks", "Link clicks", "Clicks (all)", "Klicks"],
    "conversions": ["Conversions", "7 Day Total Orders (#)", "Website purchases", "Results"],
    "value": ["Conv. value", "7 Day Total Sales (€)", "Purchases conversion value", "Revenue"],
    "cost": ["Cost", "Spend", "Amount spent (USD)"],
}
LOOK_ALIKES = [
    *("Conv. value / cost", "Conv. rate", "Cost / conv.", "Last Year Clicks", "Impr. (Top) %"),
    *("Search impr. share", "Click-Thru Rate (CTR)", "Campaign status", "Cost per link click"),
    *("Total Advertising Cost of Sales (ACoS)", "View-through conv.", "Value / conv.", "Clicks %"),
]
SPELLINGS = [str, str.upper, str.lower, " {} ".format, lambda name: name.replace(" ", "_")]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


@seeded
@given(st.data())
def test_usual_names_are_found_in_any_order_and_case_among_look_alikes(data):
    spell = data.draw(st.sampled_from(SPELLINGS))
    names = {role: data.draw(st.sampled_from(each)) for role, each in USUAL.items()}
    header = data.draw(st.permutations([*names.values(), *LOOK_ALIKES]))
    found = choose_columns([spell(name) for name in header], {})
    assert found.at == {role: header.index(name) for role, name in names.items()}


@seeded
@given(
    st.lists(
        st.text("aAéя点 /.#", min_size=1).map(str.split).map(" ".join).filter(bool),
        min_size=4,
        max_size=4,
        unique=True,
    )
)
def test_any_header_can_be_named_by_flags(header):
    roles = ["clicks", "by", "conversions", "impressions"]
    found = choose_columns(header, dict(zip(roles, header, strict=True)))
    assert [found.at[role] for role in roles] == [0, 1, 2, 3]


def test_two_columns_that_could_be_meant_are_both_named():
    header = ["Campaign", "Impressions", "Clicks", "Outbound clicks", "Purchases"]
    with pytest.raises(InputError, match=r"--clicks could be 'Clicks'.* or 'Outbound clicks'"):
        choose_columns(header, {})
    assert choose_columns(header, {"clicks": "outbound clicks"}).at["clicks"] == 3


@pytest.mark.parametrize(
    "names",
    [
        "Clicks (all);Outbound clicks;Unique link clicks;Link clicks",
        "Clicks;Link clicks",
        "Clicks (all);Clicks (destination)",
        "Unique clicks (all);Unique link clicks",
        "Clics (todos);Clics en el enlace",
        "Cliques (todos);Cliques no link",
        "Clics (tous);Clics sur un lien",
        "Klicks (alle);Link-Klicks",
        "Clic (tutti);Clic sul link",
        "Клики (все);Клики по ссылке",
        "点击量（全部）;链接点击量",
        "クリック(すべて);リンクのクリック",
        "클릭(전체);링크 클릭",
    ],
)
def test_link_clicks_are_chosen_over_other_clicks_with_a_note(names):
    *others, link = names.split(";")
    found = choose_columns(["Campaign", "Impressions", "Purchases", *others, link], {})
    (note,) = found.notes
    assert found.name("clicks") == link
    assert [each for each in (*others, "--clicks") if each not in note] == []


@pytest.mark.parametrize(
    "names",
    [
        *("Ads", "Ad sets", "Campaigns", "Ad ID", "Anuncios", "Conjuntos de anúncios"),
        *("Publicités", "Werbeanzeigen", "Inserzioni", "Объявления", "广告", "広告", "광고"),
        *("Ad sets;Ads", "Ad name;Ads", "Campaign;Ad groups"),
    ],
)
def test_the_names_of_metas_tabs_give_the_groups_where_nothing_better_does(names):
    found = choose_columns([*names.split(";"), "Impressions", "Clicks", "Purchases"], {})
    assert found.at["by"] == 0


def test_twin_columns_are_told_apart_by_number():
    header = ["Campaign", "Impressions", "Clicks", "Clicks", "Orders"]
    with pytest.raises(InputError, match="give its number"):
        choose_columns(header, {"clicks": "Clicks"})
    assert choose_columns(header, {"clicks": "4"}).at["clicks"] == 3


def test_a_lesser_candidate_is_mentioned():
    found = choose_columns(["Campaign", "Impr.", "Clicks", "All conv.", "Conversions"], {})
    assert found.at["conversions"] == 4
    assert "chosen over 'All conv.'" in found.notes[0]


def test_a_missing_column_gets_its_flag_and_the_list_of_columns():
    with pytest.raises(InputError, match=r"name it with --conversions.*'Clicks', 'Kauf'"):
        choose_columns(["Campaign", "Impr.", "Clicks", "Kauf"], {})
