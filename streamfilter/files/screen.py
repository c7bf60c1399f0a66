"""Judges each tick against its symbol's neighbours: wild timestamps, zero prices, and rows out of order.

The filter takes a tick that is earlier than the latest as arriving now. So a late tick does no harm, but one
stamp far ahead would make every tick after it late, and stop the filter's clock.
"""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamfilter.files.cells.calendar import DAY
from streamfilter.files.chunks import Chunk, Mask, by_symbol, take, windows
from streamfilter.files.findings import Findings
from streamfilter.levy.parameters import Floats

CHUNK_TICKS = 65_536
_ROWS_AHEAD = 4096
_NEIGHBOURS = 9
_LONGEST_ZERO_RUN = 200
_WILD_AHEAD, _WILD_BEHIND, _WILD_AT_AN_END = 60.0, DAY, 3653 * DAY  # seconds
_WILD_SPACINGS = 10  # a wild time is also this many times as far off as its neighbours are apart
_STEPS_TO_ZERO = 3

_WILD_TIME, _ZERO = "a time far from its neighbours'", "a price of zero"
_LATE_TIME = "a time before the latest, filtered as if no time had passed (sort to avoid that)"


def screen(batches: Iterable[Chunk], findings: Findings, keep_suspect: bool) -> Iterator[Chunk]:
    """The ticks in the same order, less the suspect ones and `line`. All that is odd goes into `findings`."""
    pasts = defaultdict[Any, _Past](_Past)
    for window, count in windows(batches, CHUNK_TICKS, _ROWS_AHEAD):
        lines, times, prices = window["line"], window["time"], _rough_prices(window)
        is_wild, is_zero, is_late = np.zeros((3, len(lines)), bool)
        for symbol, rows in by_symbol(window):
            due, past = rows[rows < count], pasts[symbol]
            if len(due):
                is_wild[due] = past.wild_times(times[rows], len(due), keep_suspect)
                is_zero[due] = past.bad_zeros(prices[rows], len(due))
                kept = due if keep_suspect else due[~(is_wild[due] | is_zero[due])]
                is_late[kept] = past.late_times(times[kept])
        is_kept = (np.arange(len(lines)) < count) & (keep_suspect | ~(is_wild | is_zero))
        for doubt, mask in (_WILD_TIME, is_wild), (_ZERO, is_zero & ~is_wild):
            findings.keep(doubt, lines[mask & is_kept])
            findings.skip(f"{doubt} (--keep-suspect keeps them)", lines[mask & ~is_kept])
        findings.keep(f"{_ZERO}, in a series that comes near it", lines[is_kept & (prices == 0) & ~is_zero])
        findings.keep(_LATE_TIME, lines[is_late])
        if is_kept.any():
            yield take({name: column for name, column in window.items() if name != "line"}, is_kept)


def _rough_prices(ticks: Chunk) -> Floats:
    """The trade's price, or else a side of the quote."""
    first, *rest = (ticks[name] for name in ("price", "ask", "bid") if name in ticks)
    for column in rest:
        first = np.where(np.isnan(first), column, first)
    return first


class _Past:
    """What is remembered of a symbol. Methods judge the first `count` ticks, and look ahead to the rest."""

    def __init__(self) -> None:
        self._latest = -math.inf
        self._recent: list[float] = []  # the last two different prices

    def wild_times(self, times: Floats, count: int, are_kept: bool) -> Mask:
        earliest_after = np.minimum.accumulate(times[::-1])[::-1]
        latest_before = np.maximum.accumulate(np.concatenate([[self._latest], times[:-1]]))
        # Only a tick that is out of order, or very long after the one before, is worth a closer look.
        is_odd = (times - earliest_after > _WILD_AHEAD) | (latest_before - times > _WILD_BEHIND)
        is_odd |= times - latest_before > _WILD_AT_AN_END
        is_wild, before, judged = np.zeros(count, bool), self._latest, 0
        for row in np.flatnonzero(is_odd[:count]).tolist():
            before = times[judged:row].max(initial=before)
            is_wild[row] = _is_wild(times[row], before, times[row + 1 : row + 1 + _NEIGHBOURS].tolist())
            judged = row + int(is_wild[row] and not are_kept)
        return is_wild

    def bad_zeros(self, prices: Floats, count: int) -> Mask:
        is_bad, judged = np.zeros(count, bool), 0
        for row in np.flatnonzero(prices[:count] == 0).tolist():
            self._remember(prices[judged:row])
            ahead = prices[row + 1 : row + 1 + _LONGEST_ZERO_RUN]
            is_bad[row] = _is_far_from_zero(self._recent + ahead[ahead != 0][:_NEIGHBOURS].tolist())
            judged = row + 1
        self._remember(prices[judged:count])
        return is_bad

    def _remember(self, prices: Floats) -> None:
        if len(prices):
            earlier = np.concatenate([self._recent, prices])
            self._recent = [*earlier[earlier != prices[-1]][-1:].tolist(), float(prices[-1])]

    def late_times(self, times: Floats) -> Mask:
        latest = np.maximum.accumulate(np.concatenate([[self._latest], times]))
        self._latest = latest[-1]
        return times < latest[:-1]


def _is_wild(time: float, before: float, ahead: list[float]) -> bool:
    """Whether the file leaps to `time` and comes back. After a true pause it does not come back."""
    is_first = before == -math.inf
    if not ahead:
        return not is_first and abs(time - before) > _WILD_AT_AN_END
    after = statistics.median_high(ahead)
    if is_first:
        usual = _WILD_SPACINGS * (after - min(ahead))
        is_far = time - after > max(_WILD_AHEAD, usual) or after - time > max(_WILD_AT_AN_END, usual)
        return is_far and len(ahead) > 1
    usual = _WILD_SPACINGS * abs(after - before)
    is_ahead = min(time - after, abs(time - before)) > max(_WILD_AHEAD, usual)
    return is_ahead or min(before, after) - time > max(_WILD_BEHIND, usual)


def _is_far_from_zero(around: list[float]) -> bool:
    """A spread or a rate may pass through zero. A price that is many of its own steps away does not."""
    if not around or min(around) < 0 < max(around):
        return False
    steps = [abs(b - a) for a, b in itertools.pairwise(around) if a != b]
    return min(map(abs, around)) > _STEPS_TO_ZERO * (statistics.median_low(steps) if steps else 0)
