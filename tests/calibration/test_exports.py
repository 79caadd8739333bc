"""Invented reports in the forms that the platforms export."""

import json
from pathlib import Path

import pytest

from vim_env import calibrate
from vim_env.calibration.reading import names
from vim_env.calibration.reading.report import read_report

SAMPLES = Path(__file__).parents[1] / "data" / "reports"
TOTALS = json.loads((SAMPLES / "expected.json").read_text())
ROLES = ["by", "impressions", "clicks", "conversions", "cost", "value"]
# An encoding, a campaign, and a header: the roles in order, "-" for none, and then look-alikes.
EXPORTS = [
    "utf-8;Kites;Campaign Name;Impressions;Clicks;Conversions;Total Spent;Total Conversion Value;"
    "Campaign Group Name;Clicks to Landing Page;Post-Click Conversions;Leads;Total Budget",
    "utf-8;Kites;CampaignName;Impressions;Clicks;Conversions;Spend;Revenue;AllRevenue;CampaignId",
    "utf-8;Kites;Ad Group Name;Impressions;Taps;Installs (Tap-Through);Spend;-;Installs (Total);"
    "Installs (View-Through);TTR;Avg CPT",
    "utf-8;Kites;campaignName;impressions;clicks;purchases14d;cost;sales14d;unitsSoldClicks14d",
    "utf-8;Kites;Ad set name;Impressions;Link clicks;Purchases;Amount spent (GBP);"
    "Purchases conversion value;Results;Website purchases;Conversion name",
    "cp1252;Año;Campaña;Impr.;Clics;Conversiones;Coste;Valor de conv.;Valor conv./coste",
    "cp1252;Año;Nombre de campaña;Impresiones;Clics;Pedidos totales de 7 días (#);Gasto;"
    "Ventas totales de 7 días (€);Tasa de conversión de 7 días",
    "mac-roman;Verão;Nome da campanha;Impressões;Cliques no link;Compras;Valor usado (BRL);"
    "Valor de conversão da compra;Custo por compra",
    "cp1252;Été;Nom de l’ensemble de publicités;Impressions;Clics sur un lien;Achats;"
    "Montant dépensé (EUR);Valeur de conversion des achats;Budget de l’ensemble de publicités",
    "cp850;Bär;Kampagnen-Name;Impressionen;Klicks;7 Tage, Aufträge gesamt (#);Ausgaben;"
    "7 Tage, Umsatz gesamt;Klickrate (CTR)",
    "cp1252;Città;Nome della campagna;Impression;Clic sul link;Acquisti;Importo speso (EUR);"
    "Valore di conversione degli acquisti;Costo per risultato",
    "cp1251;Змеи;Кампания;Показы;Клики;Конверсии;Расход (руб.);Доход (руб.);№ Кампании;"
    "Конверсия (%);Ср. цена клика (руб.);Взвешенные показы",
    "koi8-r;Змеи;Название кампании;Показы;Клики;Конверсии;Расход, руб.;Доход, руб.",
    "gbk;风筝;广告活动名称;展示量;点击量;7天总订单数(#);花费;7天总销售额;7天总销售量(#);点击率(CTR)",
    "gbk;风筝;推广单元;展现;点击;网页转化;消费（元）;-;平均点击价格",
    "big5;風箏;行銷活動名稱;曝光次數;連結點擊次數;購買次數;花費金額 (TWD);購買轉換值",
    "cp932;凧;キャンペーン;表示回数;クリック数;コンバージョン;費用;コンバージョン値;"
    "コンバージョン率",
    "euc_jp;凧;キャンペーン名;インプレッション;クリック数;"
    "広告がクリックされてから7日間の合計注文数;"
    "広告費;広告がクリックされてから7日間の総売上高",
    "cp949;연;캠페인;노출수;클릭수;총 전환수;총비용(VAT포함,원);총 전환매출액(원);"
    "전환율(%);직접전환수",
]


@pytest.mark.parametrize("name", TOTALS)
def test_a_sample_gives_its_totals_with_no_flags(name):
    report = read_report(SAMPLES / name, {})
    sums = {role: values.sum() for role, values in report.figures.items()}
    sums["groups"] = len(report.names)
    assert {role: sums.get(role) for role in TOTALS[name]} == TOTALS[name]


@pytest.mark.parametrize("export", EXPORTS, ids=range(len(EXPORTS)))
def test_standard_names_give_the_columns_and_the_encoding(read, export):
    encoding, campaign, *header = export.split(";")
    row = [campaign, *(str(900 - 50 * at) for at in range(1, len(header)))]
    report = read(f"{';'.join(header)}\n{';'.join(row)}\n".encode(encoding))
    expected = {role: name for role, name in zip(ROLES, header, strict=False) if name != "-"}
    assert (report.columns, report.names) == (expected, [campaign])


@pytest.mark.parametrize(
    ("encoding", "name"), [("gbk", "夏季运动鞋推广"), ("cp949", "여름운동화광고")]
)
def test_chinese_and_korean_are_told_apart_under_an_english_header(read, encoding, name):
    assert read(f"Campaign,Impr.,Clicks,Conv.\n{name},90,9,1\n".encode(encoding)).names == [name]


def test_no_name_in_the_table_is_empty_or_has_two_roles():
    assert {
        key: roles for key, roles in names._matches().items() if len(roles) > 1 or not key
    } == {}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mixed_results.csv", ["'Result indicator'", "'actions:post_engagement' 126"]),
        ("interactions.csv", ["'Interaction types'", "'Video views' 3,606, 'Clicks' 246"]),
        ("unknown_money.csv", ["'Outlay (EUR)', 'Takings (EUR)'", "--value", "--cost"]),
    ],
)
def test_a_column_that_may_mislead_gets_a_note(name, words):
    (note,) = read_report(SAMPLES / name, {}).notes
    assert [each for each in words if each not in note] == []


@pytest.mark.parametrize(
    ("names", "cells", "words"),
    [
        ("Interactions,Conv.,Interaction types", "Clicks", None),
        ("Interactions,Conv.,Interaction types", '"Clicks, Engagements"', "all are 'Clicks, Eng"),
        ("Clicks,Resultados,Indicador de resultado", "reach", "all are 'reach'"),
        ("Clicks,Results", "", "no column tells"),
        ("Clicks,Conv.,Cost,Takings,Avg. CPC", "5,$70,0.55", "money: 'Takings'."),
        ("Clicks,Conv.,Outlay,Reach", "5,70", "money: 'Outlay'."),
        ("Clicks,Conv.,Cost,Video plays,Budget (EUR)", "5,70,20", None),
    ],
)
def test_notes_on_meanings_come_only_where_there_is_doubt(read, names, cells, words):
    notes = read(f"Campaign,Impr.,{names}\na,90,9,1,{cells}\n").notes
    assert [words in note for note in notes] == [True] if words else not notes


@pytest.mark.parametrize(("sold", "limit", "why"), [(0, min, "No conv"), (1, max, "Under 5")])
def test_spending_without_converting_is_no_high_value(save, sold, limit, why):
    text = (SAMPLES / "no_conversions.csv").read_text().replace("71,0,91", f"71,{sold},91")
    result = calibrate(save(text))
    highs = {bidder.name: bidder.theta_high for bidder in result.bidders}
    assert highs.pop("Duds") == limit(highs.values())
    assert any(note.startswith(why) and "'Duds'" in note for note in result.notes)
