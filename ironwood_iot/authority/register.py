"""The register: every device that a network has issued, and which of them are revoked."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from ironwood_iot.protocol.suites import Suite
from ironwood_iot.support.database import Database

_MIGRATIONS = [
    """
    CREATE TABLE counters (next_serial INTEGER NOT NULL, list_number INTEGER NOT NULL);
    INSERT INTO counters VALUES (1, 0);
    CREATE TABLE devices (
        serial INTEGER PRIMARY KEY,
        name TEXT NOT NULL,
        suite INTEGER NOT NULL,
        expires INTEGER,
        file TEXT NOT NULL,
        issued INTEGER NOT NULL,
        revoked INTEGER
    );
    CREATE UNIQUE INDEX one_serial_for_a_name ON devices (name) WHERE revoked IS NULL
    """
]


@dataclass(frozen=True, slots=True)
class Registration:
    """One issued device. Times are in Unix seconds."""

    serial: int
    name: str
    suite: Suite
    expires: int | None
    file: str  # its key's name in the devices folder, until the name is issued again
    issued: int
    revoked: int | None = None


class Register:
    def __init__(self, path: Path) -> None:
        self._database = Database(path, b"IWrg", _MIGRATIONS)

    def close(self) -> None:
        self._database.close()

    def entries(self) -> list[Registration]:
        with self._database.transaction() as sql:
            rows = sql.execute("SELECT * FROM devices ORDER BY serial").fetchall()
        return [
            Registration(serial, name, Suite(suite), *rest) for serial, name, suite, *rest in rows
        ]

    def revocations(self) -> tuple[int, list[int]]:
        """The number of the current list, and its serials."""
        with self._database.transaction() as sql:
            (number,) = sql.execute("SELECT list_number FROM counters").fetchone()
            rows = sql.execute("SELECT serial FROM devices WHERE revoked IS NOT NULL").fetchall()
        return number, [serial for (serial,) in rows]

    def reserve_serials(self, count: int) -> range:
        """Serials that are spent from now on, whether or not a device comes of them."""
        with self._database.transaction() as sql:
            (first,) = sql.execute("SELECT next_serial FROM counters").fetchone()
            sql.execute("UPDATE counters SET next_serial = ?", (first + count,))
        return range(first, first + count)

    def record(self, issued: Iterable[Registration], revoked: Sequence[int], now: int) -> None:
        with self._database.transaction() as sql:
            if revoked:
                sql.execute("UPDATE counters SET list_number = list_number + 1")
            sql.executemany(
                "UPDATE devices SET revoked = ? WHERE serial = ?",
                ((now, serial) for serial in revoked),
            )
            sql.executemany("INSERT INTO devices VALUES (?,?,?,?,?,?,?)", map(astuple, issued))
