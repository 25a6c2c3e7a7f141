"""Other people's text: decoding it as it was saved, and showing it harmlessly."""

import codecs
import difflib
import os
from collections.abc import Iterable

from ironwood_iot.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def printable(text: str) -> str:
    """`text` with escapes for whatever could break a line or steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(text: str | os.PathLike[str]) -> str:
    return f"'{printable(os.fspath(text))}'"


def nearest(word: str, choices: Iterable[str]) -> str:
    """The cure for a misspelt `word`: the closest choice, or else all of them."""
    known = sorted(choices)
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"did you mean {quoted(close[0])}?"
    return f"use one of: {', '.join(map(printable, known[:30]))}"


def marked_encoding(data: bytes) -> str | None:
    """The Unicode encoding that the bytes show, by a byte-order mark or by UTF-16's zeros."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if len(data) % 2 == 0 and 4 * max(even, odd) >= len(data) // 2 > 0:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, what: str, encoding: str | None = None) -> str:
    """The text of a saved file, with plain line ends. Unless marked or told, it must be UTF-8."""
    encoding = marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"there is no text encoding called {quoted(encoding)}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} of {what} is not valid {encoding}; save the file as UTF-8"
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").removesuffix("\x1a")
