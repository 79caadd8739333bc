import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vim_env import InputError
from vim_env.calibration.reading.numerals import read_numeral

STYLES = [(",", "."), (".", ","), (" ", ","), ("\xa0", ","), ("\u202f", "."), ("’", "."), ("", ",")]
CURRENCIES = ["{}", "${}", "{} €", "Rs.{}", "R$ {}", "CHF {}", "{}\xa0zł", "₹{}", "{} kr.", " {} "]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@seeded
@given(
    st.integers(-(10**12), 10**12),
    st.integers(0, 5),
    st.sampled_from(STYLES),
    st.sampled_from(CURRENCIES),
)
def test_a_number_is_read_back_or_its_doubt_is_known(units, places, style, currency):
    gap, mark = style
    number = units / 10**places
    digits = f"{number:,.{places}f}".translate(str.maketrans({",": gap, ".": mark}))
    found = read_numeral(currency.format(digits))
    assert found.mark in ("", mark)
    assert found.value / (1000 if found.doubt == mark else 1) == pytest.approx(number, rel=1e-14)


@seeded
@given(st.text("0123456789.,' -+eE$()%٣k", max_size=12))
def test_whatever_is_read_as_a_number_keeps_its_digits(text):
    found = read_numeral(text)
    if found is not None and "e" not in text.lower():
        digits = "".join(str(int(each)) for each in text if each.isdigit()).strip("0")
        assert f"{abs(found.value):.11e}"[:13].replace(".", "").strip("0") == digits
        assert not set("%k") & set(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,23,456.50", 123456.5),
        ("(12.50)", -12.5),
        ("−$3", -3),
        ("1.2E+05", 120000),
        ("0,125", 0.125),
        ("1234.567", 1234.567),
        ('="120"', 120),
        ("１２", 12),
    ],
)
def test_other_spellings(text, value):
    found = read_numeral(text)
    assert (found.value, found.doubt) == (value, "")


@pytest.mark.parametrize(
    "text", ["1.2K", "< 10", "5%", "1.08.2019", "1,2,3", "12 34", "inf", "1_0"]
)
def test_near_numbers_are_not_guessed_at(text):
    assert read_numeral(text) is None


HEADER = "Campaign;Impressions;Clicks;Conversions;Value;CTR\n"


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("a;900;9;1;1.250;\nb;800;7;1;3,5;", 1253.5),
        ("a;900;9;1;1.250;\nb;800;7;1;3.5;", 4.75),
        ("a;900;9;0,5;1.250;", 1250),
        ("a;9.100;9;1;1.250;", 1250),
        ("a;9,000;9;1;1.250;\nb;800;7;1;0;", 1.25),
        ("a;900;9;1;1.250;1,00 %", 1250),
        ("a;900;9;1;1.250;1.00%", 1.25),
    ],
)
def test_the_rest_of_the_file_settles_a_doubtful_number(read, rows, value):
    report = read(HEADER + rows)
    assert report.figures["value"].sum() == value
    assert any("the decimal mark is" in note for note in report.notes)


@pytest.mark.parametrize(
    "rows", ["a;900;9;1;1.250;", "a;900;9;1;1.250;\nb;8;7;1;3,5;\nc;5;1;1;2.5;"]
)
def test_an_unsettled_number_names_the_doubt(read, rows):
    with pytest.raises(InputError, match=r"'1.250' \(line 2.*could be 1.25 or 1250.*--decimal"):
        read(HEADER + rows)


def test_the_user_may_settle_it_but_not_against_the_file(read):
    assert read(HEADER + "a;900;9;1;1.250;", decimal="comma").figures["value"] == [1250]
    assert read(HEADER + "a;900;9;1;1.250;", decimal="point").figures["value"] == [1.25]
    with pytest.raises(InputError, match=r"'2.5' .* does not fit --decimal comma"):
        read(HEADER + "a;900;9;1;2.5;", decimal="comma")
