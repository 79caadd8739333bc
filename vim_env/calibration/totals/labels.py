"""The words in a report's cells that may mark a total, and its text columns as arrays of codes."""

import re
from array import array
from enum import IntEnum
from functools import cache, lru_cache

from vim_env.calibration.reading.names import words
from vim_env.calibration.reading.numerals import is_blank

# The codes of an empty cell, of "All" and of "Total" in any language.
BLANK = 0
ALL = 1
TOTAL = 2
_TEXTS_KEPT = 10_000  # In each column. More cost memory, and could find a marker that comes late.


class Label(IntEnum):
    """How much a cell's text looks like the label of a total."""

    NONE = 0
    WEAK = 1  # "Total Care"
    ECHO = 2  # "Shoes Total", right under "Shoes"
    STRONG = 3  # "Total", "Total: Account"


@cache
def _patterns() -> tuple[re.Pattern[str], ...]:
    """Return patterns for a strong label, a first word, and a last word in a reversed text."""
    word = "|".join(map(re.escape, words("total")))
    backwards = "|".join(re.escape(each[::-1]) for each in (*words("total"), "ergebnis"))
    return (
        re.compile(rf"[\W_]*+(?:{word})(?:[\W_]*|\s*[:：].*)", re.DOTALL),
        re.compile(rf"(?:{word})\b"),
        re.compile(rf"(?:{backwards})\b"),
    )


@lru_cache(maxsize=4096)
def label_of(text: str) -> Label:
    """Return how much a cell looks like the label of a total, by its words alone."""
    text = " ".join(text.casefold().split())
    strong, first, last = _patterns()
    if strong.fullmatch(text):
        return Label.STRONG
    return Label.WEAK if first.match(text) or last.match(text[::-1]) else Label.NONE


class TextColumn:
    """A column such as the campaign, the day or the age, with one code for each distinct text.

    `texts` gives the text of a code. To bound memory, only the first texts are kept, and later
    ones get a negative code from their hash.
    """

    def __init__(self, at: int, name: str) -> None:
        self.at = at
        self.name = name
        self.codes = array("q")
        self.texts = ["", "All", "Total"]
        self._known: dict[str, int] = {}

    def add(self, text: str) -> None:
        self.codes.append(self._known[text] if text in self._known else self._new_code(text))

    def _new_code(self, text: str) -> int:
        room = len(self._known) < _TEXTS_KEPT
        if len(text.strip()) < 10 and is_blank(text):
            code = BLANK
        elif text.strip(" ()[]<>*").casefold() in words("all"):
            code = ALL
            self.texts[ALL] = text
        elif label_of(text) == Label.STRONG:
            code = TOTAL
            self.texts[TOTAL] = text
        elif room:
            code = len(self.texts)
            self.texts.append(text)
        else:
            return -1 - abs(hash(text)) // 2
        if room:
            self._known[text] = code
        return code
