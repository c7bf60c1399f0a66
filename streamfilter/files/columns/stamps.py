"""Chooses the columns that together give the finest time: a date, a clock and a fraction of a second."""

import itertools
import math
import re

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.calendar import DAY
from streamfilter.files.columns import behaviour, scores
from streamfilter.files.columns.behaviour import fraction_digits, resolution, tell_one_time
from streamfilter.files.columns.layout import Columns, Unclear, ambiguity, listed, numbered, unit_in_name
from streamfilter.files.findings import quoted
from streamfilter.files.sample import Column, Kind, Sample

_FIRST_HOUR = 3600  # a count below this is more likely a code than a time of day
_FRACTION = re.compile(
    r"(?:^|time|stamp|ts|update|trade|修改)"
    r"(?:(ms|msec|milli|毫秒)|(us|usec|micro)|(ns|nsec|nano)|subsec|frac|fraction|sec)"
    r"(?:s|sec|seconds?|onds?)?(?:ofday|sincemidnight|frommidnight)?$"
)

Fraction = tuple[Column, int] | None


def find_time(columns: list[Column], sample: Sample) -> tuple[Columns, Fraction]:
    """The best-scored time, unless another column tells the same time more finely, or with its date too."""
    scored = scores.ranked(columns, scores.TIME)
    first = next(iter(scored), None)
    is_coarse = not first or not scored[first].is_sound or resolution(first) == DAY
    if is_coarse and (parts := _in_parts(columns, first)):
        return parts, _find_fraction(columns, parts[-1])
    if not first:
        return (_bare_count(columns, sample),), None
    time, fraction, leaders = first, _find_fraction(columns, first), scores.leaders(scored)

    def merit(column: Column) -> tuple[int, bool, bool]:
        # A Unix time needs no zone.
        return -resolution(column), column.kind is not Kind.CLOCK, column.is_numeric and column in leaders

    for other in () if fraction else scored:
        if merit(other) > merit(time) and tell_one_time(time, other):
            time = other
    chosen = *_date_for(time, columns), time
    if chosen == (time,) and time.kind is Kind.CLOCK and first.kind is Kind.UNIX:
        cause = f"{time} is finer than {first}, but has no date"
        raise Unclear(cause, {"time_column": numbered([first])}, ", or name the finer and give --date")
    if not all(each is first or each.cells == first.cells or tell_one_time(each, time) for each in leaders):
        raise ambiguity("time", leaders, chosen)
    return chosen, fraction or _find_fraction(columns, time)


def _in_parts(columns: list[Column], date: Column | None) -> Columns:
    """A clock that is given as numbers: an hour, a minute and a second, or packed digits after the date."""

    def parts(*spellings: str) -> list[Column]:
        found = [next((c for c in columns if c.key in each.split()), None) for each in spellings]
        return [part for part in found if part] if all(found) else []

    if clock := parts("hour", "minute min", "second sec") or parts("hour", "minute min"):
        return *(parts("year", "month", "day") or filter(None, [date])), *clock
    for before, column in itertools.pairwise(columns):
        is_next = before is date and column.is_numeric and not scores.named([column], scores.PRICE)
        if is_next and behaviour.is_packed_clock(column) and behaviour.is_ordered(column):
            return before, column
    return ()


def _date_for(time: Column, columns: list[Column]) -> Columns:
    """The columns that give the day, if `time` is only a time of day."""
    others = [column for column in columns if column is not time]
    if time.kind is Kind.CLOCK:
        parts = [column for key in ("year", "month", "day") for column in others if column.key == key]
        if len(parts) == 3:
            return tuple(parts)
        found = scores.leaders(scores.ranked(others, scores.DATE))
    else:
        dates = [column for column in others if column.kind is Kind.DATE and time.kind is Kind.NUMBER]
        found = scores.named(dates, scores.DATE)
        if found and not behaviour.is_packed_clock(time):
            raise FileFormatError(
                f"{time} beside {found[0]} is not a clock time such as 093000: name both with --time-column "
                f"and give --time-format a pattern, or name {time} alone and give its unit and --date"
            )
    if any(other.cells != found[0].cells for other in found):
        raise ambiguity("time", found, (found[0], time))
    return tuple(found[:1])


def _find_fraction(columns: list[Column], time: Column) -> Fraction:
    """A count to add to the time: the fraction after whole seconds, or the time since a date's midnight."""
    for column in columns if resolution(time) else ():
        if column is time or column.kind is not Kind.NUMBER:
            continue
        digits = fraction_digits(column)
        if found := _FRACTION.search(column.key):
            stated = 3 * (found.lastindex or 0)
            if time.kind is Kind.DATE:
                if behaviour.is_ordered(column) and (stated or "sec" in column.key):
                    return column, stated
            elif digits and (digits <= stated or re.search("frac|sub", column.key)):
                return column, stated or digits
        elif digits and not column.name and column.index == time.index + 1:
            # With no name, it is padded with zeros, or rises within each second and then falls back.
            width, *other_widths = {len(cell) for cell in column.filled}
            if not other_widths and width in (3, 6, 9) and any(cell[0] == "0" for cell in column.filled):
                return column, width
            within = behaviour.steps(column, time.cells)
            rises = len(within) > 2 and all(a <= b for a, b in within) and any(a < b for a, b in within)
            if rises and any(b < a / 2 for a, b in behaviour.steps(column)):
                return column, digits
    return None


def split_fraction(time: Columns, time_format: str | None) -> tuple[Columns, Fraction]:
    """Of the columns that a user names, the last is a fraction if those before it already give the second."""
    *before, last = time
    is_whole_time = len(before) == 1 and before[0].kind in (Kind.STAMP, Kind.CLOCK, Kind.UNIX)
    has_second = is_whole_time or len(before) in (2, 4, 6)  # a clock, or its three parts, after the date
    if has_second and (digits := fraction_digits(last)) and "%" not in (time_format or ""):
        return tuple(before), (last, unit_in_name(last) or digits)
    return time, None


def _bare_count(columns: list[Column], sample: Sample) -> Column:
    """The first of two columns, if it is in order. Any other count needs its start and its unit."""
    filled = [column for column in columns if column.filled]
    if len(filled) == 2 and filled[0].is_numeric and behaviour.is_ordered(filled[0]):
        is_price = scores.named(filled[:1], scores.PRICE) or scores.named(filled[:1], scores.SIDES["bid"])
        if not is_price:
            return filled[0]
    if sample.has_header:
        raise FileFormatError(
            f"no time among the columns ({listed(sample.columns)}): name it with --time-column"
        )
    first_row = ",".join(cell for column in columns for cell in column.cells[:1])
    cause = f"it has no header, and no date or Unix time in rows such as {quoted(first_row)}"
    counts = [c for c in filled if behaviour.is_ordered(c) and behaviour.typical(c) > _FIRST_HOUR]
    prices = list(scores.ranked((c for c in filled if c not in counts[:1]), scores.PRICE))
    if not (counts and prices):
        raise FileFormatError(f"{cause}: name its columns with --time-column and --price-column")
    latest, price = max(filter(None, counts[0].numbers)), prices[0]
    units = {"s": DAY, "ms": DAY * 10**3, "us": DAY * 10**6, "ns": math.inf}
    advice = {
        "time_column": numbered(counts[:1]),
        "time_format": next(unit for unit, in_a_day in units.items() if latest <= in_a_day),
        "price_column": numbered([price]),
    }
    # QuantConnect and LOBSTER, whose times count from midnight, count prices in ten-thousandths.
    if is_scaled := behaviour.is_whole(price) and behaviour.typical(price) >= 1e4:
        advice["price_scale"] = "10000"
    if day := re.search(r"((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)", sample.name):
        advice["date"] = "-".join(day.groups())
    raise Unclear(
        cause,
        advice,
        f" if {counts[0]} counts from midnight and the first price is "
        f"{(price.numbers[0] or 0) / (1e4 if is_scaled else 1):g}, with {'' if day else '--date and '}"
        "--zone unless that midnight is UTC's",
    )
