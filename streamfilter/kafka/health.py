"""Whether the worker can read and write, judged outside the engine's thread, which an outage can block."""

import time

import msgspec

from streamfilter.monitoring.metrics import Link, Metrics, SinkCounts, SourceCounts

# A client reports every second, unless the engine is waiting for a broker.
_SILENT_SECONDS = 10.0


class _Broker(msgspec.Struct):
    state: str


class _Statistics(msgspec.Struct):
    type: str
    brokers: dict[str, _Broker]


class Health:
    """The engine's thread sets `activity` and passes on statistics. `judge` turns them into link states.

    `activity` is what the engine is doing instead of reading ticks: None when it is reading them.
    """

    def __init__(self, input_topic: str, output_topic: str, metrics: Metrics) -> None:
        self.source = SourceCounts(f"kafka:{input_topic}")
        self.sink = SinkCounts(f"kafka:{output_topic}")
        self.activity: str | None = "joining the group"
        self._connected_at: dict[str, float | None] = {"consumer": None, "producer": None}
        metrics.sources.append(self.source)
        metrics.sinks.append(self.sink)

    def on_statistics(self, text: str) -> None:
        report = msgspec.json.decode(text, type=_Statistics)
        connected = any(broker.state == "UP" for broker in report.brokers.values())
        self._connected_at[report.type] = time.monotonic() if connected else None

    def judge(self) -> None:
        _show(self.source, self.activity or self._problem("consumer"))
        _show(self.sink, self._problem("producer"))

    def _problem(self, client: str) -> str | None:
        connected_at = self._connected_at[client]
        if connected_at is None:
            return "no broker is connected"
        return "waiting for a broker" if time.monotonic() - connected_at > _SILENT_SECONDS else None


def _show(link: Link, problem: str | None) -> None:
    if problem is None:
        link.up()
    elif link.connected:
        link.down(problem)
    else:
        link.problem = problem
