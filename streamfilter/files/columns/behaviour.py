"""How a sampled column's values move, which tells prices from sizes, ids and times."""

import contextlib
import itertools
import math
import re
import statistics
from collections.abc import Hashable, Iterable, Sequence

from streamfilter.files.cells.calendar import DAY, EPOCH, GIGA, Calendar
from streamfilter.files.sample import Column, Kind
from streamfilter.ticks.times import unit_digits

Steps = list[tuple[float, float]]

LARGE_MOVE = 0.05  # a share of the price: sizes move by more between ticks, and prices seldom do
_LEAST_ID = 1e6
# A price as large as an id moves in multiples of the first, and one as large as a Unix time of the second.
_PRICE_STEP, _ROUND = 5, 1000
_QUARTER_HOUR = 900
_PACKED_CLOCK = re.compile(r"(?:[01]?\d|2[0-3])[0-5]\d[0-5]\d(?:\.?\d{3}){0,3}")
_TIMES_COMPARED = 200


def steps(column: Column, groups: Sequence[Hashable] = ()) -> Steps:
    """Each nonzero number with the one before it in the same group."""
    latest: dict[Hashable, float] = {}
    found = []
    for number, group in zip(column.numbers, groups or itertools.repeat(""), strict=False):
        if number:
            if group in latest:
                found.append((latest[group], number))
            latest[group] = number
    return found


def pairs(first: Column, second: Column) -> Steps:
    return [(a, b) for a, b in zip(first.numbers, second.numbers, strict=True) if a and b]


def mostly(truths: Iterable[bool]) -> bool:
    """Whether there are some, and nine in ten hold. The rest may be bad rows."""
    found = list(truths)
    return bool(found) and sum(found) >= 0.9 * len(found)


def is_small(move: tuple[float, float]) -> bool:
    return abs(move[1] - move[0]) <= LARGE_MOVE * abs(move[0])


def typical(column: Column) -> float:
    return statistics.median_low([abs(number) for number in column.numbers if number] or [0])


def is_whole(column: Column) -> bool:
    return column.is_numeric and all(number.is_integer() for number in column.numbers if number)


def is_ordered(column: Column) -> bool:
    moves = steps(column)
    return min(sum(a < b for a, b in moves), sum(a > b for a, b in moves)) <= len(moves) / 10


def counts_up(column: Column) -> bool:
    return mostly(abs(b - a) == 1 for a, b in steps(column)) and is_ordered(column)


def is_running_total(column: Column) -> bool:
    moves = steps(column)
    return all(a <= b for a, b in moves) and sum(a < b for a, b in moves) > max(10, len(moves) / 2)


def is_time_or_id(column: Column) -> bool:
    """Numbers as large as a Unix time, or large ones that only rise or only fall. Large prices are round."""
    moves = steps(column)
    if column.kind is Kind.UNIX:
        return is_running_total(column) or any(number % _ROUND for number in column.numbers if number)
    is_serial = len(moves) > 1 and (all(a < b for a, b in moves) or all(a > b for a, b in moves))
    has_odd_steps = any((b - a) % _PRICE_STEP for a, b in moves)
    return is_serial and has_odd_steps and is_whole(column) and typical(column) >= _LEAST_ID


def are_close(first: Column, second: Column) -> bool:
    return mostly(map(is_small, pairs(first, second)))


def is_below(first: Column, second: Column) -> bool:
    """Whether the two could be a bid and its ask."""
    return mostly(a < b for a, b in pairs(first, second))


def is_bar(columns: Sequence[Column]) -> bool:
    """Whether the four could be an open, a high, a low and a close."""
    rows = [list(filter(None, row)) for row in zip(*(column.numbers for column in columns), strict=True)]
    bars = [row for row in rows if len(row) == 4]
    fits = (low <= min(first, last) <= max(first, last) <= high < 2 * low for first, high, low, last in bars)
    return bool(bars) and all(fits)


def is_packed_clock(column: Column) -> bool:
    """Digits such as 093000 or 93000250. A few may be bad."""
    return sum(not _PACKED_CLOCK.fullmatch(cell) for cell in column.filled) <= len(column.filled) / 50


def fraction_digits(column: Column) -> int | None:
    """3, 6 or 9, if the numbers could count such parts of a second."""
    numbers = [number or 0 for number in column.numbers]
    fits = (digits for digits in (3, 6, 9) if min(numbers) >= 0 and max(numbers) < 10**digits)
    return next(fits, None) if is_whole(column) else None


def resolution(column: Column) -> int:
    """The seconds in the day, minute or second to which the times are rounded, or 0 if they are finer."""
    if column.kind is Kind.DATE:
        return DAY
    if column.kind is Kind.NUMBER:
        return 0 if any(re.search(r"\d{8}|[.,]\d", cell) for cell in column.filled) else 1
    times = list(filter(None, _rough_times(column)))
    return next((unit for unit in (DAY, 60, 1) if times and not any(time % unit for time in times)), 0)


def tell_one_time(coarse: Column, other: Column) -> bool:
    """Whether they agree as far as the first tells. Text may be in a zone, whole quarters of an hour away."""
    unit = max(resolution(coarse), 1)
    if unit == DAY and other.kind not in (Kind.STAMP, Kind.UNIX):
        return True
    gaps = [a - b for a, b in zip(_rough_times(coarse), _rough_times(other), strict=True) if a and b]
    agreeing = sum(abs(gap if unit == DAY else math.remainder(gap, _QUARTER_HOUR)) < unit for gap in gaps)
    return 2 * agreeing > len(gaps)


def _rough_times(column: Column) -> list[float]:
    """Seconds for some rows from all through the sample, with 0 for what is no time."""
    calendar = Calendar(EPOCH.date(), None)
    calendar.learn_order(column.filled[:: 1 + len(column.filled) // _TIMES_COMPARED])
    calendar.order = calendar.order or "day-first"

    def seconds(row: int) -> float:
        if column.is_numeric:
            return (count := column.numbers[row] or 0.0) / 10.0 ** unit_digits(count)
        with contextlib.suppress(ValueError):
            return calendar.read(column.cells[row])[0] / GIGA
        return 0.0

    return list(map(seconds, range(0, len(column.cells), 1 + len(column.cells) // _TIMES_COMPARED)))
