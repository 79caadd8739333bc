"""Numbers as a seller would write them."""

import math

_PLAIN = (1e-7, 1e15)  # Beyond these sizes, a reader would only be counting zeros.


def written(number: float, digits: int = 3, keeps_zeros: bool = False) -> str:
    """Write so many significant digits, or the whole part if that has more: 1,420, and 0.00004.

    Zeros at the end of the decimals are dropped, unless `keeps_zeros` is set.
    """
    if not (math.isfinite(number) and _PLAIN[0] <= abs(number) < _PLAIN[1]):
        return f"{number + 0.0:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(number))), 0)
    text = f"{number:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals and not keeps_zeros else text


def with_interval(mean: float, low: float, high: float, unit: str = "") -> str:
    """As in "0.42 per episode (confidence interval: 0.4 to 0.44)". An exact figure has none."""
    figure = f"{written(mean)} {unit}".rstrip()
    if low == high:
        return figure
    return f"{figure} (confidence interval: {spanned(low, high)})"


def told_apart(one: float, other: float) -> tuple[str, str]:
    """Write two numbers with four digits, or with as many more as it takes for them to differ."""
    for digits in range(4, 18):
        if written(one, digits) != written(other, digits):
            return written(one, digits), written(other, digits)
    return written(one, 4), written(other, 4)


def spanned(low: float, high: float, digits: int = 3) -> str:
    return f"{written(low, digits)} to {written(high, digits)}"
