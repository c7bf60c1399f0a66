"""Ticks from an MQTT subscription."""

import asyncio
import logging
import time
import zlib
from array import array
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Protocol

from connectors.drops import Drop, Reason
from connectors.first_tick import FirstTickWatch
from connectors.masking import Mask
from connectors.messages.parser import Parser
from connectors.mqtt.acknowledgements import HeldAcknowledgements
from connectors.mqtt.client import Broker, Connection, Message, explain, keep_connected
from connectors.mqtt.topics import SYMBOL, VENUE, TopicTemplate
from connectors.source import PacingReceiver
from connectors.tick import Tick

log = logging.getLogger(__name__)

_SENT_AGAIN = Drop(Reason.DUPLICATE, "the broker sent again a message whose acknowledgement it had missed")
_TOPICS_REMEMBERED = 20_000


class MqttReceiver(PacingReceiver, Protocol):
    def on_retained(self, ticks: Sequence[Tick], arrival: float) -> None:
        """Ticks that the broker sends at each new subscription, and so may have been taken before."""

    def on_backlog(self, seconds: float) -> None:
        """Ticks have been waiting unread for this long without a break."""

    def mark(self) -> int:
        """A number that stands for all the ticks taken so far."""

    async def handed_on(self, mark: int) -> None:
        """Return once the results of those ticks no longer depend on this process."""


class _StallError(TimeoutError):
    pass


class MqttSource:
    """After `stall_timeout` silent seconds (0 is never) it reconnects, and is down until a message comes."""

    def __init__(
        self,
        name: str,
        broker: Broker,
        parser: Parser,
        qos: int,
        stall_timeout: float,
        secrets: Iterable[str] = (),
    ) -> None:
        self.name = name
        self._template = TopicTemplate(broker.url.topic)
        self._first_tick = FirstTickWatch(name, Mask([*secrets, broker.read_password() or ""]))
        # The first topic of each symbol, until one is found to have two. A template needs no such check.
        self._topic_of: dict[str, str] | None = None if self._template.names_levels else {}
        self._broker = broker
        self._parse = parser.parse
        self._qos = qos
        self._stall_timeout = stall_timeout
        self._heard = 0.0
        self._stalled = False
        # For each 16-bit packet id, the checksum of the message last taken under it.
        self._taken = array("I", [0]) * 2**16

    @property
    def holds_acknowledgements(self) -> bool:
        """If so, once cancelled it takes no more ticks, but stays until it has acknowledged those it took."""
        return self._qos == 1 and self._broker.persistent

    async def run(self, receiver: MqttReceiver) -> None:
        if self.holds_acknowledgements:
            make, serve = partial(Connection, self._broker), self._serve_and_acknowledge
        else:
            make = partial(Connection, self._broker, on_message=partial(self._deliver, receiver))
            serve = self._serve
        try:
            await keep_connected(
                make,
                partial(serve, receiver),
                lambda why: receiver.on_disconnected(explain(why), stalled=isinstance(why, _StallError)),
            )
        finally:
            self._first_tick.stop()

    async def _serve(self, receiver: MqttReceiver, connection: Connection) -> None:
        if await connection.subscribe(self._template.filter, self._qos) < self._qos:
            log.warning("%s: the broker grants only QoS 0, so ticks can be lost on the way", self.name)
        self._first_tick.start()
        if not self._stalled:
            receiver.on_connected()
        watching = connection.start_task(self._watch())
        try:
            await connection.lost()
        finally:
            watching.cancel()

    async def _watch(self) -> None:
        if not self._stall_timeout:
            return
        self._heard = time.monotonic()
        while (left := self._heard + self._stall_timeout - time.monotonic()) > 0:  # noqa: ASYNC110 (a deadline)
            await asyncio.sleep(left)
        self._stalled = True
        raise _StallError(f"no message for {self._stall_timeout:g} s")

    async def _serve_and_acknowledge(self, receiver: MqttReceiver, connection: Connection) -> None:
        held = HeldAcknowledgements(connection, receiver.handed_on)
        taking = connection.start_task(self._take(receiver, connection, held))
        acknowledging = connection.start_task(held.send())
        probing = connection.start_task(held.watch_backlog(receiver.on_backlog))
        try:
            await self._serve(receiver, connection)
        except asyncio.CancelledError:
            taking.cancel()
            held.finish()
            await asyncio.wait([acknowledging])
            raise
        finally:
            for task in taking, acknowledging, probing:
                task.cancel()

    async def _take(self, receiver: MqttReceiver, connection: Connection, held: HeldAcknowledgements) -> None:
        async for message in connection.messages():
            await receiver.room()
            if self._was_taken(message):
                receiver.on_drop(_SENT_AGAIN)
            else:
                self._deliver(receiver, message)
            if message.mid is not None:
                held.add(message, receiver.mark())

    def _was_taken(self, message: Message) -> bool:
        if message.mid is None:
            return False
        checksum = zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
        again = message.dup and self._taken[message.mid] == checksum
        self._taken[message.mid] = checksum
        return again

    def _deliver(self, receiver: MqttReceiver, message: Message) -> None:
        arrival, topic = time.time(), message.topic
        symbol, venue = self._template.read(topic)
        ticks, drops = self._parse(message.payload, arrival, symbol, venue, message.retain)
        if self._first_tick.waiting:
            self._first_tick.note(message.payload, had_ticks=bool(ticks))
        if self._topic_of is not None and ticks and self._topic_of.get(ticks[0].symbol) != topic:
            self._check_for_merged_topics(self._topic_of, ticks[0], topic)
        if message.retain:
            receiver.on_retained(ticks, arrival)
        else:
            self._heard = time.monotonic()
            if self._stalled:
                self._stalled = False
                receiver.on_connected()
            receiver.on_ticks(ticks, arrival)
        for drop in drops:
            receiver.on_drop(drop)

    def _check_for_merged_topics(self, topic_of: dict[str, str], tick: Tick, topic: str) -> None:
        if tick.venue is not None:
            return
        if len(topic_of) >= _TOPICS_REMEMBERED:
            topic_of.clear()
        if (first := topic_of.setdefault(tick.symbol, topic)) != topic:
            self._topic_of = None
            log.warning(
                "%s: the symbol %s comes from several topics, such as %.200s and %.200s, which feed one "
                "filter. If they are different series, name the levels in the `url`, as in %s",
                self.name,
                tick.symbol,
                first,
                topic,
                f"ticks/{SYMBOL}/trade or ticks/{VENUE}/{SYMBOL}",
            )
