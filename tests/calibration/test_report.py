import io
import zipfile

import numpy as np
import openpyxl
import pytest

from vim_env import InputError

HEADER = "Campaign,Impressions,Clicks,Conversions\n"
ROWS = "Café,1200,50,4\nTotal Care,700,31,2\nCafé,950,44,1\n"
GROUPS = {"Café": [2150, 94, 5], "Total Care": [700, 31, 2]}
CLEAN = HEADER + ROWS
DATED = "Day,Campaign,Impressions,Clicks,Conversions\nMon,Shoes,100,10,1\nTue,Boots,200,20,2\n"


def groups(report):
    counts = np.column_stack(
        [report.figures[role] for role in ("impressions", "clicks", "conversions")]
    )
    return {
        name: counts[report.groups == at].sum(0).tolist() for at, name in enumerate(report.names)
    }


def skipped(report):
    return {reason: tally.lines for reason, tally in report.skipped.items()}


def workbook(*sheets, merge=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Sheet {number}")
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace("1200", "1.200"),
        CLEAN.replace(",", ", ").replace("1200", '"1,200"'),
        CLEAN.replace("\n", ",\n"),
        'Campaign report, by day\n"Jan 1, 2026 - Jan 9, 2026"\n\n' + CLEAN,
        CLEAN + "\n,,,\nDownloaded on Jan 5, 2026\nNote: clicks, and views, may lag, a day, or two",
        CLEAN.replace("Total Care", HEADER + "Total Care"),
        CLEAN + "Total,2850,125,7\n",
        CLEAN + "Total: Search,0,0,0\nTotal: Account,9000,400,20\nTotal: Video,10,1,0\n",
        CLEAN + "Gesamt: Konto,3000,130,7\n",
        CLEAN + "Total (3 campaigns),2850,125,7\n",
        CLEAN + ",2850,125,7\n",
        HEADER + ",2900,126,7\n" + ROWS,
        HEADER + "Grand Total,2850,125,7\n" + ROWS,
        HEADER + "Café,1200,50,4\nCafé,950,44,1\nCafé Total,2150,94,5\nTotal Care,700,31,2\n"
        "Total Care Total,700,31,2\nGrand Total,2850,125,7\n",
    ],
    ids=range(19),
)
def test_a_report_as_people_save_it_gives_the_same_groups(read, content):
    assert groups(read(content)) == GROUPS


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (CLEAN + "Total Wine,9000,500,20\n", "Total Wine"),
        (CLEAN + "Totally Fit,9000,500,20\nTotal,11850,625,27\n", "Totally Fit"),
        (CLEAN + "Total: Sale,9000,500,20\nTotal,11850,625,27\n", "Total: Sale"),
        (HEADER + "Total,9000,500,20\n" + ROWS, "Total"),
        (CLEAN + "Total - Brand,9000,500,20\n", "Total - Brand"),
        (DATED + "Wed,Total: Sale,9000,500,20\n", "Total: Sale"),
    ],
)
def test_a_campaign_named_like_a_total_is_data(read, content, name):
    assert groups(read(content))[name] == [9000, 500, 20]


def test_a_row_that_is_a_sum_needs_more_evidence_to_be_dropped(read):
    by_chance = read(DATED + "Wed,Socks,300,30,3\n")
    assert "Socks" in by_chance.names
    assert "Looks like a total but was read as data: 1 row (line 4)" in " ".join(by_chance.notes)
    assert skipped(read(DATED + ",Kokku,300,30,3\n")) == {"totals": [4]}


def test_the_keyword_total_is_data(read):
    text = "Keyword,Campaign,Impr.,Clicks,Conv.\nboots,A,50,5,1\ntotal,A,70,6,1\nsocks,B,9,1,0\n"
    assert groups(read(text))["A"] == [120, 11, 2]


def test_every_line_is_accounted_for(read):
    rows = "a,10,2,5\n\nb, --, --, --\nb,5,7,\n,20,3,1\na,10,2,5\nc,8,1\nTotal,53,15,11\nx,y,z\n"
    report = read("Title\n" + HEADER + rows)
    assert groups(report) == {
        "a": [20, 4, 10],
        "b": [5, 7, 0],
        "(no name)": [20, 3, 1],
        "c": [8, 1, 0],
    }
    assert skipped(report) == {
        "above the header": [1],
        "empty": [4],
        "no figures": [5],
        "totals": [10],
        "text below the table": [11],
    }
    for start, lines in {
        "More conversions than clicks": "(lines 3, 8)",
        "More clicks than impressions": "(line 6)",
        "Blank 'Conversions'": "(lines 6, 9)",
        "No name": "(line 7)",
        "The same as an earlier row": "(line 8)",
        "More or fewer cells": "(line 9)",
    }.items():
        assert any(note.startswith(start) and lines in note for note in report.notes), start


def test_mixed_currencies_are_noted(read):
    report = read("Campaign,Impr.,Clicks,Orders,Sales\na,9,2,1,$5\nb,8,2,1,€7\n")
    assert any("as if in one currency" in note for note in report.notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        (HEADER, "no rows with figures"),
        ("1,2,3\n4,5,6\n", "no header was found"),
        (HEADER + "a,100,0,0\n", "has no clicks"),
        (CLEAN + "a,1.2K,5,1\n", r"'1.2K' \(line 5, column 'Impressions'\) is not a number"),
        (CLEAN + "a,100,5%,1\n", "is a percentage"),
        (CLEAN + "a,100,-5,1\n", "'Clicks' is -5 on line 5"),
        (CLEAN + "a,1e999,5,1\n", "'Impressions' is inf on line 5"),
        (CLEAN + "a,1,250,5,1\n", "line 5 has 5 cells"),
        (HEADER + '"Boots,100,5,1\n' + ROWS, "line 2 opens a quote"),
        (CLEAN + "Device,Cost,Reach,Share\nPhone,3,2,1\n", r"'Cost' \(line 5"),
        (CLEAN + "x" * 200_000, "line 5 is too long"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (b"PK\x03\x04 cut short", "not a workbook that can be read"),
        (b"\x1f\x8b\x08", "Unpack it"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


SHEET = [
    [],
    [None, "Report"],
    [None, "Campaign", "Impressions", "Clicks", "Conversions"],
    [None, "Shoes", 1200, 50, 1.125],
    [None, None, "1,000", 10, 2],
    [None, 916, 300, 9, None],
    [None, "Total", 2500, 69, 3.125],
]


def test_a_workbook_is_read_by_content_with_its_own_numbers_and_merged_names(read):
    report = read(workbook([], [["Notes"]], SHEET, merge="B4:B5"))
    assert groups(report) == {"Shoes": [2200, 60, 3.125], "916": [300, 9, 0]}
    assert skipped(report) == {"above the header": [1, 2], "totals": [7]}


def test_an_opendocument_spreadsheet_is_read(read):
    def row(*cells):
        start = '<table:table-cell office:value-type="string"><text:p>'
        texts = (f"{start}{cell}</text:p></table:table-cell>" for cell in cells)
        return f"<table:table-row>{''.join(texts)}</table:table-row>"

    rows = row("Campaign", "Impressions", "Clicks", "Conversions") + row("Shoes", 100, 9, 1)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Report">{rows}</table:table>')
    assert groups(read(file.getvalue())) == {"Shoes": [100, 9, 1]}


def test_two_sheets_that_could_be_meant_are_both_named(read):
    content = workbook(SHEET, SHEET[:4])
    with pytest.raises(InputError, match="sheet 'Sheet 0' or 'Sheet 1'"):
        read(content)
    assert groups(read(content, sheet="sheet 1")) == {"Shoes": [1200, 50, 1.125]}
    with pytest.raises(InputError, match="the sheets are"):
        read(content, sheet="Other")


NAMES = ["Campaign", "Impressions", "Clicks", "Conversions", "Cost"]
DAILY = [NAMES, ["a", 100, 9, 1, 4.004], ["a", 250, 7, 2, 6.004], ["b", 70, 5, 0, 3]]


@pytest.mark.parametrize("order", [list, reversed])
@pytest.mark.parametrize(
    "other",
    [
        DAILY,
        [["Summary"], NAMES, [None, 420, 21, 3, 13], ["b", 70, 5, 0, 3], ["a", 350, 16, 3, 10]],
        [NAMES, DAILY[1], [None, *DAILY[2][1:]], DAILY[3]],
        [["Ad name", *NAMES[1:4]], ["x", 400, 20, 3], ["y", 20, 1, 0]],
    ],
    ids=["copy", "summary", "names once", "another level"],
)
def test_of_sheets_that_agree_the_most_detailed_is_read(read, other, order):
    report = read(workbook(*order([DAILY, other])))
    assert (groups(report), len(report.groups)) == ({"a": [350, 16, 3], "b": [70, 5, 0]}, 3)
    assert "sheet 'Sheet 0' and sheet 'Sheet 1' agree" in report.notes[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["b", 71, 5, 0, 3], "impressions of all rows: 420 on sheet 'Sheet 0', and 421 on"),
        (["b", 70, 5, 1, 3], "conversions of all rows: 3 on"),
        (["b", 70, 5, 0, 9], "cost of all rows"),
        (["c", 70, 5, 0, 3], "impressions of 'b': 70 on sheet 'Sheet 0', and 0 on"),
        (["b", "many", 5, 0, 3], "On sheet 'Sheet 2', 'many'"),
    ],
)
def test_sheets_that_differ_are_refused_with_the_difference(read, row, cause):
    with pytest.raises(InputError, match=f"say which with --sheet.*{cause}"):
        read(workbook(DAILY, DAILY, [*DAILY[:3], row]))
