"""Decides how to read a file's time cells as Unix seconds."""

import datetime
import math
import re
import statistics
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from streamfilter.errors import FileFormatError, ParameterError
from streamfilter.files.cells.calendar import (
    DAY,
    EPOCH,
    Calendar,
    WallClock,
    calendar_parts,
    midnight,
    states_zone,
)
from streamfilter.files.cells.numbers import Notation, find_notation
from streamfilter.files.columns.layout import Layout
from streamfilter.files.findings import quoted
from streamfilter.files.options import ReadOptions, find_zone
from streamfilter.files.table import Column, Kind, Table, kind_of

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_UNIT_IN_NAME = re.compile(r"(ms|msc|msec|milli)|(us|μs|micro)|(ns|nano)")
_EXCEL_DAYS_TO_1970 = 25_569
_EXCEL_1990_TO_2060 = (32_874, 58_440)
_UNIX_1973 = 1e8  # below this, a count is not taken to be a Unix time


class TimeReader(NamedTuple):
    """`read` raises ValueError or ArithmeticError for a cell that is no time."""

    read: Callable[[str], float]
    description: str


class _Zone(NamedTuple):
    rules: datetime.tzinfo
    description: str


def join_time(date: str, clock: str) -> str:
    """One cell from two. Kept as numbers, a date is a spreadsheet's day, and 09:30:00 is 93000."""
    date, clock = date.strip(), clock.strip()
    if len(date) == 5 and date.isdecimal():
        date = str(EPOCH.date() + datetime.timedelta(days=int(date) - _EXCEL_DAYS_TO_1970))
    if len(clock) in (5, 8) and clock.isdecimal():
        clock = "0" + clock
    return f"{date} {clock}" if clock else ""


def find_time_reader(table: Table, layout: Layout, options: ReadOptions) -> TimeReader:
    column, zone = layout.time[-1], _choose_zone(layout, options)
    cells = column.filled
    if len(layout.time) == 2:
        cells = list(filter(None, map(join_time, layout.time[0].cells, column.cells)))
    if not cells:
        raise FileFormatError(f"{column} holds no times: name another with --time-column")
    time_format = options.time_format or ""
    if table.is_recording and not (time_format or options.date):
        reader = TimeReader(float, "seconds")
    elif "%" in time_format:
        reader = _by_pattern(time_format, zone, options.date)
    elif len(layout.time) == 1 and (column.is_numeric or time_format in (*_DIGITS, "excel")):
        others = (cell for each in layout.price for cell in each.filled)
        notation = find_notation(cells, others, table.separator, options.decimal)
        reader = _by_count(column, notation, zone, layout, options)
    else:
        reader = _by_calendar(cells, zone, options)
    if not any(_is_readable(reader, cell) for cell in cells):
        raise FileFormatError(
            f"{quoted(cells[0])} in {column} is not a time that can be read: give --time-format with a "
            "strptime pattern such as '%d/%m/%Y %H:%M:%S.%f', or name another column with --time-column"
        )
    return reader


def _is_readable(reader: TimeReader, cell: str) -> bool:
    try:
        return math.isfinite(reader.read(cell))
    except FileFormatError:
        raise
    except (ValueError, ArithmeticError):
        return False


def _choose_zone(layout: Layout, options: ReadOptions) -> _Zone:
    if options.zone:
        return _Zone(find_zone(options.zone), f"in {options.zone}")
    column = layout.time[-1]
    in_name = "UTC" if re.search("gmt|utc", column.key) else None
    for name in filter(None, (column.remark, in_name, layout.vendor.zone)):
        try:
            return _Zone(find_zone(name), f"in {name}")
        except ParameterError:
            continue  # the brackets hold something else, such as a unit
    clock = "the broker's clock" if layout.vendor.is_metatrader else "no zone stated, so"
    return _Zone(datetime.UTC, f"{clock} taken as UTC; --zone changes that")


def _by_calendar(cells: list[str], zone: _Zone, options: ReadOptions) -> TimeReader:
    from connectors.messages.timestamps import parse_time

    parts = [calendar_parts(cell) for cell in cells]
    if options.date is None and 2 * parts.count((False, True)) > len(parts):
        raise FileFormatError(f"times such as {quoted(cells[0])} have no date: give --date, and --zone")
    given = options.time_format if options.time_format in ("day-first", "month-first") else None
    calendar = Calendar(zone.rules, options.date, given)
    calendar.learn_order(cells)

    def read(cell: str) -> float:
        try:
            return calendar.read(cell)
        except ValueError:
            if kind_of(cell) is Kind.UNIX:
                return parse_time(cell)
            raise

    order = f"{calendar.order} dates" if calendar.order else "date and time"
    place = "with the zone that each states" if all(map(states_zone, cells)) else zone.description
    return TimeReader(read, f"{order}, {place}")


def _by_pattern(pattern: str, zone: _Zone, date: datetime.date | None) -> TimeReader:
    if not re.search("%[YyGcx]", pattern) and date is None:
        raise FileFormatError(f"the time format {pattern!r} has no year: give --date")
    clock = WallClock(zone.rules)

    def read(cell: str) -> float:
        moment = datetime.datetime.strptime(cell.strip(), pattern)
        if date and moment.year == 1900:  # strptime's year when the pattern has none
            has_day = re.search("%[dj]", pattern)
            moment = (
                moment.replace(year=date.year)
                if has_day
                else datetime.datetime.combine(date, moment.timetz())
            )
        if moment.tzinfo:
            return moment.timestamp()
        whole = clock.unix((moment - EPOCH) // datetime.timedelta(seconds=1))
        return (whole * 10**6 + moment.microsecond) / 10**6

    return TimeReader(read, pattern if "%z" in pattern else f"{pattern}, {zone.description}")


def _by_count(
    column: Column, notation: Notation, zone: _Zone, layout: Layout, options: ReadOptions
) -> TimeReader:
    if options.time_format == "excel":
        return TimeReader(_excel_days(notation, zone), f"spreadsheet days, {zone.description}")
    values = [number for number in column.numbers if number is not None] or [0.0]
    typical = abs(statistics.median_low(values))
    given = options.time_format if options.time_format in _DIGITS else None
    if typical >= _UNIX_1973 and not (given and options.date and typical < 2 * DAY * 10 ** _DIGITS[given]):
        return _unix_count(given, typical, notation, zone, layout, options)
    unit = given or _unit_in_name(column) or _assume_seconds(column, values, options)
    if options.date is None:
        ignored = "; --zone needs --date" if options.zone else ""
        return TimeReader(
            _exact_count(unit, notation), f"{_UNIT_NAMES[unit]} from an unstated start{ignored}"
        )
    read = _exact_count(unit, notation, midnight(options.date), WallClock(zone.rules))
    return TimeReader(read, f"{_UNIT_NAMES[unit]} after midnight on {options.date}, {zone.description}")


def _unix_count(
    given: str | None, typical: float, notation: Notation, zone: _Zone, layout: Layout, options: ReadOptions
) -> TimeReader:
    from connectors.messages.timestamps import SECONDS_BELOW, parse_time

    unit = given or next((u for u, digits in _DIGITS.items() if typical < SECONDS_BELOW * 10**digits), "ns")
    description = f"Unix {_UNIT_NAMES[unit]}"
    if layout.vendor.is_metatrader:
        # MetaTrader counts from 1970 on the broker's clock, not in UTC.
        return TimeReader(
            _exact_count(unit, notation, 0, WallClock(zone.rules)), f"{description}, {zone.description}"
        )
    if options.zone or options.date:
        description += ", to which --zone and --date do not apply"
    if given:
        return TimeReader(_exact_count(unit, notation), description)

    def read(cell: str) -> float:
        # Each cell's size tells its own unit: Binance's dumps change unit at the start of 2025.
        try:
            return parse_time(cell)
        except ValueError:
            return parse_time(notation.plain(cell))

    return TimeReader(read if notation.mark == "." else lambda cell: read(notation.plain(cell)), description)


def _unit_in_name(column: Column) -> str | None:
    last_word = re.findall(r"[^\W\d_A-Z]+|[A-Z][a-z]+|[A-Z]+", column.name)[-1:]
    found = _UNIT_IN_NAME.fullmatch(re.sub("(?<=[io])s(econds?)?$", "", "".join(last_word).casefold()))
    return ("ms", "us", "ns")[found.lastindex - 1] if found and found.lastindex else None


def _assume_seconds(column: Column, values: list[float], options: ReadOptions) -> str:
    """Small counts are seconds, unless they could as well be something else."""
    low, high = _EXCEL_1990_TO_2060
    span = max(values) - min(values)
    is_whole = all(value.is_integer() for value in values)
    if options.date and is_whole:
        raise FileFormatError(
            f"{column} counts from midnight in an unknown unit: give --time-format s, ms, us or ns"
        )
    if low < min(values) and max(values) < high and ("date" in column.key or 0 < span < 0.01 * len(values)):
        raise FileFormatError(
            f"{quoted(column.filled[0])} in {column} could be a spreadsheet's days or seconds: "
            "give --time-format excel or --time-format s"
        )
    return "s"


def _exact_count(
    unit: str, notation: Notation, start: int = 0, clock: WallClock | None = None
) -> Callable[[str], float]:
    def read(cell: str) -> float:
        seconds = Decimal(notation.plain(cell)).scaleb(-_DIGITS[unit]) + start
        return _placed(seconds, clock) if clock else float(seconds)

    return read


def _excel_days(notation: Notation, zone: _Zone) -> Callable[[str], float]:
    clock = WallClock(zone.rules)
    # A spreadsheet keeps time to the millisecond; the digits beyond are rounding.
    return lambda cell: _placed(round((Decimal(notation.plain(cell)) - _EXCEL_DAYS_TO_1970) * DAY, 3), clock)


def _placed(local: Decimal, clock: WallClock) -> float:
    whole = math.floor(float(local))
    return float(local + (clock.unix(whole) - whole))
