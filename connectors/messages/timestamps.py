"""Read a time in any of the spellings that feeds use."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

# 1e11 is the year 5138 in seconds and March 1973 in milliseconds, so size tells the unit of any time between.
SECONDS_BELOW = 1e11
_UNITS = ((SECONDS_BELOW, 1), (1e14, 10**3), (1e17, 10**6), (1e20, 10**9))
ZERO_TIME = datetime.min.replace(tzinfo=UTC).timestamp()
"""The start of the year 1, which Go and .NET write for a time that was never set."""

# Other names for a tick's time, best first, in lower case and without punctuation.
_TIME_NAMES = [
    stem + unit
    for stem in (
        *("time", "tradetime", "tsevent", "eventtime", "exchangetime", "exchangetimestamp", "timestamp"),
        *("ts", "datetime", "unixtime", "unixtimestamp", "epoch", "ticktime", "quotetime", "date", "dt", "t"),
    )
    for unit in ("", "ns", "us", "ms", "msc", "millis", "s", "utc")
]
_RANKS = {name: rank for rank, name in enumerate(_TIME_NAMES)}
_PUNCTUATION = str.maketrans("", "", "_-@ ")
# The keys of a tick are cached, so their size must be bounded.
_MOST_KEY_CHARACTERS = 8192
_YEAR_2000 = 946_684_800.0
_DAY = 86_400.0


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


def find_time(tick: dict[str, Any], arrival: float) -> float | None:
    """The time of a tick that has it under one of the other usual names.

    The name is a guess, so the value must be a recent date: `timestamp` may be a device's uptime, and
    `t` a trade's number.
    """
    if len("".join(tick)) > _MOST_KEY_CHARACTERS:
        return None
    for key in _time_keys(tuple(tick)):
        try:
            seconds = parse_time(tick[key])
        except ValueError:
            continue
        if seconds > _YEAR_2000 and (len(key) > 1 or seconds < arrival + _DAY):
            return seconds
    return None


@lru_cache(64)
def _time_keys(keys: tuple[str, ...]) -> list[str]:
    """Those that name a time, best first. A capital wins a tie: on Binance `T` is the time and `t` the id."""
    names = {key: key.lower().translate(_PUNCTUATION) for key in keys}
    return sorted((key for key in keys if names[key] in _RANKS), key=lambda key: (_RANKS[names[key]], key))


def _from_calendar(text: str) -> float:
    # RFC 3339 allows a leap second, to which Unix time gives the stamp of the next second.
    if text[16:19] == ":60":
        return _from_calendar(f"{text[:17]}59{text[19:]}") + 1.0
    moment = datetime.fromisoformat(text.upper())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
