"""Pivot tables: the totals are always those of the leaves."""

import itertools

import numpy as np
import pytest

from tests.calibration.test_report import groups, skipped
from vim_env import InputError

BREAKDOWNS = {
    "Age": ["18-24", "25-34", "35-44", "65+"],
    "Gender": ["female", "male", "unknown"],
    "Device": ["Mobile", "Desktop", "Tablet", "TV"],
    "Day": ["2026-03-01", "2026-03-02", "2026-03-03", "2026-03-04"],
    "Hour": ["7", "8", "21"],
}
NAMES = ["Kites", "Lamps", "Total Care", "Socks"]
HEADER = "Campaign,Device,Impr.,Clicks,Conv.\n"


def random_pivot(random):
    """Return a pivot table's text, and the sums of its leaves by campaign."""
    columns = random.permutation(list(BREAKDOWNS))[: random.integers(1, 5)].tolist()
    nesting = ["Campaign", *columns]
    marker = random.choice(["All", "Todos", "すべて", "Все", "", " --", "Total", "Hamısı"])
    # An unknown word needs more than one sum behind it, and those of more than one row.
    fewest = 2 if marker == "Hamısı" else 1
    above, shuffled, shares = random.random() < 0.5, random.random() < 0.25, random.random() < 0.5
    levels = [not shuffled and random.random() < 0.2 for _ in nesting]  # Those with no subtotal.
    levels[random.integers(1, len(nesting))] = False
    expected = {}

    def branch(path):
        if len(path) == len(nesting):
            shown = random.integers(20, 5000) * (fewest > 1 or random.random() > 0.1)
            clicks = random.binomial(shown, 0.05)
            leaf = np.array([shown, clicks, random.binomial(clicks, 0.1), 100 * random.random()])
            expected[path[0]] = expected.get(path[0], 0) + leaf[:3]
            return [(path, leaf)], leaf
        values = BREAKDOWNS.get(nesting[len(path)], NAMES)
        chosen = random.permutation(values)[: random.integers(fewest if path else 2, 4)]
        parts = [branch([*path, value]) for value in chosen]
        rows, total = [row for part, _ in parts for row in part], sum(each for _, each in parts)
        filler = marker if path or random.random() < 0.5 else ""
        own = [(path + [filler] * (len(nesting) - len(path)), total)] * (not levels[len(path)])
        return (own + rows if above else rows + own), total

    rows, _ = branch([])
    if shuffled:
        rows.sort(key=lambda row: -row[1][0])
    lines = [",".join([*nesting, "Impressions,Clicks,Conversions,Cost"] + ["Starts"] * shares)]
    for path, (shown, clicks, sold, cost) in rows:
        start = next((cell for cell in path if cell.startswith("2026")), "2026-03-01")
        cells = [*path, f"{shown:.0f},{clicks:.0f},{sold:.0f},{cost:.2f}"] + [start] * shares
        lines.append(",".join(cells))
    return "\n".join(lines), {name: sums.tolist() for name, sums in expected.items()}


@pytest.mark.slow
def test_random_pivot_tables_give_the_totals_of_their_leaves(read):
    for seed in range(300):
        text, expected = random_pivot(np.random.default_rng(seed))
        assert groups(read(text)) == expected, seed
        if seed % 5 == 0:
            (totals,) = groups(read(text, {"by": "none"})).values()
            assert totals == np.sum(list(expected.values()), axis=0).tolist(), seed


@pytest.mark.slow
def test_random_flat_tables_lose_no_row_to_chance(read):
    """Small and round figures make many rows the sum of their neighbours."""
    for seed in range(100):
        random = np.random.default_rng(seed)
        keys = list(itertools.product(NAMES, BREAKDOWNS["Device"], BREAKDOWNS["Day"]))
        sizes = random.integers(1, 5, len(keys)) * random.choice([1, 100])
        rows = [f"{','.join(key)},{size},{size},0" for key, size in zip(keys, sizes, strict=True)]
        report = read("Campaign,Device,Day,Impr.,Clicks,Conv.\n" + "\n".join(rows))
        assert len(report.groups) == len(keys), seed


@pytest.mark.parametrize("marker", ["All", "Hamısı"])
def test_a_cross_table_has_margins_in_every_breakdown(read, marker):
    leaves = np.random.default_rng(0).integers(10, 900, (2, 2, 3, 1)) * [9, 2, 1]
    axes = NAMES[:2], ["female", "male"], BREAKDOWNS["Device"][:3]
    rows = []
    for place in itertools.product(*([*range(len(axis)), slice(None)] for axis in axes)):
        cells = [marker if at == slice(None) else a[at] for a, at in zip(axes, place, strict=True)]
        rows.append(",".join([*cells, *map(str, leaves[place].reshape(-1, 3).sum(0))]))
    report = read("Campaign,Gender,Device,Impr.,Clicks,Conv.\n" + "\n".join(rows))
    assert groups(report) == dict(zip(NAMES, leaves.sum((1, 2)).tolist(), strict=False))


@pytest.mark.parametrize(
    "rows",
    [
        "a,TV,100,9,1\n,Phone,250,7,2\na Total,,350,16,3\nb,TV,70,5,0\nb Total,,70,5,0\n"
        "Grand Total,,420,21,3",
        "a,,350,16,3\n,TV,100,9,1\n,Phone,250,7,2\nb,,70,5,0\n,TV,70,5,0",
        "a,All,350,16,3\na,TV,100,9,1\na,Phone,250,7,2\nb,All,70,5,0",
        ",,999,50,9\na,All,350,16,3\na,TV,100,9,1\na,Phone,250,7,2\nb,All,70,5,0\nb,TV,70,5,0",
        "a,1 Mar 2026 - 2 Mar 2026,350,16,3\na,1 Mar 2026,100,9,1\na,2 Mar 2026,250,7,2\n"
        "b,1 Mar 2026 - 2 Mar 2026,70,5,0\nb,2 Mar 2026,70,5,0",
        "a,TV,100,9,1\na,Phone,250,7,2\na,a total,350,16,3\nb,TV,70,5,0\nb,b total,70,5,0",
    ],
    ids=["names once", "outline", "no breakdown", "larger total", "period", "labels"],
)
def test_other_layouts_of_subtotals(read, rows):
    assert groups(read(HEADER + rows)) == {"a": [350, 16, 3], "b": [70, 5, 0]}


@pytest.mark.parametrize(
    "rows",
    [
        "a,TV,100,10,1\na,Phone,200,20,2\na,Desktop,300,30,3\nb,TV,50,4,0\nb,Desktop,90,7,1",
        "a,TV,100,10,1\na,Phone,200,20,2\na,Desktop,300,30,3",
        "a,All,900,40,3\na,TV,100,9,1\na,Phone,250,7,2\nb,All,20,5,0\nb,TV,70,5,0",
        "a,TV,100,10,1\nb,TV,100,10,1\na,Phone,200,20,2\nb,Phone,200,20,2",
        "a,TV,10,1,1\nb,TV,20,2,1\na,Phone,30,3,0\nb,Phone,45,4,0\na,Desktop,105,10,2",
        "a,TV,100,9,1\na,PC,200,20,2\na,Mobile,300,29,3\nb,TV,5,4,0\nb,PC,90,7,1\nb,Mobile,95,11,1",
        "a,1/3,11,1,0\na,2/3,20,2,1\na,3/3,30,2,0\na,4/3,61,5,1\n"
        "b,1/3,7,1,0\nb,2/3,40,2,1\nb,3/3,30,4,0\nb,4/3,77,7,1",
        "All,TV,500,9,1\nAll,Phone,250,7,2\nb,TV,70,5,0",
    ],
)
def test_a_sum_by_chance_and_a_real_all_are_data(read, rows):
    report = read(HEADER + rows)
    assert (len(report.groups), skipped(report)) == (rows.count("\n") + 1, {})


def test_a_campaign_called_all_keeps_its_leaves(read):
    rows = "All,All,350,16,3\nAll,TV,100,9,1\nAll,Phone,250,7,2\nb,All,70,5,0\nb,TV,70,5,0"
    report = read(HEADER + rows)
    assert groups(report) == {"All": [350, 16, 3], "b": [70, 5, 0]}
    assert skipped(report) == {"subtotals": [2, 5]}


def test_conversions_that_only_a_subtotal_has_are_noted(read):
    report = read(HEADER + "a,All,350,16,9\na,TV,100,9,1\na,Phone,250,7,2")
    assert "not those of their rows, which were used: 1 row (line 2)" in " ".join(report.notes)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (
            "a,All,350,16,3\na,TV,100,9,1\na,Phone,250,7,2\nb,All,170,9,0\nb,TV,70,5,0",
            "line 5 has 'All' in 'Device'",
        ),
        (
            "a,All,352,16,3\na,TV,100,9,1\na,Phone,250,7,2\nb,All,171,9,0\nb,TV,70,5,0\n"
            "b,Phone,100,4,0",
            "line 2 has 'All' in 'Device'",
        ),
        (
            "a,x,360,17,3\nTV,x,100,9,1\nPC,x,250,7,2\nPad,x,10,1,0\n"
            "b,x,200,11,1\nTV,x,70,5,0\nPC,x,90,4,0\nPad,x,40,2,1",
            "subtotals that no column marks",
        ),
    ],
)
def test_subtotals_that_cannot_be_proved_are_refused(read, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(HEADER + rows)


def test_a_large_pivot_table_in_an_unknown_language(read):
    leaves = np.random.default_rng(0).integers(1, 900, (4000, 2, 1)) * [9, 2, 1]
    rows = [
        f"c{group},{device},{','.join(map(str, counts))}"
        for group, pair in enumerate(leaves)
        for device, counts in zip(["Hamısı", "TV", "Phone"], [pair.sum(0), *pair], strict=True)
    ]
    report = read(HEADER + "\n".join(rows))
    assert report.figures["impressions"].tolist() == leaves[:, :, 0].ravel().tolist()
