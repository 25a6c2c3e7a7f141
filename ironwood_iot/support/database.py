"""SQLite as every store here uses it: WAL mode, a schema version, and errors that name a cure."""

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

from ironwood_iot.errors import InputError, StorageError
from ironwood_iot.support import files
from ironwood_iot.support.text import quoted

_DAMAGED = "it is corrupt; restore it from a backup, or move it away"
_CURES = {
    sqlite3.SQLITE_FULL: "the disk is full; free some space",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_BUSY: "another program has it locked; try again when that has ended",
}


class Database:
    """One file. `migrations[n]` is the SQL script that takes its schema from version n to n + 1."""

    def __init__(self, path: Path, application_id: bytes, migrations: Sequence[str]) -> None:
        self.path = path
        self._reader: sqlite3.Connection | None = None
        with files.writing(path):
            if not path.exists():
                path.touch(files.PRIVATE)  # SQLite gives its side files the same mode
        with self._explaining():
            # Callers hand it between threads, and never use it from two at once.
            self.connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            with self._explaining():
                self._prepare(int.from_bytes(application_id), migrations)
        except BaseException:
            self.close()
            raise

    def _prepare(self, application_id: int, migrations: Sequence[str]) -> None:
        (version,) = self.connection.execute("PRAGMA user_version").fetchone()
        (found_id,) = self.connection.execute("PRAGMA application_id").fetchone()
        (tables,) = self.connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if tables and found_id != application_id:
            raise InputError(f"{quoted(self.path)} is some other database; move it away")
        if version > len(migrations):
            raise InputError(f"{quoted(self.path)} was written by a later ironwood-iot; upgrade")
        if self.connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise self.corruption()
        self.connection.execute("PRAGMA journal_mode = WAL")
        self.connection.execute("PRAGMA synchronous = FULL")
        self.connection.execute("PRAGMA secure_delete = FAST")  # wipes where that costs no write
        for reached, script in enumerate(migrations[version:], start=version + 1):
            self.connection.executescript(
                f"BEGIN IMMEDIATE; {script}; PRAGMA application_id = {application_id};"
                f"PRAGMA user_version = {reached}; COMMIT"
            )

    def corruption(self) -> StorageError:
        return StorageError(f"cannot use {quoted(self.path)}: {_DAMAGED}")

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            cure = _CURES.get(code, f"{error}; check the disk and its permissions")
            raise StorageError(f"cannot use {quoted(self.path)}: {cure}") from None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._explaining():
            self.connection.execute("BEGIN")
            try:
                yield self.connection
                self.connection.execute("COMMIT")
            finally:
                if self.connection.in_transaction:
                    self.connection.execute("ROLLBACK")

    def peek(self, query: str, *parameters: object) -> object:
        """One committed value, or None if it cannot be had. It never waits for a transaction."""
        try:
            self._reader = self._reader or sqlite3.connect(self.path, timeout=0)
            rows = self._reader.execute(query, parameters).fetchall()
        except sqlite3.DatabaseError:
            return None
        return rows[0][0] if rows else None

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()
        self.connection.close()
