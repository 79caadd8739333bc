"""Printing: results go to standard output, all else to standard error, and text stays text."""

import json
import math
import sys
import threading
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from itertools import zip_longest
from typing import Any, TypeGuard

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

BAD_INPUT = 2
UNFINISHED = 3
VERDICT_STATUS = {"no-violation-found": 0, "violation": 1, "inconclusive": UNFINISHED}

_SOON = 2.0  # seconds
_ROUNDING = 1e-13  # A figure this much smaller than its fellows is what rounding left of a zero.
_NEGLIGIBLE = 1e-30  # Below any amount in any unit of money.
_DIRECTION_MARKS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def plain(text: str, keep: str = "") -> str:
    """Spell out the characters that a terminal would obey, but for those in `keep`."""
    return "".join(
        ascii(character)[1:-1]
        if character not in keep
        and (unicodedata.category(character) in ("Cc", "Cs") or character in _DIRECTION_MARKS)
        else character
        for character in text
    )


def say(text: str = "") -> None:
    """Print part of a result."""
    _console().print(plain(text, keep="\n"), soft_wrap=True)


def note(text: str) -> None:
    """Print a warning, an error or a word on progress."""
    _console(stderr=True).print(plain(text, keep="\n"), soft_wrap=True)


def say_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def say_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, with floats to four significant digits and None as a dash."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(plain(header), overflow="fold")
    rows = list(rows)
    scales = [
        max((abs(each) for each in column if _is_figure(each)), default=0.0)
        for column in zip_longest(*rows)
    ]
    for row in rows:
        table.add_row(*map(_cell, row, scales))
    _console().print(table)


def interval(estimate: Any) -> str:
    """Write an estimate as its mean and half the width of its interval, if it has any."""
    mean = estimate.mean
    half_width = (estimate.high - estimate.low) / 2
    if not _denoised(half_width, mean):
        return number(mean)
    return f"{number(mean, half_width, keeps_zeros=True)} ± {number(half_width, mean, 2)}"


def number(value: float, scale: float = 0.0, digits: int = 4, keeps_zeros: bool = False) -> str:
    """Write so many significant digits, or 0 for mere rounding error in figures of size `scale`."""
    from vim_env.base.wording import written  # Loading vim_env would slow `--help`.

    return written(_denoised(value, scale), digits, keeps_zeros)


@contextmanager
def unless_soon(text: str) -> Iterator[Callable[[], None]]:
    """Print a note if the block is slow to speak. It is handed what to call when it does."""
    timer = threading.Timer(_SOON, note, [text])
    timer.daemon = True
    timer.start()
    try:
        yield timer.cancel
    finally:
        timer.cancel()


@contextmanager
def working(description: str, resumable: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Yield a function of (stage, share done) that moves a progress bar.

    Stray prints, such as a user's mechanism's, go to standard error meanwhile. Without
    a terminal, each quarter of the work gets a line, and so does each half of a slow preparation.
    """
    from vim_env.base.waiting import told_of_preparation, with_share  # As in `number`.

    console = _console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(*columns, TimeElapsedColumn(), console=console, transient=True)
    task = bar.add_task(description, total=1.0)
    last_quarter = -1
    noted_halves: set[tuple[str, int]] = set()

    def advance(stage: str, done: float) -> None:
        nonlocal last_quarter
        if console.is_terminal:
            bar.update(task, description=plain(stage), completed=done)
        elif last_quarter != int(4 * done):
            last_quarter = int(4 * done)
            note(f"{done:4.0%} {plain(stage)}")

    def prepare(stage: str, done: float) -> None:
        if console.is_terminal:
            bar.update(task, description=plain(with_share(stage, done)), completed=0.0)
        elif done < 1 and (stage, int(2 * done)) not in noted_halves:
            noted_halves.add((stage, int(2 * done)))
            note(plain(with_share(stage, done)))

    try:
        with (
            redirect_stdout(sys.stderr),
            bar if console.is_terminal else nullcontext(),
            told_of_preparation(prepare),
        ):
            yield advance
    except KeyboardInterrupt:
        if resumable:
            note("The work so far is saved, and the same command resumes it.")
        raise


def _is_figure(value: object) -> TypeGuard[float]:
    return isinstance(value, float) and math.isfinite(value)


def _denoised(value: float, scale: float) -> float:
    noise = _ROUNDING * abs(scale) if math.isfinite(scale) else 0.0
    return 0.0 if abs(value) < max(noise, _NEGLIGIBLE) else value


def _cell(value: object, scale: float = 0.0) -> str:
    if isinstance(value, float):
        return number(value, scale)
    return "-" if value is None else plain(str(value))


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 120
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=width)
