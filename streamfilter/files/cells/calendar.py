"""Dates and clock times written as text, and the zone that places them."""

import datetime
import functools
import re
from collections.abc import Iterable

from streamfilter.errors import FileFormatError
from streamfilter.files.findings import BadRow, quoted
from streamfilter.files.options import find_zone

DAY = 86_400
EPOCH = datetime.datetime(1970, 1, 1)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_PACKED_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_STAMP = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?P<date>
        (?: \d{{4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d\d?
          | \d\d?(?:[-/.]\d\d?[-/.]|[-/.\ ]*{_MONTH}[-/,\ ]*)(?:\d{{4}}|\d\d)
          | {_MONTH}\ +\d\d?,?\ +\d{{4}}
        )(?!\d)
      | {_PACKED_DATE}
    )?
    (?:
        (?(date)[TD\s_,-]*)
        (?P<minute>\d\d?:\d\d|(?(date)\d{{4}}(?=\d\d)|(?!)))
        (?::?(?P<second>[0-5]\d|60)(?:(?:[.,]|[:\ ]?(?=\d{{3}}))(?P<fraction>\d{{1,18}}))?)?
        \s*(?P<half>[AP]M)?
        \s*(?P<zone>Z|(?:UTC|GMT)?\s?[+-]\d\d?(?::?\d\d)?|UTC|GMT)?
    )?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_PACKED = re.compile(rf"{_PACKED_DATE}(?:\d{{6}}(?:\d{{3}}|\.\d+)?)?")


def calendar_parts(cell: str) -> tuple[bool, bool]:
    """Whether the cell has a date, and whether it has a clock time."""
    found = _STAMP.fullmatch(cell)
    return (bool(found["date"]), bool(found["minute"])) if found else (False, False)


def states_zone(cell: str) -> bool:
    found = _STAMP.fullmatch(cell)
    return bool(found and found["zone"])


def is_packed_date(cell: str) -> bool:
    """Digits such as 20240131 or 20240131093000, which as a Unix time would be 1970 or 2611."""
    return _PACKED.fullmatch(cell) is not None


def midnight(date: datetime.date) -> int:
    return (date - EPOCH.date()).days * DAY


class WallClock:
    """Turns a zone's clock readings, as seconds since 1970 on that clock, into Unix seconds."""

    def __init__(self, zone: datetime.tzinfo) -> None:
        self._zone = zone
        self._latest: int | None = None
        self._offsets = functools.lru_cache(maxsize=64)(self._offsets_at)

    def unix(self, local: int) -> int:
        """When clocks go back an hour comes twice: a reading is in the one nearer the reading before."""
        first, second = self._offsets(local // 60)
        if first < second:
            raise BadRow("a time that the zone skips when clocks go forward (check --zone)")
        unix = local - first
        if first != second and self._latest is not None and 2 * self._latest > unix + local - second:
            unix = local - second
        self._latest = unix
        return unix

    def _offsets_at(self, minute: int) -> tuple[int, int]:
        moment = EPOCH + datetime.timedelta(minutes=minute)
        return _offset(self._zone, moment), _offset(self._zone, moment.replace(fold=1))


def _offset(zone: datetime.tzinfo, moment: datetime.datetime) -> int:
    return int((zone.utcoffset(moment) or datetime.timedelta()).total_seconds())


class Calendar:
    """Reads text as Unix seconds. `order` is "day-first" or "month-first"; None until a date shows it."""

    def __init__(self, zone: datetime.tzinfo, date: datetime.date | None, order: str | None) -> None:
        self.order = order
        self._date = date
        self._clock = WallClock(zone)
        self._minute = functools.lru_cache(maxsize=64)(self._start_of_minute)

    def learn_order(self, cells: Iterable[str]) -> None:
        """Take the order from a day above 12. Failing that, dates with dots have the day first."""
        dates = [found["date"] for cell in cells if (found := _STAMP.fullmatch(cell)) and found["date"]]
        fields = [match for date in dates if (match := re.fullmatch(r"(\d\d?)(\W)(\d\d?)\W\d+", date))]
        votes = sum((int(each[1]) > 12) - (int(each[3]) > 12) for each in fields)
        if self.order is None and (votes or (fields and fields[0][2] == ".")):
            self.order = "month-first" if votes < 0 else "day-first"

    def read(self, cell: str) -> float:
        found = _STAMP.fullmatch(cell.strip())
        if not found or not found[0]:
            raise ValueError(cell)
        date, minute, second, fraction, half, zone = found.groups("")
        whole = self._minute(date, minute, half, zone) + int(second or 0)
        if not zone:
            whole = self._clock.unix(whole)
        # One division of integers rounds once, so every spelling of an instant gives the same float.
        scale: int = 10 ** len(fraction)
        return (whole * scale + int(fraction or 0)) / scale

    def _start_of_minute(self, date: str, clock: str, half: str, zone: str) -> int:
        hour, minute = divmod(int(clock.replace(":", "") or 0), 100)
        if hour > (12 if half else 23) or minute > 59:
            raise ValueError(clock)
        if half:
            hour = hour % 12 + (12 if half.upper() == "PM" else 0)
        day = self._day(date) if date else self._date
        if day is None:
            raise ValueError(clock)
        return midnight(day) + 3600 * hour + 60 * minute - (_offset(find_zone(zone), EPOCH) if zone else 0)

    def _day(self, text: str) -> datetime.date:
        if text.isdecimal():
            return datetime.date.fromisoformat(text)
        first, middle, last = re.findall(r"\d+|[a-z]+", text.lower())
        if first.isdecimal() and len(first) == 4:
            year, month, day = first, middle, last
        elif first.isalpha() or (middle.isdecimal() and self._is_month_first(text, int(first), int(middle))):
            month, day, year = first, middle, last
        else:
            day, month, year = first, middle, last
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # POSIX's pivot
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
        return datetime.date(century + int(year), number, int(day))

    def _is_month_first(self, text: str, first: int, middle: int) -> bool:
        if self.order is None and first != middle:
            self.learn_order([text])
            if self.order is None:
                raise FileFormatError(
                    f"the date {quoted(text)} could have the day or the month first: "
                    "give --time-format day-first or --time-format month-first"
                )
        return self.order == "month-first"
