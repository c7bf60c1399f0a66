"""What is wrong with a symbol. The page, the metrics and so the alerts all go by this one judgement."""

from typing import NamedTuple

from streamfilter.monitoring.history import SILENT_GAPS, Track
from streamfilter.monitoring.symbol_view import SymbolView

LATE_SECONDS = 10.0
"""A symbol is late if even its newest tick was this old when it arrived."""

# Fewer ticks tell little of a symbol's pace, and it is then silent after a fixed time.
_TICKS_FOR_A_PACE = 10
_SILENT_WITH_NO_PACE = 300.0


class Trouble(NamedTuple):
    """`doubtful` is the reason, `late` is by how many seconds, and `silent` is for how many."""

    doubtful: str | None
    late: float | None
    silent: float | None


def trouble_of(state: SymbolView, track: Track | None, now: float) -> Trouble:
    """A symbol has no `track` until its first tick of this run."""
    age = now - state.advanced_at
    # One late venue among timely ones does not make the price late.
    lag = min(state.lag, now - state.feed_time(now)) if track and not track.source.replay else 0.0
    is_silent = age > (patience(state) or _SILENT_WITH_NO_PACE) and not (track and track.source.finished)
    reason = state.estimate.reason if state.estimate else None
    return Trouble(reason, lag if lag > LATE_SECONDS else None, age if is_silent else None)


def patience(state: SymbolView) -> float:
    """The seconds without a tick after which the symbol is silent, or 0 if its pace is not yet known."""
    return SILENT_GAPS * state.usual_gap if state.seq >= _TICKS_FOR_A_PACE else 0.0
