"""How a sampled column's numbers move, which tells prices from sizes, ids and times."""

import itertools
import statistics
from collections.abc import Hashable, Iterable, Sequence

from streamfilter.files.sample import Column, Kind

Steps = list[tuple[float, float]]

LARGE_MOVE = 0.05  # a share of the price: sizes move by more between ticks, and prices seldom do
_LEAST_ID = 1e6
# A price as large as an id moves in multiples of the first, and one as large as a Unix time of the second.
_PRICE_STEP, _ROUND = 5, 1000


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


def large_moves(moves: Steps, size: float = LARGE_MOVE) -> int:
    return sum(abs(b - a) > size * abs(a) for a, b in moves)


def mostly(truths: Iterable[bool]) -> bool:
    """Whether there are some, and nine in ten hold. The rest may be bad rows."""
    found = list(truths)
    return bool(found) and sum(found) >= 0.9 * len(found)


def typical(column: Column) -> float:
    return statistics.median_low([abs(number) for number in column.numbers if number] or [0])


def is_whole(column: Column) -> bool:
    return all(number.is_integer() for number in column.numbers if number)


def is_ordered(column: Column) -> bool:
    moves = steps(column)
    return min(sum(a < b for a, b in moves), sum(a > b for a, b in moves)) <= len(moves) / 10


def counts_up(column: Column) -> bool:
    return mostly(abs(b - a) == 1 for a, b in steps(column))


def is_running_total(column: Column) -> bool:
    moves = steps(column)
    return all(a <= b for a, b in moves) and sum(a < b for a, b in moves) > max(10, len(moves) / 2)


def are_close(first: Column, second: Column) -> bool:
    return mostly(abs(b - a) <= LARGE_MOVE * abs(a) for a, b in pairs(first, second))


def is_below(first: Column, second: Column) -> bool:
    """Whether the two could be a bid and its ask."""
    return mostly(a < b for a, b in pairs(first, second))


def is_time_or_id(column: Column) -> bool:
    """Numbers as large as a Unix time, or large ones that only rise or only fall. Large prices are round."""
    moves = steps(column)
    if column.kind is Kind.UNIX:
        return is_running_total(column) or any(number % _ROUND for number in column.numbers if number)
    is_serial = len(moves) > 1 and (all(a < b for a, b in moves) or all(a > b for a, b in moves))
    has_odd_steps = any((b - a) % _PRICE_STEP for a, b in moves)
    return is_serial and has_odd_steps and is_whole(column) and typical(column) >= _LEAST_ID
