"""Reading files with a limit, and writing them so that a crash leaves the old or the new."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ironwood_iot.errors import InputError, StorageError
from ironwood_iot.support.text import quoted

PathLike = str | os.PathLike[str]
PRIVATE = 0o600
PUBLIC = 0o644


def read(path: PathLike, what: str, limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        cause = f"cannot read {what} {quoted(path)}: {error.strerror}"
        raise InputError(f"{cause}; check the path and its permissions") from None
    if len(data) > limit:
        raise InputError(f"{quoted(path)} is over {limit:,} bytes long, too large for {what}")
    return data


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turns the operating system's refusal into one clear line."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot write {quoted(path)}: {error.strerror}; check permissions and free space"
        ) from None


def make_private_directory(path: Path) -> None:
    with writing(path):
        path.mkdir(mode=0o700, parents=True, exist_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write(path: PathLike, data: bytes, *, overwrite: bool = False, mode: int = PRIVATE) -> None:
    target = Path(path)
    with writing(target):
        descriptor, name = tempfile.mkstemp(dir=target.parent, prefix=".", suffix=".tmp")
        temporary = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                os.fchmod(descriptor, mode)
                file.write(data)
                file.flush()
                os.fsync(descriptor)
            if overwrite:
                temporary.replace(target)
            else:
                _link_new(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
        sync(target.parent)


def _link_new(source: Path, target: Path) -> None:
    try:
        os.link(source, target)  # unlike a rename, this fails if the target exists
    except OSError:
        if os.path.lexists(target):
            raise InputError(
                f"{quoted(target)} already exists; move it away or choose another name"
            ) from None
        source.rename(target)  # a FAT memory stick has no links
