"""Load a scenario from a built-in name or a TOML file."""

import os
import tomllib
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, ValidationError

from vim_env.errors import InputError, nearest_hint
from vim_env.model.autoregressive import AutoregressiveSpec
from vim_env.model.bidder import Bidder
from vim_env.model.markov import MarkovSpec
from vim_env.model.scenario import Scenario
from vim_env.model.spec import Spec
from vim_env.model.sponsored_search import SponsoredSearchSpec

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str]

_FOLDER = resources.files("vim_env.model") / "builtin"
BUILTIN_SCENARIOS = tuple(sorted(file.name.removesuffix(".toml") for file in _FOLDER.iterdir()))


class ScenarioSpec(Spec):
    format: Literal[1] = 1
    discount: float
    bidders: list[
        Annotated[
            SponsoredSearchSpec | MarkovSpec | AutoregressiveSpec, Field(discriminator="model")
        ]
    ] = Field(min_length=1)


def load_scenario(name_or_path: ScenarioLike, *, ignore_assumptions: bool = False) -> Scenario:
    """Return the built-in scenario of that name, or the one in that file.

    A `Scenario` is returned as it is. With `ignore_assumptions`, one that breaks the theorem's
    assumptions loads anyway.
    """
    if isinstance(name_or_path, Scenario):
        return name_or_path
    if name_or_path in BUILTIN_SCENARIOS:
        return _builtin(name_or_path)
    path = Path(name_or_path)
    if not path.is_file():
        raise InputError(
            f"{path} is neither a file nor a built-in scenario ({', '.join(BUILTIN_SCENARIOS)})."
            + nearest_hint(str(path), BUILTIN_SCENARIOS)
        )
    return parse_scenario(path.read_text("utf-8"), str(path), ignore_assumptions=ignore_assumptions)


def parse_scenario(text: str, name: str, *, ignore_assumptions: bool = False) -> Scenario:
    """Build a scenario from TOML text. Errors begin with `name`."""
    try:
        spec = ScenarioSpec.model_validate(tomllib.loads(text))
        bidders: list[Bidder] = []
        for number, table in enumerate(spec.bidders):
            try:
                bidders += [table.build()] * table.count
            except InputError as error:
                raise InputError(f"bidders[{number}].{error}") from None
        return Scenario(
            spec.discount, bidders, name=name, ignore_assumptions=ignore_assumptions, source=text
        )
    except (InputError, tomllib.TOMLDecodeError, ValidationError) as error:
        raise InputError(f"{name}: {error}") from None


@cache
def _builtin(name: str) -> Scenario:
    return parse_scenario((_FOLDER / f"{name}.toml").read_text("utf-8"), name)
