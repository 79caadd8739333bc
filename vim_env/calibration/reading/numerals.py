"""Numbers as reports write them: either decimal mark, marks between thousands, currency signs."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

MARKS = {"point": ".", "comma": ","}
MARK_NAMES = {mark: name for name, mark in MARKS.items()}
OTHER_MARK = {".": ",", ",": "."}

_BLANKS = {"", "-", "--", "---", "n/a", "na", "#n/a", "nan", "null", "none"}
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "—": "-", "’": "'", "٫": ".", "٬": ","}
    | dict.fromkeys("\u200b\u200e\u200f\u061c\ufeff")
)
_CURRENCY = (
    r"[A-Z]{0,3}[$¢-¥֏؋৳฿៛\u20a0-\u20c0]|[A-Z]{3}|R|RM|S/\.?|TL|[円元원]|د\.إ|ر\.س"
    r"|(?i:rs|rp|kr|fr|zł|kč|ft|lei|лв|руб|р|грн|đ|eur|euros?|usd|gbp)\.?"
)
_NUMERAL = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d., ']*\d)?)(?P<exponent>[eE][-+]?\d{1,3})?"
    rf" ?(?P<after>{_CURRENCY})?(?P<last_sign>-?)"
)
_CENTS = re.compile(r"(?:[0-9]+|[1-9][0-9]{0,2}(?:,[0-9]{3})+)\.[0-9]{1,2}")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# By decimal mark: threes, or the Indian twos and a three, with one kind of mark between them.
_DIGITS = {
    mark: re.compile(
        rf"(?P<whole>\d*|(?!0)\d{{1,3}}(?P<gap>[{other} '])(?:\d{{2,3}}(?P=gap))*\d{{3}})"
        rf"(?:[{mark}](?P<fraction>\d+))?"
    )
    for mark, other in OTHER_MARK.items()
}


class Numeral(NamedTuple):
    """A number, and the decimal mark that its spelling proves, if any.

    "1.250" proves nothing: its `doubt` is ".", and its value is 1250, or a thousandth of that if
    the point turns out to be the decimal mark.
    """

    value: float
    mark: str = ""
    doubt: str = ""
    currency: str = ""


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_PLAIN).strip()


@lru_cache(maxsize=4096)
def is_blank(text: str) -> bool:
    """Is this an empty cell, or one of the ways in which platforms write one?"""
    return _tidy(text).lower() in _BLANKS


@lru_cache(maxsize=4096)
def read_numeral(text: str) -> Numeral | None:
    """Return the number in a cell, or None if it holds anything else."""
    if len(text) > 100:
        return None
    if _CENTS.fullmatch(text):  # The two commonest forms need none of the work below.
        return Numeral(float(text.replace(",", "")), mark=".")
    if _THOUSANDS.fullmatch(text):
        return Numeral(float(text[:-4] + text[-3:]), doubt=text[-4])
    text = _tidy(text).removeprefix("=").strip("\"'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    found = _NUMERAL.fullmatch(text)
    if not found:
        return None
    signs = found["sign"] + found["inner_sign"] + found["last_sign"]
    readings = {
        mark: float(
            ("-" if signs == "-" else "")
            + re.sub(r"\D", "", parts["whole"])
            + f".{parts['fraction'] or 0}{found['exponent'] or ''}"
        )
        for mark, pattern in _DIGITS.items()
        if (parts := pattern.fullmatch(found["digits"]))
        and not (found["exponent"] and parts["gap"])
    }
    if not readings or len(signs) > 1:
        return None
    currency = found["before"] or found["after"] or ""
    if len(readings) == 1:
        ((mark, value),) = readings.items()
        return Numeral(value, mark=mark, currency=currency)
    doubt = next((mark for mark in OTHER_MARK if mark in found["digits"]), "")
    return Numeral(max(readings.values(), key=abs), doubt=doubt, currency=currency)
