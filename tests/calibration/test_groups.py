"""One name under several parents."""

import pytest

from tests.calibration.test_report import groups

COUNTS = "Impr.,Clicks,Conv.\n"
ROWS = "a,x,100,9,1\na,y,250,7,2\nb,x,70,5,0\nb,x,40,2,1\n"
APART = {"a / x": [100, 9, 1], "y": [250, 7, 2], "b / x": [110, 7, 1]}


@pytest.mark.parametrize(
    "names",
    [
        "Campaign,Ad group",
        "Campaign ID,Ad set name",
        "Ad set ID,Ad set name",
        "Nombre de la campaña,Nombre del conjunto de anuncios",
        "Account name,Campaign",
        "Ad sets,Ad name",
    ],
)
def test_a_name_is_one_group_for_each_of_its_parents(read, names):
    report = read(f"{names},{COUNTS}{ROWS}")
    assert groups(report) == APART
    assert "were kept apart: 'x'" in report.notes[-1]


@pytest.mark.parametrize(
    "rows",
    [
        "a,x,100,9,1\n,y,250,7,2\nb,x,70,5,0\n,x,40,2,1",
        "a,x,100,9,1\nb,x,70,5,0\na,y,250,7,2\nb ,x,40,2,1\nTotal,,460,23,4",
        "a,All,350,16,3\na,x,100,9,1\na,y,250,7,2\nb,All,110,7,1\nb,x,70,5,0\nb,x,40,2,1",
        "a,,350,16,3\n,x,100,9,1\n,y,250,7,2\nb,,110,7,1\n,x,70,5,0\n,x,40,2,1",
    ],
    ids=["names once", "unsorted", "subtotals", "outline"],
)
def test_parents_are_found_in_any_layout(read, rows):
    assert groups(read(f"Campaign,Ad group,{COUNTS}{rows}")) == APART


def test_a_name_takes_only_the_parents_that_tell_it_apart(read):
    rows = "p,a,x,100,9,1\nq,a,x,250,7,2\nq,b,x,70,5,0\n"
    report = read(f"Account,Campaign,Ad group,{COUNTS}{rows}")
    assert report.names == ["p / a / x", "q / a / x", "b / x"]


@pytest.mark.parametrize("by", ["Ad group", "Keyword", "Ad name"])
def test_a_column_that_was_asked_for_is_merged_with_a_note(read, by):
    report = read(f"Campaign,{by},{COUNTS}{ROWS}", {"by": by})
    assert groups(report) == {"x": [210, 16, 2], "y": [250, 7, 2]}
    assert "more than one 'Campaign' were merged" in report.notes[-1]


def test_parents_that_are_nearly_the_same_are_noted(read):
    notes = read(f"Campaign,Ad group,{COUNTS}{ROWS}B,x,30,3,1").notes
    assert "Names that are nearly the same stay apart: 'b' and 'B'." in notes


def test_a_breakdown_has_no_parents(read):
    assert read(f"Campaign,Device,{COUNTS}{ROWS}", {"by": "Device"}).notes == []
