"""Device names, and the file names that stand for them."""

import re
import unicodedata

from ironwood_iot.errors import InputError
from ironwood_iot.protocol.certificate import MAX_NAME_BYTES
from ironwood_iot.support.text import quoted

# What some file system forbids, the two characters that escape, and a dot that would hide the file.
_UNSAFE = re.compile(r'[/\\:*?"<>|%~]|^\.')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)", re.IGNORECASE)
# Controls, lone surrogates, line breaks, and the marks that reorder text on a screen.
_FORBIDDEN = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069]")


def normalise(name: str) -> str:
    """The one spelling of `name` that the register uses, if it is a valid name."""
    name = unicodedata.normalize("NFC", name)
    shown = quoted(name[:80])
    if _FORBIDDEN.search(name):
        raise InputError(f"the name {shown} has a control character; remove it")
    if not 1 <= len(name.encode()) <= MAX_NAME_BYTES:
        raise InputError(f"the name {shown} must be 1 to {MAX_NAME_BYTES} bytes long in UTF-8")
    if name != name.strip():
        raise InputError(f"the name {shown} starts or ends with a space; remove it")
    return name


def file_stem(name: str) -> str:
    """`name`, with %XX for whatever would not be a plain file name on every system."""
    stem = _UNSAFE.sub(lambda found: f"%{ord(found[0]):02X}", name)
    return f"%{ord(stem[0]):02X}{stem[1:]}" if _WINDOWS_DEVICE.match(stem) else stem


def folded(stem: str) -> str:
    """The same for any two names that a case-blind disk might take for one."""
    decomposed = unicodedata.normalize("NFKD", stem.upper().casefold())
    return "".join(c for c in decomposed if unicodedata.category(c) != "Cf")
