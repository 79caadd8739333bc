"""Find fonts for a user's text in a figure, whatever its script."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


@contextmanager
def fonts_for(figure: Figure, tell: bool = True) -> Iterator[str]:
    """Draw inside this block, and letters that the usual font lacks come from another.

    Yields the letters that no installed font has, which are drawn as boxes. With `tell`, one
    sentence is logged about them, in place of Matplotlib's warning for each letter.
    """
    missing: set[str] = set()
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            usual = _letters_in(str(font_manager.findfont(text.get_fontproperties())))
            lacking = {each for each in text.get_text() if each.isprintable()} - usual
            found = {letter: _family_with(letter) for letter in sorted(lacking)}
            families = [*text.get_fontfamily(), *filter(None, found.values())]
            text.set_fontfamily(list(dict.fromkeys(families)))
            missing.update(letter for letter, family in found.items() if family is None)
    letters = "".join(sorted(missing))
    if letters and tell:
        _tell_once(letters)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield letters


@cache
def _tell_once(letters: str) -> None:
    logging.getLogger("vim_env").warning(
        "The picture shows boxes for %r, which no installed font has. Install a font for that "
        "script, such as one of the Noto family, or save the picture as .svg.",
        letters[:10],
    )


@cache
def _letters_in(path: str) -> frozenset[str]:
    return frozenset(map(chr, FT2Font(path).get_charmap()))


@cache
def _family_with(letter: str) -> str | None:
    for font in sorted(font_manager.fontManager.ttflist, key=lambda each: each.name):
        # The Last Resort font has every letter, but only as a box.
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):  # The font was removed, or cannot be read.
                face = FT2Font(font.fname)
                if face.scalable and face.get_char_index(ord(letter)):
                    return font.name
    return None
