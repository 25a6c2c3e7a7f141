"""One process at a time in a directory. The lock dies with its holder."""

from pathlib import Path

import filelock

from ironwood_iot.errors import StorageError
from ironwood_iot.support import files


def acquire(path: Path, wait: float, complaint: str) -> filelock.BaseFileLock:
    lock = filelock.FileLock(path, mode=files.PRIVATE, thread_local=False)
    with files.writing(path):
        try:
            lock.acquire(timeout=wait)
        except filelock.Timeout:
            raise StorageError(complaint) from None
    return lock
