"""What the saved files share: a format number, and errors that name the file."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from pydantic import ValidationError

from vim_env.base.errors import InputError
from vim_env.base.files import write_whole
from vim_env.base.version import VERSION

Arrays: TypeAlias = dict[str, np.ndarray]

_LARGEST_ARCHIVE = 2**28  # bytes, unpacked


def filed_under(folder: str, arrays: Arrays) -> Arrays:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def under(folder: str, arrays: Arrays) -> Arrays:
    """Return the arrays that were `filed_under` this folder, by their own names."""
    start = f"{folder}/"
    return {name.removeprefix(start): x for name, x in arrays.items() if name.startswith(start)}


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading `path` into one message."""
    if not path.is_file():
        raise InputError(f"There is no {kind} at {path}.")
    try:
        yield
    except InputError:
        raise
    except (
        ValueError, LookupError, TypeError, OSError, EOFError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        cause = (
            str(error.args[0]).removesuffix(" is not a file in the archive") + " is missing"
            if isinstance(error, KeyError)
            else str(error)
        )
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise InputError(f"{path} is damaged, or is no {kind}: {cause}.") from None


def require_known_format(path: Path, found: object, newest: int) -> None:
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise InputError(
            f"{path} has format {found!r}, and this version of vim-env reads up to format "
            f"{newest}; upgrade vim-env."
        )


def write_archive(path: Path, about: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write arrays as an `.npz` archive, with `about` and the version as a JSON text among them."""
    buffer = io.BytesIO()
    np.savez(buffer, about=np.array(json.dumps(about | {"version": VERSION})), **arrays)
    write_whole(path, buffer.getvalue())


def read_archive(path: Path, newest: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read what `write_archive` wrote, without pickle."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_ARCHIVE:
            raise ValueError(f"it unpacks to over {_LARGEST_ARCHIVE // 2**20} MB")
    with np.load(path, allow_pickle=False) as members:
        about = json.loads(str(members["about"]))
        require_known_format(path, about["format"], newest)
        return about, {name: members[name] for name in members.files if name != "about"}
