"""Matplotlib figures that need no screen and touch no global state."""

import io
import textwrap
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from vim_env.base.errors import require_choice
from vim_env.base.files import write_whole
from vim_env.base.fonts import fonts_for


def new_figure(width: float, height: float) -> Figure:
    """The size is in inches, at 100 pixels each."""
    return Figure((width, height), dpi=100, layout="constrained")


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


def label(text: str, width: int = 32, lines: int = 2) -> str:
    """Make a user's text `literal`, in at most `lines` lines of `width` letters.

    Longer text loses its middle, since paths and names mostly differ at their ends.
    """
    text = " ".join(text.split())
    room = width * lines
    if len(text) > room:
        head = room // 4
        text = f"{text[:head]}…{text[head + 1 - room :]}"
    wrapped = textwrap.wrap(text, width)
    if len(wrapped) > lines:
        wrapped = [text[start : start + width] for start in range(0, len(text), width)]
    return literal("\n".join(wrapped))


def as_pixels(figure: Figure) -> np.ndarray:
    """Draw the figure as an RGB array, (height, width, 3)."""
    canvas = FigureCanvasAgg(figure)
    with fonts_for(figure):
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def as_bytes(figure: Figure, kind: str) -> bytes:
    """Draw the figure as the content of a file; `kind` is "png", "svg" or "pdf"."""
    buffer = io.BytesIO()
    # An SVG file can leave letters that no font here has to the fonts of whoever views it.
    with (
        fonts_for(figure, tell=kind != "svg") as missing,
        rc_context({"svg.fonttype": "none"} if missing else {}),
    ):
        figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def picture_kind(path: Path) -> str:
    """Return "png", "svg" or "pdf" by the path's ending. Any other is an `InputError`."""
    require_choice(f"The ending of {path}", path.suffix.lower(), (".png", ".svg", ".pdf"))
    return path.suffix.lower()[1:]


def save(figure: Figure, path: Path) -> None:
    """Write the figure, whole or not at all, in the format that the path's ending names."""
    write_whole(path, as_bytes(figure, picture_kind(path)))
