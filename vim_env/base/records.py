"""What long work hands back: progress as it goes, and results as plain data."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the name of the stage and the share of the work that is done."""


@dataclasses.dataclass(frozen=True)
class Record:
    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command prints with `--json`."""
        return _plain(self)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value) if field.repr)
        return {name: _plain(getattr(value, name)) for name in fields}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value
