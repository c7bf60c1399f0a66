"""Connect to a config's sources and sinks, and show the first ticks, without filtering or publishing."""

import asyncio
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from connectors.drops import Drop
from connectors.mqtt.client import MqttSettings
from connectors.tick import Tick
from streamfilter.config import schema
from streamfilter.config.sources import MqttSourceConfig
from streamfilter.config.wiring import Feed, wire

TICKS_SHOWN = 5
_PARTS_SHOWN = ("time", "price", "size", "side", "venue", "bid", "ask", "bid_size", "ask_size")


class _Probe:
    """Stands in for the pipeline at one source, or for the queue at one sink."""

    def __init__(self, name: str, show: Callable[[str], None], feed: Feed | None = None) -> None:
        self.name = name
        self.connected = False
        self.ticks = 0
        self.done = asyncio.Event()
        self._wanted = TICKS_SHOWN if feed else 0
        self._feed = feed
        self._show = show
        self._said: set[str] = set()

    @property
    def works(self) -> bool:
        return self.ticks > 0 if self._wanted else self.connected

    def on_ticks(self, ticks: Sequence[Tick], arrival: float) -> None:
        for tick in ticks[: self._wanted - self.ticks]:
            self.ticks += 1
            self._show(f"{self.name}: {_describe(self._feed.label(tick) if self._feed else tick)}")
            if self.ticks == self._wanted:
                self.done.set()

    on_retained = on_ticks

    def on_drop(self, drop: Drop) -> None:
        self._say_once(drop.reason, f"dropped ({drop.reason}): {drop.detail}")

    def on_connected(self) -> None:
        self.connected = True
        self._say_once("connected", "connected")
        if not self._wanted:
            self.done.set()

    def on_disconnected(self, why: str, *, stalled: bool = False) -> None:
        self._say_once(why, f"not connected: {why}")

    def on_refused(self, symbol: str, why: str) -> None:
        self._say_once(symbol, f"the feed refused {symbol}: {why}")

    async def room(self) -> None:
        pass

    def on_backlog(self, seconds: float) -> None:
        pass

    def mark(self) -> int:
        return self.ticks

    async def handed_on(self, mark: int) -> None:
        pass

    def on_writable(self) -> None:
        pass

    def on_new_session(self) -> None:
        pass

    def on_confirmed(self) -> None:
        pass

    def on_rejected(self, why: str) -> None:
        pass

    def _say_once(self, kind: str, text: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._show(f"{self.name}: {text}")


async def preview(settings: schema.Config, seconds: float, show: Callable[[str], None]) -> list[str]:
    """Return the names of the sources that gave no tick and the sinks that did not connect."""
    wiring = wire(_without_side_effects(settings))
    probes, tasks = [], []
    for feed in wiring.feeds:
        probes.append(_Probe(feed.name, show, feed))
        tasks.append(asyncio.create_task(_read(feed, probes[-1])))
    for name, sink in wiring.sinks.items():
        probes.append(_Probe(name, show))
        tasks.append(asyncio.create_task(sink.run(probes[-1])))
    await asyncio.wait([asyncio.create_task(probe.done.wait()) for probe in probes], timeout=seconds)
    for task in tasks:
        task.cancel()
    for outcome in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome
    return [probe.name for probe in probes if not probe.works]


def _describe(tick: Tick) -> str:
    parts = [f"{part}={value}" for part in _PARTS_SHOWN if (value := getattr(tick, part)) is not None]
    return " ".join([tick.symbol, *parts])


async def _read(feed: Feed, probe: _Probe) -> None:
    try:
        await feed.source.run(probe)
    finally:
        probe.done.set()


def _without_side_effects(settings: schema.Config) -> schema.Config:
    """A daemon may be running on this config. Its sessions and its status topic must be left alone."""
    sources = [
        replace(source, client_id=None, persistent=False) if isinstance(source, MqttSourceConfig) else source
        for source in settings.sources
    ]
    outputs = [
        schema.Output(
            replace(sink, client_id=None, status_topic=None) if isinstance(sink, MqttSettings) else sink
        )
        for sink in settings.sinks
    ]
    return replace(settings, sources=tuple(sources), outputs=tuple(outputs))
