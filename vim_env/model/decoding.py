"""Open a user's text file in whichever encoding it was saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from vim_env.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\x1f\x8b", b"%PDF", b"\xd0\xcf\x11\xe0", b"{\\rtf")
_CODE_PAGES = "cp1250 cp1251 cp1252 cp1253 cp1254 cp1255 cp1256 cp874 cp932 cp949 cp950 gb18030"
_CHUNK = 1 << 20


class Encoding(NamedTuple):
    name: str
    guessed: bool = False


@contextmanager
def open_bytes(path: Path, limit: int) -> Iterator[BinaryIO]:
    """Open a file of at most `limit` bytes. Errors leave it to the caller to name the file."""
    try:
        if not path.is_file():
            raise InputError("this is not a file." if path.exists() else "there is no such file.")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"the file has {size:,} bytes; the limit is {limit // 10**6:,} MB.")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None
    with file:
        yield file


def detect_encoding(file: BinaryIO) -> Encoding:
    """Return the encoding that a file marks, else UTF-8 if it is that, else a likely code page."""
    try:
        return _detect(file)
    finally:
        file.seek(0)


def _detect(file: BinaryIO) -> Encoding:
    chunk = file.read(_CHUNK)
    for mark, name in _MARKS:
        if chunk.startswith(mark):
            return Encoding(name)
    even, odd = chunk[0:4096:2].count(0), chunk[1:4096:2].count(0)
    if chunk.startswith(_NOT_TEXT) or min(even, odd) > max(even, odd) / 4:
        raise InputError(
            "this is not plain text. Unpack it if it is an archive, or save it as UTF-8 text."
        )
    if max(even, odd) > len(chunk[:4096]) / 16:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    decoder, line, accented = codecs.getincrementaldecoder("utf-8")(), 1, False
    try:
        while chunk:
            accented |= not decoder.decode(chunk).isascii()
            line, chunk = line + chunk.count(b"\n"), file.read(_CHUNK)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        damaged = error.object.decode("utf-8", "replace")
        if accented or len(re.findall("[^\0-\x7f\ufffd]", damaged)) > damaged.count("\ufffd"):
            line += error.object.count(b"\n", 0, error.start)
            raise InputError(
                f"line {line} has a byte that is not UTF-8, though other text in the file is. "
                "Retype that line's accented letters, and save the file as UTF-8."
            ) from None
        return Encoding(_code_page(error.object), guessed=True)
    return Encoding("utf-8")


def _code_page(sample: bytes) -> str:
    """Guess from the words that are not ASCII. A few scattered accents are taken as Western."""
    words = [word for word in re.split(rb'[\s,;"]+', sample) if not word.isascii()]
    evidence = b" ".join(list(dict.fromkeys(words))[:2000])
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", evidence):
        return "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(evidence, cp_isolation=_CODE_PAGES.split()).best()
    return best.encoding if best else "latin-1"
