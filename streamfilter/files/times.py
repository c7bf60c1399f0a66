"""Reads a file's time cells as Unix seconds, in the way that its sample calls for."""

import contextlib
import datetime
import math
import re
import statistics
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfilter.errors import FileFormatError, ParameterError
from streamfilter.files.cells import calendar
from streamfilter.files.cells.arrays import CellError, Cells, as_cells, read_each, texts, trimmed
from streamfilter.files.cells.calendar import DAY, EPOCH, GIGA, Calendar, Nanos, WallClock
from streamfilter.files.cells.numbers import Notation, find_notation, is_exact_number
from streamfilter.files.chunks import UNIX_1973, Mask
from streamfilter.files.columns.layout import Layout, unit_in_name
from streamfilter.files.findings import quoted
from streamfilter.files.options import ReadOptions, find_zone
from streamfilter.files.sample import Column, Kind, Sample
from streamfilter.levy.parameters import Floats
from streamfilter.ticks.times import LARGEST_TIME, NEVER_SET, UNIT_LIMITS, UNIT_NAMES, unit_digits

SKIPPED_HOUR = np.inf
"""Stands for a time in the hour that a zone skips when its clocks go forward."""

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_EXCEL_DAYS_TO_1970 = 25_569
_EXCEL_1990_TO_2060 = (32_874, 58_440)
_MOST_NANOS = 9e18  # what int64 holds: the years 1685 to 2255
_JOINERS = {"month": "-", "day": "-", "minute": ":", "min": ":", "second": ":", "sec": ":"}


class TimeReader:
    """It remembers the rows that it has read, so give it each row once, oldest first."""

    def __init__(self, sample: Sample, layout: Layout, options: ReadOptions) -> None:
        self._columns, self._options = layout.time, options
        self._zone = self._choose_zone(layout)
        self._calendar = Calendar(options.date, None)
        self._notation = Notation()
        column, time_format = layout.time[-1], options.time_format or ""
        cells = list(filter(None, texts(self._joined([as_cells(each.cells) for each in layout.time]))))
        if not cells:
            raise FileFormatError(f"{column} holds no times: name another with --time-column")
        self._read: Callable[[Cells], Floats]
        self._is_count = False
        if sample.is_record and column.is_numeric and not (time_format or options.date):
            self._read, self.description = self._notation.read_all, "seconds"
            self._is_count = True
        elif "%" in time_format:
            self._choose_pattern(time_format)
        elif len(layout.time) == 1 and (column.is_numeric or time_format in (*_DIGITS, "excel")):
            others = (cell for each in layout.prices for cell in each.filled)
            self._notation = find_notation(cells, others, sample.separator, options.decimal)
            self._choose_count(column, layout.vendor.is_metatrader, sample.separator is not None)
            self._is_count = True
        else:
            self._choose_calendar(cells)
        if np.isnan(self._read(as_cells(cells))).all():
            raise FileFormatError(
                f"{quoted(cells[0])} in {column} is not a time that can be read: give --time-format with a "
                "strptime pattern such as '%d/%m/%Y %H:%M:%S.%f', or name another column with --time-column"
            )
        self._clock.forget()

    def read(self, parts: list[Cells]) -> Floats:
        """Unix seconds from the cells of the layout's time, with NaN for what is no time."""
        cells, is_whole = parts[0], len(parts) == 1
        if is_whole and self._is_count and is_exact_number(cells):
            return self._read(cells)
        if is_whole and pa.types.is_timestamp(cells.type) and not self._options.time_format:
            with contextlib.suppress(pa.ArrowInvalid):  # a date beyond the years that nanoseconds hold
                nanos = cells.cast(pa.timestamp("ns")).cast(pa.int64()).fill_null(0).to_numpy()
                is_read = np.array(cells.is_valid())
                return self._placed(nanos, is_read, is_read & (cells.type.tz is None))
        return self._read(self._joined(parts))

    def read_sample(self) -> Floats:
        return self.read([as_cells(column.cells) for column in self._columns])

    def _joined(self, parts: list[Cells]) -> Cells:
        """One cell from a date and a clock, or from more parts. Numbers get back their leading zeros."""
        cells, *rest = map(trimmed, parts)
        if rest and self._columns[0].is_numeric:
            cells = pa.array(read_each(cells, _date_as_digits), pa.binary()).view(pa.string())
        if rest and self._columns[0].kind is Kind.STAMP:  # programs write a date as its midnight
            cells = pc.replace_substring_regex(cells, r"[T ]\d\d?:\d\d.*", "")
        for column, part in zip(self._columns[1:], rest, strict=True):
            padded = pc.ascii_lpad(part, _full_width(column), "0")
            whole = pc.binary_join_element_wise(cells, padded, _JOINERS.get(column.key, " "))
            cells = pc.if_else(pc.equal(part, ""), "", whole)
        return cells

    def _choose_zone(self, layout: Layout) -> str:
        column = layout.time[-1]
        in_name = "UTC" if re.search("gmt|utc", column.key) else None
        for name in filter(None, (self._options.zone, column.remark, in_name, layout.vendor.zone)):
            with contextlib.suppress(ParameterError):  # the header's brackets may hold a unit instead
                self._clock = WallClock(find_zone(name))
                return f"in {name}"
        self._clock = WallClock(datetime.UTC)
        clock = "the broker's clock" if layout.vendor.is_metatrader else "no zone stated, so"
        return f"{clock} taken as UTC; --zone changes that"

    def _choose_calendar(self, cells: list[str]) -> None:
        clocks_alone = sum(calendar.calendar_parts(cell) == (False, True) for cell in cells)
        if self._options.date is None and 2 * clocks_alone > len(cells):
            raise FileFormatError(f"times such as {quoted(cells[0])} have no date: give --date, and --zone")
        if self._options.time_format in ("day-first", "month-first"):
            self._calendar.order = self._options.time_format
        self._calendar.learn_order(cells)
        order = f"{self._calendar.order} dates" if self._calendar.order else "date and time"
        place = "with the zone that each states" if all(map(calendar.states_zone, cells)) else self._zone
        self._read, self.description = self._dates_or_unix, f"{order}, {place}"

    def _choose_pattern(self, pattern: str) -> None:
        date = self._options.date
        if not re.search("%[YyGcx]", pattern) and date is None:
            raise FileFormatError(f"the time format {pattern!r} has no year: give --date")

        def read(cell: str) -> tuple[int, bool]:
            try:
                moment, nanos = datetime.datetime.strptime(cell, pattern), "0"
            except ValueError:  # %f takes six digits at most
                head, nanos, tail = re.split(r"(?<=[.,]\d{6})(\d{1,3})\d*", cell, maxsplit=1)
                moment = datetime.datetime.strptime(head + tail, pattern)
            if date and moment.year == 1900:  # strptime's year when the pattern has none
                day = moment.replace(year=date.year) if re.search("%[dj]", pattern) else date
                moment = datetime.datetime.combine(day, moment.timetz())
            since = moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or datetime.timedelta())
            micros = since // datetime.timedelta(microseconds=1)
            return 1000 * micros + int(nanos.ljust(3, "0")), moment.tzinfo is not None

        self._read = lambda cells: self._moments(cells, read, 0)
        self.description = pattern if "%z" in pattern else f"{pattern}, {self._zone}"

    def _choose_count(self, column: Column, is_metatrader: bool, is_text: bool) -> None:
        options = self._options
        if options.time_format == "excel":
            self._read, self.description = self._spreadsheet_days, f"spreadsheet days, {self._zone}"
            return
        typical = abs(statistics.median_low(_counts_in(column)))
        given = _DIGITS.get(options.time_format or "")
        if typical >= UNIX_1973 and not (given and options.date and typical < 2 * DAY * 10**given):
            digits = unit_digits(typical) if given is None else given
            self.description = f"Unix {UNIT_NAMES[digits]}"
            if is_metatrader:  # it counts from 1970 on the broker's clock, not in UTC
                self._read = lambda cells: self._local_counts(cells, digits, 0)
                self.description += f", {self._zone}"
                return
            self._read = self._unix_or_dates if given is None else lambda cells: self._counts(cells, digits)
            if options.zone or options.date:
                self.description += ", to which --zone and --date do not apply"
            return
        digits = (
            given if given is not None else unit_in_name(column) or _assume_seconds(column, options, is_text)
        )
        if (date := options.date) is None:
            self._read = lambda cells: self._counts(cells, digits)
            self.description = f"{UNIT_NAMES[digits]} from an unstated start"
            if options.zone:
                self.description += "; --zone needs --date"
        else:
            self._read = lambda cells: self._local_counts(cells, digits, calendar.midnight(date))
            self.description = f"{UNIT_NAMES[digits]} after midnight on {date}, {self._zone}"

    def _dates_or_unix(self, cells: Cells) -> Floats:
        times = self._dates(cells)
        counts = self._counts(cells.filter(unread := np.isnan(times)), None)
        times[unread] = np.where(counts > UNIX_1973, counts, np.nan)
        return times

    def _unix_or_dates(self, cells: Cells) -> Floats:
        times = self._counts(cells, None)
        if (unread := np.isnan(times)).any():
            times[unread] = self._dates(trimmed(cells.filter(unread)))
        return times

    def _dates(self, cells: Cells) -> Floats:
        minutes, seconds = calendar.split_seconds(cells)
        return self._moments(minutes, self._calendar.read, seconds)

    def _moments(self, cells: Cells, read: Callable[[str], tuple[int, bool]], later: Nanos | int) -> Floats:
        def moment(cell: str) -> tuple[int, bool, bool]:
            try:
                nanos, is_utc = read(cell)
            except CellError:
                raise
            except (ValueError, OverflowError):
                return 0, False, False
            return (nanos, is_utc, True) if abs(nanos) < _MOST_NANOS else (0, False, False)

        nanos, is_utc, is_read = read_each(cells, moment, np.int64).reshape(-1, 3).T
        return self._placed(nanos + later, is_read == 1, is_utc == 0)

    def _counts(self, cells: Cells, digits: int | None) -> Floats:
        """With no `digits`, each count's size tells its own unit: Binance's files change unit in 2025."""
        counts = self._notation.read_all(cells)
        counts[~(np.abs(counts) < LARGEST_TIME)] = np.nan
        power = 3 * np.searchsorted(UNIT_LIMITS, np.abs(counts), "right") if digits is None else digits
        times = counts / 10**power
        if (is_long := (np.abs(counts) > 2**53) & (power == 9)).any():  # more digits than a float holds
            with contextlib.suppress(pa.ArrowInvalid):
                times[is_long] = _seconds(cells.filter(is_long).cast(pa.int64()).to_numpy())
        return np.where(times == NEVER_SET, np.nan, times)

    def _local_counts(self, cells: Cells, digits: int, start: int) -> Floats:
        return self._local(self._notation.read_all(cells), 10 ** (9 - digits), start)

    def _spreadsheet_days(self, cells: Cells) -> Floats:
        # A spreadsheet keeps time to the millisecond; the digits beyond are rounding.
        days = self._notation.read_all(cells).clip(-LARGEST_TIME, LARGEST_TIME) - _EXCEL_DAYS_TO_1970
        return self._local(np.round(days * DAY * 1000), 10**6, 0)

    def _local(self, counts: Floats, unit: int, start: int) -> Floats:
        """Counts of `unit` nanoseconds since the second `start`, on the zone's clock."""
        is_read = np.abs(counts) < (_MOST_NANOS - abs(start) * GIGA) / unit
        fraction, whole = np.modf(np.where(is_read, counts, 0))
        nanos = whole.astype(np.int64) * unit + np.round(fraction * unit).astype(np.int64)
        return self._placed(nanos + start * GIGA * bool(is_read.any()), is_read, is_read)

    def _placed(self, nanos: Nanos, is_read: Mask, is_local: Mask) -> Floats:
        offsets = np.zeros(len(nanos))
        offsets[is_read & is_local] = self._clock.offsets(nanos[is_read & is_local])
        times = _seconds(nanos - np.nan_to_num(offsets).astype(np.int64) * GIGA)
        return np.where(is_read, np.where(np.isnan(offsets), SKIPPED_HOUR, times), np.nan)


def _seconds(nanos: Nanos) -> Floats:
    """The nearest floats, so that every spelling of an instant gives the same bits."""
    whole, rest = np.divmod(nanos, GIGA)
    return np.where(np.abs(nanos) < 2**53, nanos / GIGA, whole + rest / GIGA)


def _full_width(column: Column) -> int:
    """Of a part of a time that is a number: 5 minutes are 05, and the clock 93000 is 093000. Otherwise 0."""
    if not column.filled or not all(map(str.isdecimal, column.filled[:9])):
        return 0
    digits = max(map(len, column.filled))
    if digits <= 2:
        return 2
    return 3 * math.ceil(digits / 3) if digits > 4 else 0


def _date_as_digits(cell: str) -> bytes:
    """A date that a program took for a number, such as 20240314.0, or that a spreadsheet counts in days."""
    if re.fullmatch(r"\d\d(\D?\d{3}){1,2}([.,]0)?", cell):
        cell = re.sub(r"[.,]0$|\D", "", cell)
    if len(cell) == 5 and cell.isdecimal():
        cell = str(EPOCH.date() + datetime.timedelta(days=int(cell) - _EXCEL_DAYS_TO_1970))
    return cell.encode("utf-8", "surrogatepass")


def _counts_in(column: Column) -> list[float]:
    return [number for number in column.numbers if number is not None] or [0.0]


def _assume_seconds(column: Column, options: ReadOptions, is_text: bool) -> int:
    """Small counts are seconds, unless they could as well be something else."""
    values, (low, high) = _counts_in(column), _EXCEL_1990_TO_2060
    if options.date and all(value.is_integer() for value in values):
        raise FileFormatError(
            f"{column} counts from midnight in an unknown unit: give --time-format s, ms, us or ns"
        )
    is_dense = 0 < max(values) - min(values) < 0.01 * len(values)
    if low < min(values) and max(values) < high and ("date" in column.key or (is_dense and is_text)):
        raise FileFormatError(
            f"{quoted(column.filled[0])} in {column} could be a spreadsheet's days or seconds: "
            "give --time-format excel or --time-format s"
        )
    return 0
