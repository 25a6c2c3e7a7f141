"""Durations as people write them, and moments as people read them."""

import re
from datetime import UTC, datetime

from ironwood_iot.errors import InputError
from ironwood_iot.support.text import quoted

_DAY = 86400
_UNITS = {
    name: seconds
    for seconds, names in {
        1e-6: "us µs μs microsecond microseconds",
        1e-3: "ms msec millisecond milliseconds",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        _DAY: "d day days",
        7 * _DAY: "w week weeks",
        365 * _DAY: "y yr year years",
    }.items()
    for name in names.split()
}
_NUMBER = r"(\d{1,15}(?:\.\d*)?|\.\d+)"
_PART = re.compile(rf"\s*{_NUMBER}\s*([^\W\d]+)")
MAX_SECONDS = 1000 * 365 * _DAY
LAST_MOMENT = 253402300799  # the end of the year 9999


def parse_duration(value: object) -> float:
    """Seconds, from a number of them or from text such as "90s", "10 min" or "1h 30m"."""
    seconds: float | None = None
    if isinstance(value, int | float) and not isinstance(value, bool):
        seconds = value
    elif isinstance(value, str):
        text = value.strip().lower()
        parts = _PART.findall(text[:100])
        if re.fullmatch(_NUMBER, text):
            seconds = float(text)
        elif parts and not _PART.sub("", text[:101]) and all(unit in _UNITS for _, unit in parts):
            seconds = sum(float(number) * _UNITS[unit] for number, unit in parts)
    if seconds is None or not 0 <= seconds <= MAX_SECONDS:
        raise InputError(
            f'{quoted(str(value)[:40])} is not a duration; write it like "90s", "10 min" or "2 h"'
        )
    return float(seconds)


def format_duration(seconds: float) -> str:
    for unit, size, least in (("d", _DAY, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if seconds >= size * least:
            return f"{seconds / size:,.1f}".removesuffix(".0") + f" {unit}"
    return f"{seconds * 1000:.{0 if seconds >= 0.01 else 2}f} ms" if seconds else "0 s"


def format_moment(unix_seconds: float) -> str:
    moment = datetime.fromtimestamp(min(max(unix_seconds, 0), LAST_MOMENT), UTC)
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")
