"""A stretch of one symbol's history, cut down to what a chart can show."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfilter.monitoring.history import WORDS, Rows, Track
from streamfilter.monitoring.metrics import STRAY_ABOVE

MOST_DRAWN = 3000

_IS_DOUBTFUL = np.array([status == "doubtful" for status, _, _ in WORDS])
_SENT = (
    *("seq", "outages", "time", "observed", "price", "price_lo", "price_hi"),
    *("velocity", "velocity_lo", "velocity_hi", "jump", "stray", "volatility", "venue_count"),
)
# In each slice of time: the first row, the last, the lowest, the highest, the furthest stray, and a doubt.
_SLICES = MOST_DRAWN // 6 - 2


def chart(track: Track, venues: list[str], count: int, start: float, end: float) -> dict[str, Any]:
    """Columns for the rows from `start` to `end`, and one on each side, among the last `count` or else all.

    `at` is the time at which a row is drawn, since a late tick counts as arriving now. `first` is the time
    of the oldest row that is kept.
    """
    rows = track.rows(count, start, end)
    # A tick whose wrong stamp was later undone is drawn in its turn.
    times = np.minimum.accumulate(np.maximum(rows["time"], rows["clock"])[::-1])[::-1]
    within = slice(max(np.searchsorted(times, start) - 1, 0), np.searchsorted(times, end, "right") + 1)
    chosen = _chosen(rows[within], times[within])
    drawn, names = rows[within].take(chosen), dict(enumerate(venues))
    words = [WORDS[place] for place in drawn["words"].tolist()]
    columns = {name: drawn[name].tolist() for name in _SENT} | {
        "at": times[within][chosen].tolist(),
        "venue": [names.get(place) for place in drawn["venue"].tolist()],
        **{name: [each[at] for each in words] for at, name in enumerate(("status", "trend", "reason"))},
    }
    return {"columns": columns, "first": track.first_time}


def _chosen(rows: Rows, times: NDArray[np.float64]) -> NDArray[np.intp]:
    """The places of at most MOST_DRAWN rows, whose chart looks like that of all."""
    if len(rows) <= MOST_DRAWN:
        return np.arange(len(rows))
    # The two rows at the ends may lie far out of sight.
    edges = np.searchsorted(times, np.linspace(times[1], times[-2], _SLICES))
    starts = np.unique([0, *edges, len(rows) - 1])
    sizes = np.diff(starts, append=len(rows))

    def highest(values: NDArray[Any]) -> NDArray[np.intp]:
        places = np.flatnonzero(values == np.repeat(np.maximum.reduceat(values, starts), sizes))
        return places[np.searchsorted(places, starts)]

    price = rows["price"].copy()
    strayed = (rows["stray"] > STRAY_ABOVE) * abs(rows["observed"] - price)
    notable = map(highest, (price, -price, strayed, _IS_DOUBTFUL.take(rows["words"])))
    return np.unique(np.concatenate([starts, starts + sizes - 1, *notable]))
