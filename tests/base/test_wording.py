import pytest

from vim_env.base.wording import written


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (1420.3, "1,420"),
        (-1234567.8, "-1,234,568"),
        (999.96, "1,000"),
        (0.42491, "0.425"),
        (4e-5, "0.00004"),
        (100.0, "100"),
        (-0.0, "0"),
        (3e-12, "3e-12"),
        (float("inf"), "inf"),
    ],
)
def test_numbers_have_no_exponent_at_any_size_of_money(number, text):
    assert written(number) == text
