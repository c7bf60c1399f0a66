"""Ticks from an MQTT subscription."""

import asyncio
import logging
import time
from array import array
from collections.abc import Iterable
from functools import partial

from connectors.drops import Drop, Reason
from connectors.masking import Mask
from connectors.messages.fields import Fields
from connectors.messages.limits import MessageLimits, too_large
from connectors.messages.parser import Parser
from connectors.mqtt.acknowledgements import HeldAcknowledgements
from connectors.mqtt.client import (
    LARGEST_PACKET,
    Broker,
    Connection,
    Message,
    MqttSettings,
    PacketTooLargeError,
    explain,
    keep_connected,
)
from connectors.mqtt.sieve import Sieve
from connectors.mqtt.topics import SYMBOL, VENUE, TopicTemplate, can_match, is_shared
from connectors.settings import Timeout
from connectors.source import Receiver, Source
from connectors.tick import Tick
from connectors.watchdog import StallError, Watchdog

log = logging.getLogger(__name__)

_SENT_AGAIN = Drop(Reason.DUPLICATE, "the broker sent again a message whose acknowledgement it had missed")
_UNSUBSCRIBED = Drop(
    Reason.UNSUBSCRIBED,
    "the session keeps a subscription from an earlier config: change `client_id` to end it",
)
_TOPICS_REMEMBERED = 20_000
# A message this far over the limit is still read whole and skipped, which keeps the connection.
_SKIPPABLE_BYTES = 28 * 2**20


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
        self.template = TopicTemplate(broker.url.topic)
        self._watchdog = Watchdog(
            name, Mask([*secrets, broker.read_password() or ""]), settings.stall_timeout
        )
        # The symbol and venue that each topic names, and the first topic of each symbol.
        self._topics: dict[str, tuple[str, str | None]] = {}
        self._topic_of: dict[str, str] = {}
        self._may_merge_topics = not self.template.names_levels
        self._parse = Parser(settings.fields, limits, name).parse
        self._qos = settings.qos
        self._limits = limits
        # A sieve adds delay, so it waits until it is needed. Only plain MQTT 3.1.1 shows when that is.
        self._needs_sieve = broker.version5 or broker.url.over_websocket
        # What the session still subscribes to, from before a reload.
        self.former_filters: set[str] = set()
        # For each 16-bit packet id, the checksum of the message last taken under it.
        self.taken = array("q", [0]) * 2**16
        if is_shared(broker.url.topic):
            log.warning(
                "%s is a shared subscription. The broker deals one symbol's ticks to different subscribers, "
                "which ruins its filter: give each daemon its own topics instead",
                name,
            )

    def succeed(self, stopped: Source) -> None:
        if isinstance(stopped, MqttSource) and stopped.broker.shares_session_with(self.broker):
            self.taken = stopped.taken
            self.former_filters |= {stopped.template.filter, *stopped.former_filters}

    async def run(self, receiver: Receiver) -> None:
        serve = self._serve_and_acknowledge if self.holds_acknowledgements else self._serve
        with self._watchdog.reporting_to(receiver):
            await keep_connected(
                partial(self._new_connection, receiver),
                partial(serve, receiver),
                partial(self._on_lost, receiver),
            )

    def _new_connection(self, receiver: Receiver) -> Connection:
        on_message = None if self.holds_acknowledgements else partial(self._deliver, receiver)
        if self._needs_sieve:
            return Connection(self.broker, on_message=on_message, sieve=Sieve(self._limits.message_bytes))
        largest = min(self._limits.message_bytes + _SKIPPABLE_BYTES, LARGEST_PACKET)
        return Connection(self.broker, on_message=on_message, largest_packet=largest)

    def _on_lost(self, receiver: Receiver, error: Exception) -> None:
        if isinstance(error, PacketTooLargeError):
            self._needs_sieve = True
            # Otherwise it comes again, and is counted then.
            if not self.holds_acknowledgements:
                receiver.on_drop(too_large(self._limits))
        self._watchdog.on_lost(explain(error), stalled=isinstance(error, StallError))

    async def _serve(self, receiver: Receiver, connection: Connection) -> None:
        if self.broker.persistent and not connection.resumed_session:
            log.warning(
                "%s: the broker has no session for this `client_id`, and starts one. Unless this is the "
                "first start, the ticks that came meanwhile are lost: check that the broker saves sessions",
                self.name,
            )
            receiver.on_new_session()
        if await connection.subscribe(self.template.filter, self._qos) < self._qos:
            log.warning("%s: the broker grants only QoS 0, so ticks can be lost on the way", self.name)
        # Only now, so that a topic in both subscriptions is never left out.
        for topic_filter in self.former_filters - {self.template.filter}:
            await connection.unsubscribe(topic_filter)
        self.former_filters.clear()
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
        taken = self.taken
        async for message in connection.messages():
            await receiver.room()
            if message.mid is None:
                self._deliver(receiver, message)
                continue
            checksum = hash((message.topic, message.payload))
            if message.dup and taken[message.mid] == checksum:
                receiver.on_drop(_SENT_AGAIN)
            else:
                taken[message.mid] = checksum
                self._deliver(receiver, message)
            held.add(message, receiver.mark())

    def _deliver(self, receiver: Receiver, message: Message) -> None:
        arrival, topic = time.time(), message.topic
        known = self._topics.get(topic)
        # Only a session can hold an old subscription. Elsewhere, such a topic is one that the broker rewrote.
        if not known and self.broker.persistent and not can_match(self.template.filter, topic):
            return receiver.on_drop(self._on_topic(topic, _UNSUBSCRIBED))
        symbol, venue = known or self.template.read(topic)
        ticks, drops = self._parse(message.payload, arrival, symbol, venue, message.retain)
        if not known:
            self._watchdog.note(message.payload, had_ticks=bool(ticks))
            if ticks:
                self._learn(topic, ticks[0])
        if message.retain:
            receiver.on_retained(ticks, arrival)
        else:
            self._watchdog.on_life()
            receiver.on_ticks(ticks, arrival)
        for drop in drops:
            receiver.on_drop(self._on_topic(topic, drop) if drop.reason is Reason.TOO_LARGE else drop)

    def _on_topic(self, topic: str, drop: Drop) -> Drop:
        return Drop(drop.reason, f"{self._watchdog.mask(topic)}: {drop.detail}")

    def _learn(self, topic: str, tick: Tick) -> None:
        """Remember a topic that has given a tick, and warn once if another gives the same series."""
        if len(self._topics) >= _TOPICS_REMEMBERED:
            self._topics.clear()
            self._topic_of.clear()
        self._topics[topic] = self.template.read(topic)
        first = self._topic_of.setdefault(tick.symbol, topic)
        if first != topic and tick.venue is None and self._may_merge_topics:
            self._may_merge_topics = False
            log.warning(
                "%s: the symbol %s comes from several topics, such as %s and %s, which feed one "
                "filter. If they are different series, name the levels in the `url`, as in %s",
                self.name,
                tick.symbol,
                self._watchdog.mask(first),
                self._watchdog.mask(topic),
                f"ticks/{SYMBOL}/trade or ticks/{VENUE}/{SYMBOL}",
            )
