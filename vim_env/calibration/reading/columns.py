"""Find a report's header, and which of its columns hold what."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from vim_env.base.errors import InputError, nearest_hint
from vim_env.calibration.reading.account import listed
from vim_env.calibration.reading.events import Events
from vim_env.calibration.reading.names import key, roles_of, spelled
from vim_env.calibration.reading.tables import Row
from vim_env.model.files.syntax import shown

COUNTS = ("impressions", "clicks", "conversions")
COSTS = ("cost", "cost_per_conversion")  # Either will do.
ROLES = ("by", *COUNTS, "value", *COSTS)
NO_COLUMN = "none"

_COLUMNS_SHOWN = 60


class Columns(NamedTuple):
    """The header's names, the position of each role's column, and remarks on the choice."""

    header: list[str]
    at: dict[str, int]
    notes: list[str]

    def name(self, role: str) -> str:
        return self.header[self.at[role]]

    def parents(self) -> list[int]:
        """Return the columns of what the groups belong to, such as campaigns, the best first."""
        own = roles_of(self.name("by")).get("by") if "by" in self.at else None
        if own is None:
            return []
        return [
            at
            for role in ("by", "account")
            for at in chain(*_usual(self.header, role))
            if roles_of(self.header[at])[role].level < own.level
        ]


def flag(role: str) -> str:
    return f"--{role.replace('_', '-')}"


def header_score(cells: Sequence[str], asked: Mapping[str, str]) -> int:
    """Return the number of roles for which this row has a name."""
    return sum(
        bool(role in asked and _named(cells, asked[role])) or bool(_usual(cells, role))
        for role in ROLES
    )


def choose_columns(
    cells: Sequence[str], asked: Mapping[str, str], sample: Sequence[Row] = ()
) -> Columns:
    """Give each role the column that the user asked for, else the one with a usual name."""
    header = [" ".join(cell.replace("\ufeff", "").split()) for cell in cells]
    columns = Columns(header, {}, [])
    for role, name in asked.items():
        if role in COUNTS or name.lower() != NO_COLUMN or _named(header, name):
            _assign_asked(columns, role, name)
    problems = []
    events = Events(header, sample)
    for role in (role for role in ROLES if role not in asked):
        tiers = _usual(header, role, taken=list(columns.at.values()))
        if role in COSTS and any(cost in asked or cost in columns.at for cost in COSTS):
            continue
        if role == "conversions" and tiers:
            tiers = events.one_kind_first(events.filled_first(tiers), columns.at.values())
            tiers[0] += events.purchases_missed(tiers[0][0])
        elif role in ("value", "cost_per_conversion") and tiers and "conversions" in columns.at:
            tiers = _money_for_conversions(columns, events, role, tiers)
        if tiers and len(tiers[0]) == 1:
            columns.at[role] = tiers[0][0]
            if len(tiers) > 1:
                others = _either(header, list(chain(*tiers[1:])))
                columns.notes.append(
                    f"{shown(columns.name(role))} was chosen over {others}; "
                    f"{flag(role)} changes that."
                )
        elif tiers and not (role in COSTS and "value" in columns.at):
            problems.append(f"{flag(role)} could be {_either(header, tiers[0])}; say which.")
        elif role in COUNTS:
            problems.append(f"No column has a usual name for {role}; name it with {flag(role)}.")
        elif role == "by":
            problems.append(
                "No column has a usual name for the groups that become bidders; name it with "
                f"--by, or pass --by {NO_COLUMN} for one bidder."
            )
    if problems:
        raise InputError(f"{' '.join(problems)} {_inventory(header)}")
    return columns


def _money_for_conversions(
    columns: Columns, events: Events, role: str, tiers: list[list[int]]
) -> list[list[int]]:
    """Return the tiers of money that may go with the conversions, and note any doubt."""
    at = columns.at["conversions"]
    counted = shown(columns.name("conversions"))
    fitting = events.money_for(at, tiers)
    if not fitting:
        columns.notes.append(
            f"Left out, as it is for other conversions than {counted}: "
            f"{_either(columns.header, tiers[0])}. {flag(role)} uses it all the same."
        )
    elif events.differences(fitting[0][0], at):
        columns.notes.append(
            f"{shown(columns.header[fitting[0][0]])} may not cover the same conversions as "
            f"{counted}; {flag(role)} chooses another column, or {NO_COLUMN}."
        )
    return fitting


def _assign_asked(columns: Columns, role: str, name: str) -> None:
    header = columns.header
    found = _named(header, name)
    if not found and re.fullmatch("[0-9]{1,5}", name) and 1 <= int(name) <= len(header):
        found = [int(name) - 1]
    if not found:
        hint = nearest_hint(name, [cell.lower() for cell in header])
        raise InputError(
            f"{flag(role)} is {shown(name)}, which is no column.{hint} {_inventory(header)}"
        )
    if len(found) > 1:
        raise InputError(f"{flag(role)} could be {_either(header, found)}; give its number.")
    for other, position in columns.at.items():
        if position == found[0]:
            raise InputError(
                f"{flag(other)} and {flag(role)} both name {shown(header[position])}; give each a "
                "column of its own."
            )
    columns.at[role] = found[0]


def _named(cells: Sequence[str], name: str) -> list[int]:
    """Return the columns of exactly that name, or failing those, of that name loosely."""
    for spell in (str.strip, spelled, key):
        wanted = spell(name)
        if wanted and (found := [at for at, cell in enumerate(cells) if spell(cell) == wanted]):
            return found
    return []


def _usual(cells: Sequence[str], role: str, taken: Sequence[int] = ()) -> list[list[int]]:
    """Return the columns with a usual name for the role, tier by tier, the best first."""
    tiers: dict[int, list[int]] = {}
    for at, cell in enumerate(cells):
        if at not in taken and (match := roles_of(cell).get(role)):
            tiers.setdefault(match.tier, []).append(at)
    return [tiers[tier] for tier in sorted(tiers)]


def _either(header: Sequence[str], positions: Sequence[int]) -> str:
    return " or ".join(f"{shown(header[at])} (column {at + 1})" for at in positions)


def _inventory(header: Sequence[str]) -> str:
    return f"The columns are {listed([shown(name) for name in header if name], _COLUMNS_SHOWN)}."
