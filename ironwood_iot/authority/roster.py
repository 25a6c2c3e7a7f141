"""A list of devices to issue, from a CSV file as people really save it."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ironwood_iot.authority.authority import DeviceSpec, check_spec
from ironwood_iot.authority.expiry import DateOrder, parse_expiry
from ironwood_iot.errors import InputError
from ironwood_iot.protocol.suites import Suite
from ironwood_iot.support import spreadsheet, text
from ironwood_iot.support.text import quoted

MAX_BYTES = 2**25
MAX_DEVICES = 200_000
# Headings with all but their letters and digits removed, the surest first.
_HEADINGS = {
    "name": ("name", "devicename", "names", "device", "devices"),
    "suite": ("suite", "ciphersuite"),
    "expires": (
        "expires",
        "expiry",
        "expiration",
        "expirydate",
        "expirationdate",
        "expiresat",
        "expireson",
        "validuntil",
    ),
}
_BLANKS = " \t\xa0\u2007\u202f\u3000\u200b\ufeff"
# Western European text has accented letters here and there. Any other code page, read as
# Windows-1252, gives symbols, or runs of them.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[^\0-\x7fÀ-ÖØ-öø-ÿœŒ’–—°\xa0]|[a-z][À-Þ]")

Row = tuple[int, list[str]]  # its number in a spreadsheet, and its cells


@dataclass(frozen=True)
class Choices:
    """How to read what the file leaves open."""

    now: float
    suite: Suite
    expires: int | None
    encoding: str | None = None
    date_order: DateOrder | None = None
    allow_paper: bool = False


@dataclass
class Roster:
    specs: list[DeviceSpec] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)  # of each name
    notes: list[str] = field(default_factory=list)  # what was assumed or left out


def read(path: Path, choices: Choices) -> Roster:
    source, roster = quoted(path), Roster()
    data = spreadsheet.read(path, "the list of devices", MAX_BYTES)
    content, guessed = _decode(data, source, choices.encoding)
    header, rows = _table(content, source)
    columns = _columns(header, source, roster) if header else {"name": 0}
    for number, cells in rows:
        try:
            if any(cells[len(header or [0]) :]):
                cure = (
                    "quote a name that holds a comma" if header else "add a header row with 'name'"
                )
                raise InputError(f"it has more cells than there are columns; {cure}")
            spec = _spec({key: "".join(cells[at : at + 1]) for key, at in columns.items()}, choices)
            if guessed and not spec.name.isascii():
                _check_guess(spec.name, roster)
            if spec.name in roster.rows:
                raise InputError(
                    f"{quoted(spec.name)} is also in row {roster.rows[spec.name]}; remove one"
                )
        except InputError as error:
            raise InputError(f"row {number} of {source}: {error}") from None
        roster.specs.append(spec)
        roster.rows[spec.name] = number
    if not 0 < len(roster.specs) <= MAX_DEVICES:
        raise InputError(f"{source} has {len(roster.specs):,} devices; give 1 to {MAX_DEVICES:,}")
    return roster


def _decode(data: bytes, source: str, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    try:
        return text.decode(data, source, encoding), False
    except InputError:
        if encoding or text.marked_encoding(data):
            raise
    return text.decode(data.decode("cp1252", errors="replace").encode(), source), True


def _check_guess(name: str, roster: Roster) -> None:
    if _NOT_WESTERN.search(name):
        raise InputError(
            f"the file is not UTF-8, and as Windows-1252 this name reads {quoted(name)}; save it "
            "as CSV UTF-8, or pass its code page, like --encoding cp1251"
        )
    if not any("Windows-1252" in note for note in roster.notes):
        roster.notes.append(
            f"The file is not UTF-8, so it was read as Windows-1252, as in {quoted(name)}. "
            "--encoding says otherwise."
        )


def _heading(cell: str) -> str:
    without_remark = re.sub(r"\(.*\)", "", unicodedata.normalize("NFKC", cell[:100]))
    return re.sub(r"[\W_]", "", without_remark.lower())


def _rows(content: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    # The csv module takes a blank after a closing quote for an error.
    trimmed = re.sub(
        rf'(?<=[^"{re.escape(delimiter)}\n]") +(?=[{re.escape(delimiter)}\n]|\Z)', "", content
    )
    reader = csv.reader(
        io.StringIO(trimmed), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    number = 0
    try:
        for number, raw in enumerate(reader, start=1):
            if any(cells := [cell.strip(_BLANKS) for cell in raw]):
                yield number, cells
    except csv.Error as error:
        if strict:
            raise InputError(
                f"row {number + 1} is not valid CSV ({error}); check its quotes"
            ) from None


def _table(content: str, source: str) -> tuple[list[str] | None, list[Row]]:
    """The header, if there is one, and the rows after it."""
    content = re.sub(r"(?m)^```\w*$", "", content)  # the fence of a table pasted from a chat
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', content, re.IGNORECASE)
    content = "\n" + content[declared.end() :] if declared else content
    candidates = []
    for delimiter in (
        declared[1]
        if declared and declared[1] in spreadsheet.DELIMITERS
        else spreadsheet.DELIMITERS
    ):
        start = itertools.islice(
            _rows(content[: 2**16], delimiter, strict=False), spreadsheet.ROWS_SEARCHED_FOR_HEADER
        )
        for place, (number, cells) in enumerate(start):
            headings = list(map(_heading, cells))
            # Below the first row, a lone "device" is more likely a device than a heading.
            alone = place > 0 and sum(map(bool, cells)) == 1
            for rank, spelling in enumerate(_HEADINGS["name"][: 2 if alone else None]):
                if spelling in headings:
                    candidates.append(((rank, -len(cells), number), delimiter, cells))
    if candidates:
        (_, _, header_row), delimiter, header = min(candidates, key=lambda found: found[0])
    else:
        header_row, header = 0, None
        delimiter = max(spreadsheet.DELIMITERS, key=content.count)
    try:
        rows = list(_rows(content, delimiter, strict=True))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return header, [
        (number, cells) for number, cells in rows if number > header_row and cells != header
    ]


def _columns(header: list[str], source: str, roster: Roster) -> dict[str, int]:
    headings, columns = list(map(_heading, header)), {}
    for key, spellings in _HEADINGS.items():
        if spelling := next((each for each in spellings if each in headings), None):
            if headings.count(spelling) > 1:
                raise InputError(f"{source} has two {key} columns; remove one")
            columns[key] = headings.index(spelling)
    others = [cell for at, cell in enumerate(header) if cell and at not in columns.values()]
    for cell in others:
        for key in _HEADINGS.keys() - columns.keys():
            if difflib.get_close_matches(_heading(cell), _HEADINGS[key], cutoff=0.8):
                raise InputError(
                    f"{source} has a column {quoted(cell)}; did you mean {quoted(key)}?"
                )
    if others:
        roster.notes.append(f"Columns left out: {', '.join(quoted(c[:40]) for c in others[:10])}.")
    return columns


def _spec(cells: dict[str, str], choices: Choices) -> DeviceSpec:
    name = cells["name"]
    if as_text := re.fullmatch(r'="(.*)"', name):  # how a spreadsheet is told to keep leading zeros
        name = as_text[1]
    if not name:
        raise InputError("it has no name; give it one, or remove the row")
    if re.fullmatch(r"\d[.,]\d+E\+\d+", name):
        raise InputError(f"a spreadsheet has rounded the name to {name}; format the column as text")
    suite, expires = cells.get("suite"), cells.get("expires")
    spec = DeviceSpec(
        spreadsheet.unguarded(name),
        Suite.parse(suite) if suite else choices.suite,
        parse_expiry(expires, choices.now, choices.date_order) if expires else choices.expires,
    )
    return check_spec(spec, choices.now, choices.allow_paper)
