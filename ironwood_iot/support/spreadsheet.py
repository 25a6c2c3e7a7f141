"""Writing CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# What starts a formula, also in its full-width form and after blanks. An apostrophe is there so
# that `unguarded` can tell our guard from the text's own.
_DANGEROUS = re.compile(r"[\t\r']|\s*[-=+@＝＋－＠]")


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
