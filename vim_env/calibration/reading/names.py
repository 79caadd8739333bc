"""Look up a column's name, or a cell's word, in the table `names.toml`."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from importlib import resources
from typing import Any, NamedTuple

_CODE_IN_BRACKETS = re.compile(r"[(\[]\s*(?!ALL)[A-Z]{3}\s*[)\]]")
_ACCENT = re.compile("[\u0300-\u036f]")
_CAMEL_HUMP = re.compile("(?<=[a-z])(?=[A-Z0-9])")
# "14 Day", "7天", and a remark on tax, none of which changes what a column is.
_QUALIFIER = re.compile(
    r"\d+ ?(?:days?|d|tagen?|dias|jours|giorni)\b"
    r"|(?:広告がクリックされてから)?\d+(?:天内?|日間?|일)"
    r"|vat ?(?:포함|별도|제외)|\b(?:с|без) ндс\b"
)
_PREFIX = re.compile(r"^(?:metrics|number|no|sum|numero|anzahl) |^(?:总|總|総|合計|총)(?=.)")
_PER = {"por", "par", "pro"}
_FILLERS = re.compile(
    r"total(?:e|es|i)?|totais|(?:ins)?gesamt|всего|of|de[lrs]?|dell[ae]?|degli|dei|d[aeo]s?|di|du"
    r"|[dl]|l[ae]s?|el|en|em|in|sur"
)


class Match(NamedTuple):
    """A name's tier for a role, from 0, and the traits that `names.toml` gives that tier."""

    tier: int
    mixed: bool = False
    unique: bool = False
    level: int = 0


@cache
def _table() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "names.toml").read_text("utf-8"))


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.split("|")]


@cache
def words(kind: str) -> tuple[str, ...]:
    """Return the table's words of a kind, such as "total" or "currency", in lower case."""
    return tuple(_entries(_table()["words"][kind].casefold()))


def spelled(name: str) -> str:
    """Spell a name in lower-case words, without accents, punctuation or a code in brackets."""
    name = unicodedata.normalize("NFKD", name[:200])
    name = unicodedata.normalize("NFC", _ACCENT.sub("", name))
    name = _CODE_IN_BRACKETS.sub(" ", name).replace("/", " per ").replace("%", " percent ")
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def key(name: str) -> str:
    """Reduce a name to what says which column it is: "7 Day Total Sales (€)" to "sales"."""
    text = _QUALIFIER.sub(" ", spelled(name)).replace("の", "").strip()
    return "".join(
        "per" if word in _PER else word
        for word in _PREFIX.sub("", text).split()
        if not _FILLERS.fullmatch(word) and word not in words("currency")
    )


@cache
def _matches() -> dict[str, dict[str, Match]]:
    """By key, the roles that it names. The key of a name with a free start begins with "*"."""
    found: dict[str, dict[str, Match]] = {}
    for role, tiers in _table()["columns"].items():
        for tier, fields in enumerate(tiers):
            traits = {field: value for field, value in fields.items() if field in Match._fields}
            lists = (names for field, names in fields.items() if field not in traits)
            for name in _entries("|".join(lists)):
                roles = found.setdefault("*" * name.startswith("*") + key(name), {})
                roles.setdefault(role, Match(tier, **traits))
    return found


@lru_cache(maxsize=4096)
def roles_of(name: str) -> dict[str, Match]:
    """Return the roles for which this is a usual name. Mostly there is one, or none."""
    parts = spelled(name).split()
    endings = ("*" + "".join(parts[start:]) for start in range(min(len(parts), 2)))
    humps = _CAMEL_HUMP.sub(" ", name)
    keys = (key(name), key(humps), *endings, "*" + key(humps))
    return next((_matches()[each] for each in keys if each in _matches()), {})


@lru_cache(maxsize=4096)
def topics_of(name: str) -> frozenset[str]:
    """Return the event and scopes in a name: "Website purchases" has "purchase" and "website"."""
    text = " " + spelled(_CAMEL_HUMP.sub(" ", name))
    events, scopes = (
        [
            topic
            for topic, starts in _table()[kind].items()
            if any((" " if not _is_wide(each) else "") + each in text for each in _entries(starts))
        ]
        for kind in ("events", "scopes")
    )
    return frozenset(events[:1] + scopes)


def events_in(topics: frozenset[str]) -> frozenset[str]:
    return topics.intersection(_table()["events"])


def names_a_currency(name: str) -> bool:
    """Does a column's name have a currency's sign, code or word in it?"""
    return (
        bool(_CODE_IN_BRACKETS.search(name))
        or any(unicodedata.category(letter) == "Sc" for letter in name)
        or any(word in words("currency") for word in spelled(name).split())
    )


def is_not_money(name: str) -> bool:
    """Does a column's name say that it is a rate, a count, a budget or the like?"""
    text = spelled(_CAMEL_HUMP.sub(" ", name))
    return any(word in (text if _is_wide(word) else text.split()) for word in words("not_money"))


def _is_wide(word: str) -> bool:
    """Is the word Chinese, Japanese or Korean, and so written with no space before it?"""
    return unicodedata.east_asian_width(word[0]) == "W"
