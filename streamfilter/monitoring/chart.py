"""A stretch of one symbol's history, cut down to what a chart can show."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfilter.monitoring.history import WORDS, Rows, Track, is_marked
from streamfilter.monitoring.metrics import STRAY_ABOVE

MOST_DRAWN = 3000

_SENT = (
    *("seq", "outages", "time", "observed", "price", "price_lo", "price_hi"),
    *("velocity", "velocity_lo", "velocity_hi", "jump", "stray", "volatility", "venue_count"),
)
# Of each group of neighbouring rows: the first, the lowest, the highest, the furthest stray, and a mark.
_KEPT_PER_GROUP = 5


def chart(track: Track, count: int | None, start: float, end: float) -> dict[str, Any]:
    """Columns for the rows from `start` to `end` among the last `count` ticks, and for one row on each side.

    `at` is the time at which a row is drawn.
    """
    rows = track.rows(count)
    if count and len(rows):
        rows = rows[np.searchsorted(rows["seq"], rows["seq"][-1] - count, "right") :]
    # The filter's clock goes back only when a wrong stamp is undone, and that tick is then drawn in its turn.
    times = np.minimum.accumulate(rows["clock"][::-1])[::-1]
    within = slice(max(np.searchsorted(times, start) - 1, 0), np.searchsorted(times, end, "right") + 1)
    chosen = _chosen(rows[within])
    drawn, names = rows[within].take(chosen), dict(enumerate(list(track.venues)))
    words = [WORDS[place] for place in drawn["words"].tolist()]
    return {name: drawn[name].tolist() for name in _SENT} | {
        "at": times[within][chosen].tolist(),
        "venue": [names.get(place) for place in drawn["venue"].tolist()],
        **{name: [each[at] for each in words] for at, name in enumerate(("status", "trend", "reason"))},
    }


def _chosen(rows: Rows) -> NDArray[np.intp]:
    """The places of at most MOST_DRAWN rows, whose chart looks like that of all."""
    if len(rows) <= MOST_DRAWN:
        return np.arange(len(rows))
    size = -(-len(rows) // (MOST_DRAWN // _KEPT_PER_GROUP - 1))
    starts = np.arange(0, len(rows), size)

    def highest(values: NDArray[Any]) -> NDArray[np.intp]:
        grouped = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
        places: NDArray[np.intp] = starts + grouped.argmax(axis=1)
        return places

    price, is_stray = rows["price"], rows["stray"] > STRAY_ABOVE
    furthest, marked = is_stray * abs(rows["observed"] - price), is_marked(rows) & ~is_stray
    last = np.array([len(rows) - 1])
    return np.unique(np.concatenate([starts, last, *map(highest, (price, -price, furthest, marked))]))
