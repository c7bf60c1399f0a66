"""Judges each tick against the others of its symbol: wild timestamps, rows out of order, and placeholders.

The filter takes a tick that is earlier than the latest as arriving now. So a late tick does little harm, but
one stamp far ahead would make every tick after it late, and stop the filter's clock. A file can look ahead to
find such a stamp. Placeholders are judged by the past alone, exactly as on a live feed.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from streamfilter.files.cells.calendar import DAY
from streamfilter.files.chunks import Chunk, Mask, by_symbol, lacks, length, take, windows
from streamfilter.files.columns.layout import PRICE_FIELDS
from streamfilter.files.findings import Findings
from streamfilter.levy.parameters import Floats
from streamfilter.placeholders import clear_placeholders
from streamfilter.ticks.placeholders import Prices, Zeros

CHUNK_TICKS = 65_536
_ROWS_AHEAD = 4096
_NEIGHBOURS = 9
_WILD_AHEAD, _WILD_BEHIND, _WILD_AT_AN_END = 60.0, DAY, 3653 * DAY  # seconds
_WILD_SPACINGS = 10  # a wild time is also this many times as far off as its neighbours are apart

_ONLY_PLACEHOLDERS = "a placeholder for a price, such as zero (--keep-suspect keeps them)"
_SOME_PLACEHOLDER = "a placeholder beside a price, which was left out"
_WILD_TIME = "a time far from its neighbours'"
_LATE_TIME = (
    "a time before the latest, taken as arriving late (sort by time, or give --zone if clocks went back)"
)


def screen_times(batches: Iterable[Chunk], findings: Findings, keep_suspect: bool) -> Iterator[Chunk]:
    """The ticks in the same order, less those with wild times. All that is odd goes into `findings`."""
    pasts = defaultdict[Any, _Past](_Past)
    for window, count in windows(batches, CHUNK_TICKS, _ROWS_AHEAD):
        lines, times = window["line"], window["time"]
        is_wild, is_late = np.zeros((2, len(lines)), bool)
        for symbol, rows in by_symbol(window):
            due, past = rows[rows < count], pasts[symbol]
            if len(due):
                is_wild[due] = past.wild_times(times[rows], len(due), keep_suspect)
                kept = due if keep_suspect else due[~is_wild[due]]
                is_late[kept] = past.late_times(times[kept])
        is_kept = (np.arange(len(lines)) < count) & (keep_suspect | ~is_wild)
        findings.keep(_WILD_TIME, lines[is_wild & is_kept])
        findings.skip(f"{_WILD_TIME} (--keep-suspect keeps them)", lines[is_wild & ~is_kept])
        findings.keep(_LATE_TIME, lines[is_late])
        if is_kept.any():
            yield take(window, is_kept)


def screen_prices(
    chunks: Iterable[Chunk], findings: Findings, zeros_of: Callable[[Any], Zeros] = lambda _: Zeros()
) -> Iterator[Chunk]:
    """The ticks less their placeholders. `zeros_of` gives what each symbol's memory starts from.

    A side that was a placeholder gets a size of 0, which says that it is empty. A record is left to its
    filters, since its events change what they remember.
    """
    memories: dict[Any, Zeros] = {}
    for chunk in chunks:
        if "event" in chunk:
            yield chunk
            continue
        sizes = [f"{side}_size" for side in ("bid", "ask") if side in chunk]
        names = [name for name in Prices._fields if name in chunk or name in sizes]
        cleared = chunk | {name: np.empty(length(chunk)) for name in names}
        had_one = np.zeros(length(chunk), bool)
        for symbol, rows in by_symbol(chunk):
            zeros = memories.get(symbol) or memories.setdefault(symbol, zeros_of(symbol))
            own, had_one[rows] = clear_placeholders({n: chunk[n][rows] for n in names if n in chunk}, zeros)
            for name in names:
                cleared[name][rows] = own[name]
        if had_one.any():
            is_empty, inputs = lacks(cleared, *PRICE_FIELDS), chunk.get("input")
            for add, reason, is_so in (
                (findings.skip, _ONLY_PLACEHOLDERS, is_empty),
                (findings.keep, _SOME_PLACEHOLDER, had_one & ~is_empty),
            ):
                add(reason, chunk["line"][is_so], () if inputs is None else inputs[is_so])
            if "side" in chunk:
                cleared["side"] = np.where(lacks(cleared, "price"), np.array(None), chunk["side"])
            cleared = take(cleared, ~is_empty)
        if length(cleared):
            yield cleared


class _Past:
    """What is remembered of a symbol. Methods judge the first `count` ticks, and look ahead to the rest."""

    def __init__(self) -> None:
        self._latest = -math.inf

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
