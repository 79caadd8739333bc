"""Write files and folders whole or not at all, and never over the user's work unasked."""

import os
import shutil
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vim_env.base.errors import InputError


def require_free(path: Path, overwrite: bool) -> None:
    """Refuse a path that holds something, or that cannot be written. Call it before long work."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    _require_writable(path, path.exists() and not overwrite)


def require_free_folder(folder: Path, overwrite: bool) -> None:
    """The same for a folder, which is free if it is empty."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give the name of a folder.")
    _require_writable(folder, folder.is_dir() and any(folder.iterdir()) and not overwrite)


def _require_writable(path: Path, taken: bool) -> None:
    if taken:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)."
        )
    holders = [path] if path.is_dir() else path.absolute().parents
    parent = next(folder for folder in holders if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{path} cannot be written: {parent} is not a writable folder.")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a draft path beside `path`, and move it there once the block has made it.

    The draft may be a file, which replaces any old one, or a folder, whose place must be free.
    """
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink(missing_ok=True)


def write_or_warn(path: Path, content: str | bytes) -> None:
    """For the results of long work, which must still be told if they cannot be saved."""
    try:
        write_whole(path, content)
    except OSError as error:
        warnings.warn(f"{path} could not be saved: {error.strerror or error}.", stacklevel=2)


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file so that an interruption leaves either the old content or the new."""
    with staged(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
