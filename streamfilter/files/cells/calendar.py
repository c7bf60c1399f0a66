"""Dates and clock times written as text, and the zone that places them."""

import datetime
import functools
import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamfilter.files.cells.arrays import CellError, Cells
from streamfilter.files.chunks import groups
from streamfilter.files.findings import quoted
from streamfilter.files.options import find_zone

Nanos = NDArray[np.int64]
"""Nanoseconds since 1970."""

DAY = 86_400
GIGA = 10**9
EPOCH = datetime.datetime(1970, 1, 1)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_PACKED_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
# Hours ahead of UTC. CST, IST and BST each stand for several zones, and so are left out.
_ZONES = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9}
_ZONE_NAME = "|".join(_ZONES)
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
        (?:(?P<days>\d{{1,2}})(?:D|\ days?,?\ ))?
        (?P<minute>\d\d?:\d\d|(?(date)\d{{4}}(?=\d\d)|(?!)))
        (?::?(?P<second>[0-5]\d|60)(?:(?:[.,]|[:\ ]?(?=\d{{3}}))(?P<fraction>\d{{1,18}}))?)?
        \s*(?P<half>[AP]M)?
        \s*(?P<zone>Z|(?:UTC|GMT)?\s?[+-]\d\d?(?::?\d\d)?|UTC|GMT|{_ZONE_NAME})?
    )?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_PACKED = re.compile(rf"{_PACKED_DATE}(?:\d{{6}}(?:\d{{3}}|\.\d+)?)?")
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def _parts(cell: str) -> re.Match[str] | None:
    """Any kind of space will do, since browsers and spreadsheets write no-break ones."""
    return _STAMP.fullmatch(cell.strip() if cell.isascii() else " ".join(cell.split()))


def calendar_parts(cell: str) -> tuple[bool, bool]:
    """Whether the cell has a date, and whether it has a clock time."""
    found = _parts(cell)
    return (bool(found["date"]), bool(found["minute"])) if found else (False, False)


def states_zone(cell: str) -> bool:
    found = _parts(cell)
    return bool(found and found["zone"])


def is_packed_date(cell: str) -> bool:
    """Digits such as 20240131 or 20240131093000, which as a Unix time would be 1970 or 2611."""
    return _PACKED.fullmatch(cell) is not None


def midnight(date: datetime.date) -> int:
    return (date - EPOCH.date()).days * DAY


def split_seconds(cells: Cells) -> tuple[Cells, Nanos]:
    """The cells with their seconds set to zero, and those seconds. Few distinct cells are then left to read.

    Cells that differ only in their digits hold their seconds in the same place, so one of them shows it.
    """
    _, offsets, buffer = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset :]
    text, nanos = bytearray(buffer), np.zeros(len(cells), np.int64)
    characters = np.frombuffer(text, np.uint8)

    def rebuilt(content: bytearray) -> Cells:
        return pa.StringArray.from_buffers(len(cells), offsets, pa.py_buffer(content), offset=cells.offset)

    shapes = rebuilt(text.translate(_DIGITS_AS_ZEROS)).dictionary_encode()
    for _, rows in groups(shapes.indices.to_numpy()):
        found = _STAMP.fullmatch(text[starts[rows[0]] : starts[rows[0] + 1]].decode("latin-1"))
        if found and found["second"]:
            rows = rows[characters[starts[rows] + found.start("second")] < ord("6")]
            first, total = starts[rows].astype(np.intp), np.zeros(len(rows), np.int64)
            places = [*range(*found.span("second")), *range(*found.span("fraction"))]
            for power, place in zip(range(10, -1, -1), places, strict=False):
                total += (characters[first + place] - ord("0")) * np.int64(10**power)
                characters[first + place] = ord("0")
            nanos[rows] = total
    return rebuilt(text), nanos


class WallClock:
    """A zone's clock. It remembers the last reading, to place those in the hour that comes twice."""

    def __init__(self, zone: datetime.tzinfo) -> None:
        self._zone = zone
        self.forget()

    def forget(self) -> None:
        self._latest = -np.inf

    def offsets(self, readings: Nanos) -> NDArray[np.float64]:
        """Seconds ahead of UTC at each reading, or NaN in the hour that is skipped when clocks go forward."""
        if isinstance(self._zone, datetime.timezone):
            return np.full(len(readings), float(_offset(self._zone, EPOCH)))
        minutes = readings // (60 * GIGA)
        starts = np.flatnonzero(np.diff(minutes, prepend=minutes[:1] - 1))
        offsets = [self._offset_at(60 * minute) for minute in minutes[starts].tolist()]
        return np.repeat(np.array(offsets, float), np.diff(starts, append=len(minutes)))

    def _offset_at(self, local: int) -> float:
        moment = EPOCH + datetime.timedelta(seconds=local)
        first, second = _offset(self._zone, moment), _offset(self._zone, moment.replace(fold=1))
        if first < second:
            return np.nan
        offset = second if self._latest > local - (first + second) / 2 else first
        self._latest = local - offset
        return offset


def _offset(zone: datetime.tzinfo, moment: datetime.datetime) -> int:
    return int((zone.utcoffset(moment) or datetime.timedelta()).total_seconds())


class Calendar:
    """Reads dates and times. `order` is "day-first" or "month-first"; None until a date shows it."""

    def __init__(self, date: datetime.date | None, order: str | None) -> None:
        self.order = order
        self._date = date
        self._day = functools.lru_cache(maxsize=64)(self._read_day)

    def learn_order(self, cells: Iterable[str]) -> None:
        """Take the order from a day above 12. Failing that, dates with dots have the day first."""
        dates = [found["date"] for cell in cells if (found := _parts(cell)) and found["date"]]
        fields = [match for date in dates if (match := re.fullmatch(r"(\d\d?)(\W)(\d\d?)\W\d+", date))]
        votes = sum((int(each[1]) > 12) - (int(each[3]) > 12) for each in fields)
        if self.order is None and (votes or (fields and fields[0][2] == ".")):
            self.order = "month-first" if votes < 0 else "day-first"

    def read(self, cell: str) -> tuple[int, bool]:
        """Nanoseconds since 1970, and whether they are in UTC or on the zone's clock. Raises ValueError."""
        found = _parts(cell)
        if not found or not found[0]:
            raise ValueError(cell)
        date, days, clock, second, fraction, half, zone = found.groups("")
        hour, minute = divmod(int(clock.replace(":", "") or 0), 100)
        day = self._day(date) if date else self._date
        if day is None or hour > (12 if half else 23) or minute > 59:
            raise ValueError(cell)
        if half:
            hour = hour % 12 + (12 if half.upper() == "PM" else 0)
        whole = midnight(day) + DAY * int(days or 0) + 3600 * hour + 60 * minute + int(second or 0)
        if zone:
            hours = _ZONES.get(zone.upper())
            whole -= 3600 * hours if hours else _offset(find_zone(zone), EPOCH)
        return whole * GIGA + int(fraction[:9].ljust(9, "0")), bool(zone)

    def _read_day(self, text: str) -> datetime.date:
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
                raise CellError(
                    f"the date {quoted(text)} could have the day or the month first: "
                    "give --time-format day-first or --time-format month-first"
                )
        return self.order == "month-first"
