"""Totals that open or close a report, although some of their figures do not add up."""

import pytest

from tests.calibration.test_report import groups, skipped
from vim_env import InputError

HEADER = "Campaign name,Starts,Impressions,{},Results\n"
ROWS = "a,1 Mar,1100,21,4\nb,1 Mar,700,13,2\nc,1 Mar,400,7,1\n"  # In all: 2200, 41 and 7.
GROUPS = {"a": [1100, 21, 4], "b": [700, 13, 2], "c": [400, 7, 1]}
at_either_end = pytest.mark.parametrize("layout", ["{row}\n{rows}", "{rows}{row}\n"])


@at_either_end
@pytest.mark.parametrize(
    ("clicks", "total"),
    [
        ("Unique link clicks", ",1 Mar,2200,38,7"),
        ("Unique link clicks", ",1 Mar,2200,,"),
        ("Unique link clicks", ",,2600,39,8"),
        ("Unique link clicks", "Total,1 Mar,2200,38,7"),
        ("Unique link clicks", "Total of 3 results,,2200,38,7"),
        ("Unique link clicks", ",1 Mar,,38,"),
        ("Link clicks", ",1 Mar,2200,38,7"),
        ("Link clicks", ",1 Mar,2200,0,0"),
        ("Link clicks", ",1 Mar,,,7"),
        ("Link clicks", ",1 Mar,2600,--,"),
        ("Link clicks", ",1 Mar,,41,7"),
        ("Link clicks", ",1 Mar,1900,41,7"),
    ],
)
def test_a_total_is_left_out_though_a_count_is_blank_or_of_people(read, layout, clicks, total):
    assert groups(read(HEADER.format(clicks) + layout.format(row=total, rows=ROWS))) == GROUPS


@at_either_end
@pytest.mark.parametrize("by", ["none", "Starts"])
def test_a_nameless_total_is_left_out_whatever_the_groups(read, layout, by):
    rows = layout.format(row=",1 Mar,2200,38,7", rows=ROWS)
    report = read(HEADER.format("Unique link clicks") + rows, {"by": by})
    assert list(groups(report).values()) == [[2200, 41, 7]]


@at_either_end
def test_the_total_of_one_campaign_is_left_out(read, layout):
    rows = layout.format(row=",1 Mar,1100,,", rows="a,1 Mar,1100,21,4\n")
    assert groups(read(HEADER.format("Clicks") + rows)) == {"a": [1100, 21, 4]}


@at_either_end
@pytest.mark.parametrize("counts", [[2200, 5, 0], [9000, 30, 1], [9000, 0, 0], [1500, 30, 2]])
def test_a_nameless_row_that_cannot_be_the_total_is_data(read, layout, counts):
    rows = layout.format(row=",1 Mar,{},{},{}".format(*counts), rows=ROWS)
    assert groups(read(HEADER.format("Clicks") + rows)) == {**GROUPS, "(no name)": counts}


@at_either_end
def test_a_nameless_row_that_is_nearly_the_total_is_refused(read, layout):
    with pytest.raises(InputError, match=r"line [25] has no name.*Delete it if it is a total"):
        read(HEADER.format("Clicks") + layout.format(row=",1 Mar,2190,40,7", rows=ROWS))


def test_subtotals_of_unique_clicks_are_found_by_their_impressions(read):
    rows = ",,420,18,3\na,All,350,14,3\na,1 Mar,100,9,1\na,2 Mar,250,7,2\nb,All,70,5,0\n"
    report = read(HEADER.format("Unique link clicks") + rows + "b,1 Mar,70,5,0")
    assert groups(report) == {"a": [350, 16, 3], "b": [70, 5, 0]}
    assert sorted(line for lines in skipped(report).values() for line in lines) == [2, 3, 6]
