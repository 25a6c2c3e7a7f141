"""CSV files from spreadsheets, and CSV that is safe to open in one."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ironwood_iot.errors import InputError
from ironwood_iot.support import files
from ironwood_iot.support.text import quoted

DELIMITERS = ",;\t|"
ROWS_SEARCHED_FOR_HEADER = 50
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What starts a formula, also in its full-width form and after blanks. An apostrophe is there so
# that `unguarded` can tell our guard from the text's own.
_DANGEROUS = re.compile(r"[\t\r']|\s*[-=+@＝＋－＠]")


def read(path: Path, what: str, max_bytes: int) -> bytes:
    data = files.read(path, what, max_bytes)
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{quoted(path)} is a workbook; save it as CSV UTF-8")
    return data


def _guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _DANGEROUS.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _DANGEROUS.match(cell, 1) else cell


def to_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """Text is always quoted, since some locales split cells at semicolons."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_guarded, row) for row in (header, *rows))
    data = text.getvalue()
    # Excel takes UTF-8 for the local code page unless it is marked.
    return data.encode("utf-8" if data.isascii() else "utf-8-sig")
