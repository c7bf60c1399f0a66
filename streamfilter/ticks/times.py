"""How a stamp is read as Unix seconds."""

import re
from datetime import UTC, datetime, timedelta

SECONDS_BELOW = 1e11
"""The year 5138 in seconds, and March 1973 in milliseconds. So a stamp's size tells its unit."""
LARGEST_TIME = 1e20
UNIT_NAMES = {0: "seconds", 3: "milliseconds", 6: "microseconds", 9: "nanoseconds"}
UNIT_LIMITS = (SECONDS_BELOW, 1e14, 1e17)
"""A count of seconds is below the first, one of milliseconds below the second, and so on."""
NEVER_SET = datetime.min.replace(tzinfo=UTC).timestamp()
"""The start of the year 1, which Go and .NET write for a time that was never set."""

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_PAST_MICROSECONDS = re.compile(r"[.,][0-9]{6}([0-9]{1,3})")  # digits that a datetime does not hold


def unit_digits(count: float) -> int:
    """How many of a Unix time's digits are fractions of a second: a key of UNIT_NAMES."""
    size = abs(count)
    return 0 if size < SECONDS_BELOW else 3 if size < UNIT_LIMITS[1] else 6 if size < UNIT_LIMITS[2] else 9


def read_time(value: object) -> float | None:
    """Seconds from a count of s, ms, µs or ns, as a number or as text, or from RFC 3339 text.

    A date and time with no offset is in UTC. None if it is no time.
    """
    if type(value) is str:
        try:
            if ":" in value:
                return None if (moment := _from_calendar(value)) == NEVER_SET else moment
            # An integer keeps the digits of a nanosecond count that a float would round away.
            value = int(value) if value.isdecimal() else float(value)
        except ValueError:
            return None
    if (type(value) is int or type(value) is float) and -LARGEST_TIME < value < LARGEST_TIME:
        seconds: float = value / 10 ** unit_digits(value)
        return None if seconds == NEVER_SET else seconds
    return None


def _from_calendar(text: str) -> float:
    # RFC 3339 allows a leap second, to which Unix time gives the stamp of the next second.
    is_leap = text[16:19] == ":60"
    moment = datetime.fromisoformat((f"{text[:17]}59{text[19:]}" if is_leap else text).upper())
    since = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
    nanos = (since // _MICROSECOND + is_leap * 10**6) * 1000
    if finer := _PAST_MICROSECONDS.search(text):
        nanos += int(finer[1].ljust(3, "0"))
    return nanos / 10**9
