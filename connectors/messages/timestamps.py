"""Read a time in any of the spellings that feeds use."""

from datetime import UTC, datetime

# 1e11 is the year 5138 in seconds and March 1973 in milliseconds, so size tells the unit of any time between.
SECONDS_BELOW = 1e11
_UNITS = ((SECONDS_BELOW, 1), (1e14, 10**3), (1e17, 10**6), (1e20, 10**9))


def parse_time(value: object) -> float:
    """Unix seconds from a count of s, ms, µs or ns, as a number or as text, or from RFC 3339 text.

    A date and time with no offset is taken as UTC. Anything else raises ValueError.
    """
    if type(value) is str:
        if ":" in value:
            return _from_calendar(value)
        # An integer keeps the digits of a nanosecond count that a float would round away.
        value = int(value) if value.isdecimal() else float(value)
    if type(value) is int or type(value) is float:
        for below, per_second in _UNITS:
            if -below < value < below:
                return value / per_second
    raise ValueError("a time must be Unix s, ms, µs or ns, or RFC 3339 text")


def _from_calendar(text: str) -> float:
    # RFC 3339 allows a leap second, to which Unix time gives the stamp of the next second.
    if text[16:19] == ":60":
        return _from_calendar(f"{text[:17]}59{text[19:]}") + 1.0
    moment = datetime.fromisoformat(text.upper())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
