"""Parse TOML as people type it, and say what is wrong where it is not TOML."""

import re
import tomllib
from typing import Any

from vim_env.base.errors import InputError
from vim_env.model.kinds import limits

DECIMAL_COMMA = (
    "Write decimals with a point, not a decimal comma (0.9), and thousands with no mark."
)
PERCENT_SIGN = "Write a fraction without the percent sign: 0.9 for 90%."
NOT_A_SCENARIO = (
    "this looks like a table, not a scenario. To fit a scenario to an ad report, run: vim-env "
    "calibrate REPORT --out shop.toml"
)
WHOLE_NUMBER_KEYS = ("count", "depth", "format", "impressions_per_round", "points", "rounds")

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}"""
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#.*"""
)
_STRING_OR_WIDE_SPACE = re.compile(f"{_STRING_OR_COMMENT.pattern}|([\xa0\u202f\u3000])")
_LONG_KEY = re.compile(rf"(?:\.[\w\"' \t-]++){{{limits.NESTING}}}")
# Valid TOML, but hardly meant: [0,5, 1,5] is four whole numbers, and [0,6] two coefficients.
_COMMAS_IN_LIST = re.compile(
    r"\[ *(?=[^\]\[]*\d,\d)-?\d++(?:,\d++)?(?:, +-?\d++(?:,\d++)?)++ *\]"
    r"|(?<=coefficients) *= *\[ *0,\d+ *\]",
    re.IGNORECASE,
)
# Valid too, but 1.000 is one to TOML and a thousand in much of Europe.
_POINT_IN_WHOLE_NUMBER = re.compile(
    rf"""(?<![\w-])(["']?)(?:{"|".join(WHOLE_NUMBER_KEYS).replace("_", "[-_ ]")})\1[ \t]*="""
    rf"[ \t]*\+?(?P<number>[1-9]\d{{0,2}}\.\d{{3}})(?![\d.eE_])|{_STRING_OR_COMMENT.pattern}",
    re.IGNORECASE,
)
_KEY_LINE = re.compile(r"""^(?!sep=)[ \t]*(?:[\w"'. -]++=|\[\[)""", re.MULTILINE)
_TABLE_LINE = re.compile(r"^[^#\s](?:[^:,;\t|\n]*+[,;\t|]){2}", re.MULTILINE)
_BACKSLASH = (
    "Inside double quotes a backslash starts an escape. Write it twice (\\\\), or put the text in "
    "single quotes."
)
_HINTS = (
    (r"^\s*```", "Remove the code fence that came with the copied text."),
    (r"=\s*(?:$|[,}])", "The value after = is missing. Give one on this line, or remove the key."),
    (r"\d\s*%", PERCENT_SIGN),
    (r"=\s*[-+]?\d[\d.]*,\d", DECIMAL_COMMA),
    (r"[“”„‘’«»]", 'Use straight quotes ("), not curly ones.'),
    (r"[−–—]", "Use a plain hyphen (-) for a minus sign."),
    (r"[$€£¥₹]", "Write amounts without a currency sign."),
    (r"[=\[,]\s*-?\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side, as in 0.9."),
    (r"=\s*\d+(?:[ ']|\.\d{3}\.)\d{3}", "Write thousands with no mark between them."),
    (r"\d\s*/\s*\d", "Write a fraction as a decimal, as in 0.5."),
    (r"[^\x00-\x7f]", "Outside quotes, use only plain letters, digits and spaces."),
    (r"\d\s*;\s*\d", "Put commas between the numbers of a list."),
    (r"^\s*(//|;)", "Start a comment with #."),
    (r"^\s*[\w\"]+\s*:", "Write key = value, with an equals sign."),
    (r"=\s*[A-Za-z]", 'Put text in quotes, as in model = "markov".'),
)


def parse_toml(text: str) -> dict[str, Any]:
    """Return the keys of a scenario's text, or raise `InputError` with the line and the fix."""
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    text = _STRING_OR_WIDE_SPACE.sub(lambda found: " " if found[1] else found[0], text)
    head = text[:100_000]
    if _TABLE_LINE.search(head) and not _KEY_LINE.search(head):
        raise InputError(NOT_A_SCENARIO)
    # The same lines, with strings emptied and comments gone.
    code = _STRING_OR_COMMENT.sub(
        lambda found: ("" if found[0][0] == "#" else '""') + "\n" * found[0].count("\n"), text
    )
    _require_shallow(code)
    if found := _COMMAS_IN_LIST.search(code):
        raise InputError(
            f"{_quote_line(text, _line_at(code, found.start()))} seems to have a decimal comma in "
            "a list. Write decimals with a point (0.9), and a space after each comma of the list."
        )
    _require_plain_whole_numbers(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text, code)) from None
    except ValueError:
        raise InputError("a number has thousands of digits; shorten it.") from None


def _require_plain_whole_numbers(text: str) -> None:
    for found in _POINT_IN_WHOLE_NUMBER.finditer(text):
        if number := found["number"]:
            raise InputError(
                f"{_quote_line(text, _line_at(text, found.start()))} needs a whole number, and "
                f"{number} could be {float(number):g} or {number.replace('.', '')}. Write it with "
                "no point, and thousands with no mark."
            )


def _require_shallow(code: str) -> None:
    deep = _LONG_KEY.search(code)
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", code):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > limits.NESTING:
            deep = bracket
            break
    if deep:
        raise InputError(
            f"line {_line_at(code, deep.start())} is nested too deeply; the limit is "
            f"{limits.NESTING} levels, and a scenario needs 3. Check its brackets."
        )


def _explain(error: str, text: str, code: str) -> str:
    reason, _, place = error.rpartition(" (at ")
    reason = reason[:1].lower() + reason[1:200]
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else text.rstrip().count("\n") + 1
    lines = code.split("\n")[:number]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, lines[-1][:1000])), None)
    so_far = "\n".join(lines)
    if so_far.count("{") > so_far.count("}") and so_far.count("[") == so_far.count("]"):
        hint = hint or "A table in braces must open and close on one line: { kind = …, high = … }."
    if re.search("escaped|hex value|illegal char|unterminated", reason) and (
        "\\" in text.split("\n")[number - 1]
    ):
        hint = _BACKSLASH
    if "overwrite" in reason or "twice" in reason:
        hint = "Give each key once, and start each bidder with [[bidders]]."
    hint = hint or "Check the quotes, commas and brackets here and on the line before."
    return f"{_quote_line(text, number)} is not valid TOML: {reason}. {hint}"


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _quote_line(text: str, number: int) -> str:
    line = text.split("\n")[number - 1].strip(" \t")
    return f"line {number} ({shown(line)})"


def shown(value: object) -> str:
    """Return a user's value for a message: on one line, harmless to a terminal, and short."""
    text = repr(value)
    return text if len(text) <= 100 else f"{text[:97]}..."
