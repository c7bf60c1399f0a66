"""The tracks that the HTTP server shows. They are never filtered with again."""

import time
from collections.abc import Iterator, Mapping, ValuesView

from streamfilter.config.schema import Limits
from streamfilter.monitoring.metrics import Metrics
from streamfilter.pipeline.symbol_state import SymbolState


class RecentSymbols(Mapping[str, SymbolState]):
    """The engine's thread changes it while the server's reads it, so it is iterated by copy."""

    def __init__(self, limits: Limits, metrics: Metrics) -> None:
        self._tracks: dict[str, SymbolState] = {}
        self._shown_at: dict[str, float] = {}
        self._limits = limits
        self._metrics = metrics

    def show(self, track: SymbolState) -> None:
        former = self._tracks.get(track.symbol)
        if former is not None:
            track.estimate, track.arrival = former.estimate, former.arrival
        elif len(self._tracks) >= self._limits.symbols:
            return
        self._tracks[track.symbol] = track
        self._shown_at[track.symbol] = time.monotonic()

    def expire(self) -> None:
        idle_before = time.monotonic() - self._limits.symbol_idle
        for symbol in [symbol for symbol, shown_at in self._shown_at.items() if shown_at < idle_before]:
            del self._tracks[symbol], self._shown_at[symbol]
            self._metrics.symbols_expired += 1

    def clear(self) -> None:
        self._tracks.clear()
        self._shown_at.clear()

    def values(self) -> ValuesView[SymbolState]:
        return self._tracks.copy().values()

    def __getitem__(self, symbol: str) -> SymbolState:
        return self._tracks[symbol]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tracks.copy())

    def __len__(self) -> int:
        return len(self._tracks)
