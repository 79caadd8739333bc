"""Matplotlib figures that need no screen and touch no global state."""

import io
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from vim_env.base.errors import require_choice
from vim_env.base.files import write_whole


def new_figure(width: float, height: float) -> Figure:
    """The size is in inches, at 100 pixels each."""
    return Figure((width, height), dpi=100, layout="constrained")


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


def as_pixels(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def as_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def picture_kind(path: Path) -> str:
    require_choice(f"The ending of {path}", path.suffix.lower(), (".png", ".svg", ".pdf"))
    return path.suffix.lower()[1:]


def save(figure: Figure, path: Path) -> None:
    write_whole(path, as_bytes(figure, picture_kind(path)))
