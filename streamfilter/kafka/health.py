"""Whether Kafka can be read and written, judged outside the clients' threads, which an outage can block."""

import math
import time
from typing import Literal

import msgspec

from streamfilter.config.kafka import Properties
from streamfilter.monitoring.metrics import Link

WATCH_SECONDS = 0.1
"""How often a service looks at its clients' health."""

_REPORT_MILLISECONDS = 1000
# A client is down once it has not reported a connection for so long. A shorter gap may be a reconnection,
# or a commit: reports stop while the thread that polls the client is waiting for a broker.
_SILENT_SECONDS = 10.0

# If the last broker up says that there are none, as when a cluster restarts, librdkafka forgets every address
# and may never connect again (github.com/confluentinc/librdkafka/issues/5301). Only a new client helps.
_STRANDED_REPORTS = 5

_Client = Literal["consumer", "producer"]


class _Broker(msgspec.Struct):
    state: str
    source: str


class _Statistics(msgspec.Struct):
    type: _Client
    brokers: dict[str, _Broker]


class Health:
    """Follows the statistics of the clients that are given `properties`. They never leave the process."""

    def __init__(self) -> None:
        self.properties: Properties = {
            "statistics.interval.ms": _REPORT_MILLISECONDS,
            "stats_cb": self._on_statistics,
        }
        self._connected_at: dict[_Client, float] = {}
        self._reports_without_address: dict[_Client, int] = {"consumer": 0, "producer": 0}

    @property
    def is_stranded(self) -> bool:
        return max(self._reports_without_address.values()) >= _STRANDED_REPORTS

    def update(self, link: Link, client: _Client, activity: str | None = None) -> None:
        """Set the link's state. It is down during any `activity`, such as joining a group."""
        silence = time.monotonic() - self._connected_at.get(client, -math.inf)
        problem = activity or ("waiting for a broker" if silence > _SILENT_SECONDS else None)
        if problem is None:
            link.up()
        elif link.connected:
            link.down(problem)
        else:
            link.problem = problem

    def _on_statistics(self, text: str) -> None:
        report = msgspec.json.decode(text, type=_Statistics)
        if any(broker.state == "UP" for broker in report.brokers.values()):
            self._connected_at[report.type] = time.monotonic()
        if any(broker.source in ("configured", "learned") for broker in report.brokers.values()):
            self._reports_without_address[report.type] = 0
        else:
            self._reports_without_address[report.type] += 1
