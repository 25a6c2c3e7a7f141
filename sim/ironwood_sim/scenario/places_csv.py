"""The places of a group's nodes, from a CSV file as people really save it."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ironwood_iot.errors import InputError
from ironwood_iot.support import spreadsheet, text
from ironwood_iot.support.text import quoted
from ironwood_sim.models.site import MAX_FLOOR, MAX_METRES, Place
from ironwood_sim.scenario.schema import MAX_NODES

MAX_BYTES = 2**25
_HEADINGS = {"x": "x", "y": "y", "floor": "floor", "level": "floor", "storey": "floor"}
_HEADINGS |= {"name": "name", "node": "name"}
_METRES = ("", "m", "metre", "metres", "meter", "meters")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_PERHAPS_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_LONGEST_NUMBER = 40

Row = tuple[int, list[str]]  # its number in a spreadsheet, and its cells


def read(path: Path, group: str) -> list[Place]:
    """In the order of the rows, or of their numbers if every row is named like GROUP-1."""
    source, data = quoted(path), spreadsheet.read(path, "the list of places", MAX_BYTES)
    content = _decode(data, source)
    delimiter, (header_row, header) = _find_header(content, source)
    columns = _columns(header, source)
    places: list[Place] = []
    names = []
    for number, cells in _rows(content, delimiter, source):
        if number <= header_row or cells == header or _TOTAL.fullmatch(cells[0]):
            continue
        if len(places) == MAX_NODES:
            raise InputError(f"{source} has over {MAX_NODES:,} places; remove some")
        named = {key: "".join(cells[at : at + 1]) for key, at in columns.items()}
        try:
            if any(cells[len(header) :]):
                raise InputError("it has more cells than the header; write decimals like 1.5")
            places.append(_place(named, delimiter))
        except InputError as error:
            raise InputError(f"row {number} of {source}: {error}") from None
        names.append(named.get("name", ""))
    return _in_order(places, names, group, source)


def _decode(data: bytes, source: str) -> str:
    try:
        return text.decode(data, source)
    except InputError:
        if text.marked_encoding(data):
            raise
    return text.decode(data, source, "latin-1")  # digits are the same in every code page


def _rows(content: str, delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, raw in enumerate(reader, start=1):
            cells = [unicodedata.normalize("NFKC", cell).strip(" \t\u200b\ufeff") for cell in raw]
            if any(cells) and not cells[0].startswith("```"):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{source} is not valid CSV ({error}); check its quotes") from None


def _heading(cell: str) -> tuple[str | None, str]:
    """What a column like "X (m)" holds, and its unit."""
    word, *rest = re.findall(r"[^\W_]+", cell[:100].lower()) or [""]
    return _HEADINGS.get(word), " ".join(rest)


def _find_header(content: str, source: str) -> tuple[str, Row]:
    for delimiter in spreadsheet.DELIMITERS:
        start = _rows(content[: 2**16], delimiter, source)
        for number, cells in itertools.islice(start, spreadsheet.ROWS_SEARCHED_FOR_HEADER):
            if {"x", "y"} <= {_heading(cell)[0] for cell in cells}:
                return delimiter, (number, cells)
    raise InputError(f"{source} has no columns x and y; add a header row like x,y,floor")


def _columns(header: list[str], source: str) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at, cell in enumerate(header):
        key, unit = _heading(cell)
        if key is None or (key == "name" and key in columns):
            continue
        if key in columns:
            raise InputError(f"{source} has two {key} columns; remove one")
        if key in ("x", "y") and unit not in _METRES:
            raise InputError(
                f"{source} has a column {quoted(cell[:40])}; give metres, and call it {key}"
            )
        columns[key] = at
    if "floor" not in columns and any(re.match(r"(?i)(z|floors)\b", cell) for cell in header):
        raise InputError(f"{source} has heights and no column floor; add one of whole numbers")
    return columns


def _place(cells: dict[str, str], delimiter: str) -> Place:
    x, y = (_number(cells[key], key, MAX_METRES, delimiter) for key in "xy")
    floor = _number(cells.get("floor", "0"), "floor", MAX_FLOOR, delimiter)
    if floor % 1:
        raise InputError(f"floor cannot be {floor:g}; give a whole number")
    return Place(x, y, int(floor))


def _number(cell: str, key: str, limit: int, delimiter: str) -> float:
    if not cell:
        raise InputError(f"{key} is empty; fill it in, or remove the row")
    written = cell.replace("\N{MINUS SIGN}", "-")
    if len(written) > _LONGEST_NUMBER or not _NUMBER.fullmatch(written):
        raise InputError(f"{key} cannot be {quoted(cell[:_LONGEST_NUMBER])}; give a plain number")
    # Only where commas are decimal points does a spreadsheet separate cells with semicolons.
    point = "," if delimiter == ";" else "."
    if (grouped := _PERHAPS_THOUSANDS.fullmatch(written)) and grouped[1] != point:
        raise InputError(
            f"{key} is {cell}, which reads two ways; "
            f"write {cell.replace(grouped[1], '')} or {cell.replace(grouped[1], point)}"
        )
    if abs(value := float(written.replace(",", "."))) > limit:
        raise InputError(f"{key} cannot be {cell}; give -{limit:,} to {limit:,}")
    return value


def _in_order(places: list[Place], names: list[str], group: str, source: str) -> list[Place]:
    if not all(re.fullmatch(rf"{re.escape(group)}-\d+", name) for name in names):
        return places
    by_name = dict(zip(names, places, strict=True))
    try:
        return [by_name[f"{group}-{number}"] for number in range(1, len(places) + 1)]
    except KeyError as error:
        raise InputError(f"{source} has no row for {quoted(error.args[0])}; add one") from None
