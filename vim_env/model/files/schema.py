"""The keys of a whole scenario file, and one clear sentence for whichever of them is wrong."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, ValidationError

from vim_env.base.errors import InputError, nearest_hint
from vim_env.model.files.syntax import DECIMAL_COMMA, PERCENT_SIGN, shown
from vim_env.model.kinds.autoregressive import AutoregressiveSpec
from vim_env.model.kinds.iid import IidSpec
from vim_env.model.kinds.markov import MarkovSpec
from vim_env.model.kinds.spec import (
    PRIOR_EXAMPLE,
    HistogramSpec,
    PriorSpec,
    ReportsSpec,
    Row,
    Spec,
    Whole,
)
from vim_env.model.kinds.sponsored_search import SponsoredSearchSpec

FORMAT = 1

ModelSpec = SponsoredSearchSpec | MarkovSpec | AutoregressiveSpec | IidSpec


class ScenarioSpec(Spec):
    format: Literal[1] = 1
    discount: float = 1.0
    rounds: Whole | None = None
    slots: Row = Field(default=[1.0])
    bidders: list[Annotated[ModelSpec, Field(discriminator="model")]] = Field(
        min_length=1, fail_fast=True
    )


def _words(spec: type[Spec], key: str) -> tuple[str, ...]:
    return get_args(spec.model_fields[key].annotation)


_MODELS = {_words(spec, "model")[0]: spec for spec in get_args(ModelSpec)}
_PRIORS = {_words(spec, "kind")[0]: spec for spec in get_args(PriorSpec)}
_CHOICES = {
    "model": tuple(_MODELS),
    "kind": tuple(_PRIORS),
    "form": _words(MarkovSpec, "form"),
    "moves": _words(MarkovSpec, "moves"),
}
_LIMITS = ("budget", "target")
_DISTRIBUTIONS = ("prior", "draw", "shock", *_LIMITS)
_EXAMPLES = {
    "reports": "reports = { low = 0.0, high = 2.0 }",
    "discount": "discount = 0.9, at the top of the file",
    "bidders": "a table that starts with the line [[bidders]]",
    "prior": PRIOR_EXAMPLE,
    "draw": 'draw = { kind = "uniform", high = 1.0 }',
    "shock": 'shock = { kind = "uniform", high = 0.4 }',
    "slots": "slots = [1.0, 0.5]",
    "edges": "edges = [0, 3, 8]",
    "weights": "weights = [3, 1]",
    "click_prior": "click_prior = [1, 9]",
    "purchase_prior": "purchase_prior = [1, 9]",
    "depth": "depth = 10",
}
_RULES = {
    "float_type": "it must be a number",
    "finite_number": "it must be a finite number",
    "int_type": "it must be a whole number",
    "string_type": "it must be text in quotes",
    "list_type": "it must be a list in square brackets",
    "model_attributes_type": "it must be a table",
    "model_type": "it must be a table",
    "greater_than": "it must be above {gt:g}",
    "greater_than_equal": "it must be at least {ge:g}",
    "less_than_equal": "the limit is {le:,}",
    "too_short": "it needs at least {min_length:,}",
    "too_long": "the limit is {max_length:,}",
}


def validate(document: dict[str, Any]) -> ScenarioSpec:
    """Check a parsed file, whose keys and fixed words may be in any letter case."""
    document = _folded(document, ())
    version = document.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        later = type(version) is int and version > FORMAT
        raise InputError(
            f"format is {shown(version)}; this release reads format = {FORMAT}."
            + (" Upgrade vim-env to open the file." if later else "")
        )
    try:
        spec = ScenarioSpec.model_validate(document)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and is the more useful to hear of.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        is_law = first["loc"][-1:] == ("shocks",) and isinstance(first["input"], dict)
        hint = (
            " For a distribution, the key is shock."
            if is_law and first["type"] == "list_type"
            else ""
        )
        raise InputError(_explain(first) + hint) from None
    needs_rounds = any(bidder.has_spending_keys for bidder in spec.bidders)  # `Scenario` says so.
    if "discount" not in document and spec.rounds is None and not needs_rounds:
        raise InputError(
            f"discount is missing; add it, as in {_EXAMPLES['discount']}. Or give a last round, "
            "as in rounds = 30."
        )
    return spec


def _fold(word: str) -> str:
    return re.sub(r"[ -]", "_", unicodedata.normalize("NFKC", word).strip().lower())


def _folded(value: Any, path: tuple[str | int, ...]) -> Any:
    if isinstance(value, dict):
        keys: dict[str, str] = {}
        for key in value:
            if (twin := keys.setdefault(_fold(key), key)) != key:
                place = _place((*path, _fold(key)))
                raise InputError(f"{place} is given twice, as {twin!r} and {key!r}; keep one.")
        return {word: _folded(value[key], (*path, word)) for word, key in keys.items()}
    if isinstance(value, list) and path == ("bidders",):
        return [_folded(table, (*path, number)) for number, table in enumerate(value)]
    return _fold(value) if isinstance(value, str) and path[-1] in _CHOICES else value


def _place(path: Sequence[str | int]) -> str:
    steps = (
        f"[{step}]" if isinstance(step, int) else f".{step if step.isidentifier() else shown(step)}"
        for step in path
    )
    return "".join(steps).lstrip(".")


def _locate(steps: Sequence[str | int]) -> tuple[list[str | int], type[Spec]]:
    """Return pydantic's path without the tags that it adds, and the table that holds its end."""
    path: list[str | int] = list(steps)
    table: type[Spec] = ScenarioSpec
    if len(path) > 3:
        table = _MODELS[str(path.pop(2))]
    if len(path) > 3 and path[2] in _LIMITS:
        del path[3]  # It says whether the limit is a number or a table.
    if len(path) > 4 and path[2] in _DISTRIBUTIONS:
        table = _PRIORS[str(path.pop(3))]
    if len(path) > 3 and path[2] == "reports":
        table = ReportsSpec
    return path, table


def _explain(error: Any) -> str:
    path, table = _locate(error["loc"])
    kind = error["type"]
    value = error["input"]
    context = error.get("ctx", {})
    if kind.startswith("union_tag"):
        path.append(context["discriminator"].strip("'"))
        if kind == "union_tag_not_found":
            return _explain_no_tag(path, value)
        value = value[path[-1]]
    place = _place(path)
    key = str(path[-1])
    if kind == "extra_forbidden":
        return _explain_unknown(place, key, table)
    example = f", as in {_EXAMPLES[key]}" if key in _EXAMPLES else ""
    if kind == "missing":
        return f"{place} is missing; add it{example}."
    if key in _CHOICES:
        hint = nearest_hint(str(value)[:100], _CHOICES[key])
        return f"{place} is {shown(value)}; it must be one of {', '.join(_CHOICES[key])}.{hint}"
    if key == "bidders":
        return f"{place} must be one or more tables, each under a line [[bidders]]."

    rule = _RULES[kind].format(**context) if kind in _RULES else error["msg"].lower()
    if key.endswith("_prior"):
        comma = f" {DECIMAL_COMMA}" if kind == "too_long" else ""
        return f"{place} is {shown(value)}; it must be two numbers{example}.{comma}"
    if kind in ("too_short", "too_long"):
        return f"{place} has {len(value):,} entries; {rule}."
    example *= kind in ("list_type", "model_attributes_type", "model_type")
    return f"{place} is {shown(value)}; {rule}{example}.{_hint(kind, value)}"


def _hint(kind: str, value: Any) -> str:
    if kind in ("float_type", "int_type") and isinstance(value, str):
        if "%" in value:
            return f" {PERCENT_SIGN}"
        if re.search(r"\d,\d", value):
            return f" {DECIMAL_COMMA}"
        return " Write it without quotes."
    return ""


def _explain_no_tag(path: list[str | int], table: dict[str, Any]) -> str:
    tag = str(path[-1])
    for key in table:
        if nearest_hint(key[:100], [tag]):
            return f"{_place([*path[:-1], key])} is not a known key. Did you mean {tag!r}?"
    return f"{_place(path)} is missing; add it, as one of {', '.join(_CHOICES[tag])}."


def _explain_unknown(place: str, key: str, table: type[Spec]) -> str:
    homes = [name for name, spec in (_MODELS | _PRIORS).items() if key in spec.model_fields]
    if key in ScenarioSpec.model_fields:
        hint = " It belongs at the top of the file, above the first [[bidders]]."
    elif table is IidSpec and key in ("prior", "theta_power"):
        hint = " An iid bidder has no θ; the distribution of its values is `draw`."
    elif table is IidSpec and key == "moves":
        hint = " An iid bidder's value always moves in every round."
    elif table is HistogramSpec and key in ("low", "high"):
        hint = " A histogram's first and last edges are its range."
    elif homes and table is ScenarioSpec:
        hint = " It belongs to a bidder, under a line [[bidders]]."
    elif homes and table is not ReportsSpec:
        owner = "model" if homes[0] in _MODELS else "prior"
        hint = f" It belongs to the {owner} {' or '.join(homes)}."
    else:
        hint = nearest_hint(key[:100], table.model_fields)
    return f"{place} is not a known key.{hint} The keys here are {', '.join(table.model_fields)}."
