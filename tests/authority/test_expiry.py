from datetime import UTC, datetime

import pytest

from ironwood_iot import InputError
from ironwood_iot.authority.expiry import parse_expiry

NEW_YEARS_EVE = int(datetime(2031, 12, 31, tzinfo=UTC).timestamp())


@pytest.mark.parametrize(
    "text",
    [
        "2031-12-31",
        " 2031/12/31 ",
        "2031.12.31",
        "20311231",
        "31/12/2031",
        "12/31/2031",
        "31.12.2031",
        "31 Dec 2031",
        "31-Dec-31",
        "December 31, 2031",
        "Wed, 31st of December 2031",
        "Dec. 31 2031",
        "2031年12月31日",
        "2031‑12‑31",
        "2031-12-31 00:00:00",
        "12/31/2031 12:00 AM",
        "2031-12-31T00:00:00.000Z",
        "2031-12-31T05:30+05:30",
        "2031-12-30 7:00 pm -0500",
        "12/31/31",
        str(NEW_YEARS_EVE),
    ],
)
def test_ordinary_spellings(text):
    assert parse_expiry(text, now=0) == NEW_YEARS_EVE


@pytest.mark.parametrize(
    ("text", "seconds"), [("90d", 90 * 86400), ("in 2 years", 730 * 86400), ("5s", 5)]
)
def test_durations_count_from_now(text, seconds):
    assert parse_expiry(text, now=1000) == 1000 + seconds


@pytest.mark.parametrize("text", ["", "Never", " - "])
def test_never(text):
    assert parse_expiry(text, now=0) is None


@pytest.mark.parametrize("text", ["01/02/2031", "1.2.2031", "30/12/31"])
def test_an_ambiguous_date_is_not_guessed(text):
    with pytest.raises(InputError, match="ambiguous"):
        parse_expiry(text, now=0)


def test_an_order_settles_it():
    assert parse_expiry("01/02/2031", 0, "dmy") == parse_expiry("2031-02-01", 0)
    assert parse_expiry("01/02/2031", 0, "mdy") == parse_expiry("2031-01-02", 0)
    assert parse_expiry("02/02/2031", 0) == parse_expiry("2031-02-02", 0)


@pytest.mark.parametrize(
    "text", ["soon", "2031", "48213", "2031-02-30", "Dec 2031", "2031-12-31 25:00"]
)
def test_nonsense_is_refused(text):
    with pytest.raises(InputError, match="not an expiry"):
        parse_expiry(text, now=0)
