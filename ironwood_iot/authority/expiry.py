"""When a certificate expires, as people and spreadsheets write it. Nothing ambiguous is guessed."""

import contextlib
import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Literal

from ironwood_iot.errors import InputError
from ironwood_iot.support.text import quoted
from ironwood_iot.support.times import parse_duration

DateOrder = Literal["dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_CLOCK = re.compile(
    r"(?:,? +(?:at )?|t)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap])?(?:\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?$"
)
_NEVER = ("", "never", "none", "-", "n/a", "null")


def parse_expiry(written: str, now: float, order: DateOrder | None = None) -> int | None:
    """Unix seconds, or None for never. A date alone means its first moment, in UTC."""
    text = " ".join(unicodedata.normalize("NFKC", written[:100]).lower().split())
    text = re.sub("[‐‑–—−]", "-", text)
    if text in _NEVER:
        return None
    if re.fullmatch(r"[0-9]{9,12}", text):
        return int(text)
    if text[-1].isalpha():
        with contextlib.suppress(InputError):
            return int(now + parse_duration(text.removeprefix("in ").removeprefix("+")))
    shown = quoted(written[:60])
    clock = _CLOCK.search(text)
    try:
        days = _possible_days(text[: clock.start()] if clock else text, order)
        moments = {int(datetime.combine(day, _time_of_day(clock)).timestamp()) for day in days}
    except (ValueError, OverflowError):
        moments = set()
    if len(moments) > 1:
        readings = " or ".join(sorted(day.isoformat() for day in days))
        raise InputError(
            f"the date {shown} is ambiguous ({readings}); write it as YYYY-MM-DD, or pass "
            "--date-order dmy or mdy"
        )
    if not moments:
        raise InputError(f"{shown} is not an expiry; write it like 2031-12-31, 90d or never")
    return moments.pop()


def _time_of_day(clock: re.Match[str] | None) -> time:
    if clock is None:
        return time(tzinfo=UTC)
    hour, minute, second, half, zone_hours, zone_minutes = clock.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError("no such hour")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = timedelta(hours=abs(int(zone_hours or 0)), minutes=int(zone_minutes or 0))
    zone = timezone(-offset if zone_hours and zone_hours[0] == "-" else offset)
    return time(hours, int(minute), int(second or 0), tzinfo=zone)


def _possible_days(text: str, order: DateOrder | None) -> set[date]:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", _WEEKDAY.sub("", text))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\d\s/.,'年月日-]+", text)
    if len(parts) != 3:
        return set()
    named = [part for part in parts if not part.isdigit()]
    if len(parts[0]) == 4 and parts[0].isdigit():
        layouts = ["ymd"]
    elif named:
        layouts = ["mdy" if named == parts[:1] else "dmy"]
    else:
        layouts = [order] if order else ["dmy", "mdy", "ymd"]
    days = set()
    for layout in layouts:
        fields = dict(zip(layout, parts, strict=True))
        if len(fields["y"]) in (2, 4):
            with contextlib.suppress(ValueError):
                year = int(fields["y"]) + 2000 * (len(fields["y"]) == 2)
                days.add(date(year, _month(fields["m"]), int(fields["d"])))
    return days


def _month(text: str) -> int:
    for number, name in enumerate(_MONTHS.split(), start=1):
        if len(text) >= 3 and name.startswith(text):
            return number
    return int(text)
