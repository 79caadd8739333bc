"""Open a user's text file in whichever encoding it was saved."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from vim_env.base.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\x1f\x8b", b"%PDF", b"\xd0\xcf\x11\xe0", b"{\\rtf")
_CODE_PAGES = "cp1250 cp1251 cp1252 cp1253 cp1254 cp1255 cp1256 cp874 cp932 cp949 cp950 gb18030"
# Where words can be recognised, rarer code pages are safe to try too. The first wins a tie.
_BY_WORDS = "cp1252 cp1251 cp932 gb18030 cp949 cp950 euc_jp koi8-r cp866 cp850 mac-roman"
_HEAD = 1 << 15  # Bytes searched for words: enough to reach a header, and quick in each code page.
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


def detect_encoding(file: BinaryIO, score: Callable[[str], int] | None = None) -> Encoding:
    """Return the encoding that a file marks, else UTF-8 if it is that, else a likely code page.

    `score` counts the expected words in the start of a text. A code page that brings out more of
    them is preferred to any guess from the frequencies of bytes. The caller must rewind the file.
    """
    chunk = file.read(_CHUNK)
    head = chunk[:_HEAD]
    for mark, name in _BYTE_ORDER_MARKS:
        if chunk.startswith(mark):
            return Encoding(name)
    even = chunk[0:4096:2].count(0)
    odd = chunk[1:4096:2].count(0)
    if chunk.startswith(_NOT_TEXT) or min(even, odd) > max(even, odd) / 4:
        raise InputError(
            "this is not plain text. Unpack it if it is an archive, or save it as UTF-8 text."
        )
    if max(even, odd) > len(chunk[:4096]) / 16:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    decoder = codecs.getincrementaldecoder("utf-8")()
    line = 1
    accented = False
    try:
        while chunk:
            accented |= not decoder.decode(chunk).isascii()
            line = line + chunk.count(b"\n")
            chunk = file.read(_CHUNK)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        if score and (page := _page_with_most_words(head, score)):
            return Encoding(page, guessed=True)
        damaged = error.object.decode("utf-8", "replace")
        if accented or len(re.findall("[^\0-\x7f\ufffd]", damaged)) > damaged.count("\ufffd"):
            line += error.object.count(b"\n", 0, error.start)
            raise InputError(
                f"line {line} has a byte that is not UTF-8, though other text in the file is. "
                "Retype that line's accented letters, and save the file as UTF-8."
            ) from None
        return Encoding(_code_page(error.object), guessed=True)
    return Encoding("utf-8")


def _page_with_most_words(head: bytes, score: Callable[[str], int]) -> str | None:
    best = None
    most = score(head.decode("utf-8", "replace"))
    for page in _BY_WORDS.split():
        with suppress(UnicodeDecodeError):
            if (found := score(codecs.getincrementaldecoder(page)().decode(head))) > most:
                best = page
                most = found
    return best


def _code_page(sample: bytes) -> str:
    """Guess from the words that are not ASCII. A few scattered accents are taken as Western."""
    words = [word for word in re.split(rb'[\s,;"]+', sample) if not word.isascii()]
    evidence = b" ".join(list(dict.fromkeys(words))[:2000])
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", evidence):
        return "cp1252"
    # Common Chinese and Korean letters have the same form, two high bytes, which a short sample
    # cannot tell apart by frequency. But the first byte of Hangul is never above C8.
    pairs = re.findall(rb"[\x80-\xff].?", evidence, re.DOTALL)
    common = [pair for pair in pairs if re.fullmatch(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]", pair)]
    if len(common) >= max(4, 0.95 * len(pairs)):
        return "cp949" if 20 * sum(pair[0] > 0xC8 for pair in common) < len(common) else "gb18030"

    from charset_normalizer import from_bytes

    best = from_bytes(evidence, cp_isolation=_CODE_PAGES.split()).best()
    return best.encoding if best else "latin-1"
