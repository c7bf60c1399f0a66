"""Ticks from an MQTT subscription."""

import asyncio
import logging
import time
import zlib
from array import array
from collections.abc import Iterable
from functools import partial

from connectors.drops import Drop, Reason
from connectors.masking import Mask
from connectors.messages.fields import Fields
from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.mqtt.acknowledgements import HeldAcknowledgements
from connectors.mqtt.client import Broker, Connection, Message, MqttSettings, explain, keep_connected
from connectors.mqtt.topics import SYMBOL, VENUE, TopicTemplate, is_shared
from connectors.settings import Timeout
from connectors.source import Receiver, Source
from connectors.tick import Tick
from connectors.watchdog import StallError, Watchdog

log = logging.getLogger(__name__)

_SENT_AGAIN = Drop(Reason.DUPLICATE, "the broker sent again a message whose acknowledgement it had missed")
_TOPICS_REMEMBERED = 20_000


class MqttSourceSettings(MqttSettings, frozen=True, kw_only=True):
    fields: Fields | None = None
    persistent: bool = False
    stall_timeout: Timeout = 0.0


class MqttSource(Source):
    def __init__(
        self, name: str, settings: MqttSourceSettings, limits: MessageLimits, secrets: Iterable[str] = ()
    ) -> None:
        self.name = name
        self.broker = broker = Broker.of(settings, persistent=settings.persistent)
        self.can_wait = self.holds_acknowledgements = settings.qos == 1 and settings.persistent
        self._template = TopicTemplate(broker.url.topic)
        self._watchdog = Watchdog(
            name, Mask([*secrets, broker.read_password() or ""]), settings.stall_timeout
        )
        # The first topic of each symbol, until one is found to have two. A template needs no such check.
        self._topic_of: dict[str, str] | None = None if self._template.names_levels else {}
        self._parse = Parser(settings.fields, limits, name).parse
        self._qos = settings.qos
        # For each 16-bit packet id, the checksum of the message last taken under it.
        self._taken = array("I", [0]) * 2**16
        if is_shared(broker.url.topic):
            log.warning(
                "%s is a shared subscription. The broker deals one symbol's ticks to different subscribers, "
                "which ruins its filter: give each daemon its own topics instead",
                name,
            )

    def succeed(self, stopped: Source) -> None:
        if isinstance(stopped, MqttSource) and stopped.broker.shares_session_with(self.broker):
            self._taken = stopped._taken

    async def run(self, receiver: Receiver) -> None:
        if self.holds_acknowledgements:
            make, serve = partial(Connection, self.broker), self._serve_and_acknowledge
        else:
            make = partial(Connection, self.broker, on_message=partial(self._deliver, receiver))
            serve = self._serve
        with self._watchdog.reporting_to(receiver):
            await keep_connected(
                make,
                partial(serve, receiver),
                lambda why: self._watchdog.on_lost(explain(why), stalled=isinstance(why, StallError)),
            )

    async def _serve(self, receiver: Receiver, connection: Connection) -> None:
        if await connection.subscribe(self._template.filter, self._qos) < self._qos:
            log.warning("%s: the broker grants only QoS 0, so ticks can be lost on the way", self.name)
        self._watchdog.on_subscribed()
        watching = connection.start_task(self._watchdog.watch())
        try:
            await connection.lost()
        finally:
            watching.cancel()

    async def _serve_and_acknowledge(self, receiver: Receiver, connection: Connection) -> None:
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

    async def _take(self, receiver: Receiver, connection: Connection, held: HeldAcknowledgements) -> None:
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

    def _deliver(self, receiver: Receiver, message: Message) -> None:
        arrival, topic = time.time(), message.topic
        symbol, venue = self._template.read(topic)
        ticks, drops = self._parse(message.payload, arrival, symbol, venue, message.retain)
        if self._watchdog.awaits_first_tick:
            self._watchdog.note(message.payload, had_ticks=bool(ticks))
        if self._topic_of is not None and ticks and self._topic_of.get(ticks[0].symbol) != topic:
            self._check_for_merged_topics(self._topic_of, ticks[0], topic)
        if message.retain:
            receiver.on_retained(ticks, arrival)
        else:
            self._watchdog.on_life()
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
                "%s: the symbol %s comes from several topics, such as %s and %s, which feed one "
                "filter. If they are different series, name the levels in the `url`, as in %s",
                self.name,
                tick.symbol,
                self._watchdog.mask(first),
                self._watchdog.mask(topic),
                f"ticks/{SYMBOL}/trade or ticks/{VENUE}/{SYMBOL}",
            )
