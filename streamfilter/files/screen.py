"""Judges each tick against its symbol's neighbours: wild timestamps, zero prices, and rows out of order.

The filter takes a tick that is earlier than the latest as arriving now. So a late tick does no harm, but one
stamp far ahead would make every tick after it late, and stop the filter's clock.
"""

import itertools
import statistics
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from streamfilter.files.cells.calendar import DAY
from streamfilter.files.findings import Findings
from streamfilter.files.ticks import Tick

_ROWS_AHEAD = 4096
_NEIGHBOURS = 9
_LONGEST_ZERO_RUN = 200
_WILD_AHEAD, _WILD_BEHIND, _WILD_AT_AN_END = 60.0, DAY, 3653 * DAY  # seconds


def screen(ticks: Iterable[Tick], findings: Findings, keep_suspect: bool) -> Iterator[Tick]:
    """The ticks in the same order, less the suspect ones. All that is odd goes into `findings`."""
    latest: dict[str, float] = {}
    recent = defaultdict[str, tuple[float, float]](lambda: (0.0, 0.0))  # the last two different prices
    for tick, following in _with_following(ticks):
        line, time, price, symbol = tick
        before = latest.get(symbol)
        doubt = None
        if (before is None or abs(time - before) > _WILD_AHEAD) and _is_wild(time, before, following):
            doubt = "a time far from its neighbours'"
        elif price == 0 and _is_bad_zero(recent[symbol], following):
            doubt = "a price of zero"
        if doubt and not keep_suspect:
            findings.skip(f"{doubt} (--keep-suspect keeps them)", line)
            continue
        if doubt or price == 0:
            findings.keep(doubt or "a price of zero, in a series that comes near it", line)
        elif price != (last := recent[symbol][1]):
            recent[symbol] = last, price
        if before is not None and time < before:
            findings.keep(
                "a time before the latest, filtered as if no time had passed (sort to avoid that)", line
            )
        else:
            latest[symbol] = time
        yield tick


def _with_following(ticks: Iterable[Tick]) -> Iterator[tuple[Tick, deque[Tick]]]:
    """Each tick, with its symbol's ticks among the rows that follow."""
    window = deque[deque[Tick]]()
    queues = defaultdict[str, deque[Tick]](deque)
    for tick in ticks:
        queue = queues[tick[3]]
        queue.append(tick)
        window.append(queue)
        if len(window) > _ROWS_AHEAD:
            queue = window.popleft()
            yield queue.popleft(), queue
    for queue in window:
        yield queue.popleft(), queue


def _is_wild(time: float, before: float | None, following: deque[Tick]) -> bool:
    """Whether the file leaps to `time` and comes back. After a true pause it does not come back."""
    ahead = [tick[1] for tick in itertools.islice(following, _NEIGHBOURS)]
    if not ahead:
        return before is not None and abs(time - before) > _WILD_AT_AN_END
    after = statistics.median_high(ahead)
    if before is None:
        spread = after - min(ahead)
        is_ahead = time - after > max(_WILD_AHEAD, 10 * spread)
        return len(ahead) > 1 and (is_ahead or after - time > max(_WILD_AT_AN_END, 10 * spread))
    usual = 10 * abs(after - before)
    return time - after > max(_WILD_AHEAD, usual) or min(before, after) - time > max(_WILD_BEHIND, usual)


def _is_bad_zero(recent: tuple[float, float], following: deque[Tick]) -> bool:
    """A spread or a rate may pass through zero. A price that is many of its own steps away does not."""
    ahead = (tick[2] for tick in itertools.islice(following, _LONGEST_ZERO_RUN) if tick[2])
    around = [*filter(None, recent), *itertools.islice(ahead, _NEIGHBOURS)]
    if not around or min(around) < 0 < max(around):
        return False
    steps = [abs(b - a) for a, b in itertools.pairwise(around) if a != b]
    return min(map(abs, around)) > 3 * (statistics.median_low(steps) if steps else 0)
