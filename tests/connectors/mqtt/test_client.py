"""The adapter around mqttium, against real brokers and an independent client."""

import paho.mqtt.publish
import pytest
from mqttium import MQTTError, ProtocolError

from connectors.mqtt.client import Broker, Connection
from connectors.mqtt.topics import parse_url
from tests.daemons import until
from tests.peers import mqtt_peer


async def opened(broker):
    connection = Connection(Broker(url=parse_url(broker.url("out"))))
    await connection.open()
    return connection


async def test_every_width_of_length_arrives_in_order_even_if_closed_at_once(broker):
    topic = "out/é"
    payloads = [b"x" * (length - 2 - len(topic.encode())) for length in (8, 127, 128, 16_383, 16_384, 70_000)]
    async with mqtt_peer(broker, "out/#") as peer:
        connection = await opened(broker)
        assert all(connection.publish(topic, payload, 0, False) for payload in payloads)
        await connection.close()
        await until(lambda: len(peer.messages) == len(payloads))
    assert [(str(each.topic), each.payload) for each in peer.messages] == [(topic, each) for each in payloads]
    assert not connection.publish(topic, b"late", 0, False)


async def test_a_closing_message_follows_those_before_it(mosquitto):
    async with mqtt_peer(mosquitto, "out") as peer:
        connection = await opened(mosquitto)
        assert all(connection.publish("out", payload, 0, False) for payload in (b"1", b"2"))
        connection.publish_before_closing("out", b"3")
        await connection.close()
        assert await peer.estimates(3) == [1, 2, 3]


async def test_a_message_at_qos_0_never_overtakes_one_at_qos_1(mosquitto):
    heard, levels = [], [0, 0, 1, 0, 1, 1, 0, 0]
    connection = Connection(Broker(url=parse_url(mosquitto.url("in"))), on_message=heard.append)
    await connection.open()
    await connection.subscribe("in", 1)
    # The loop stands still meanwhile, so that they are all read together.
    messages = [("in", str(number), qos, False) for number, qos in enumerate(levels)]
    paho.mqtt.publish.multiple(messages, "127.0.0.1", mosquitto.port)
    await until(lambda: len(heard) == len(levels))
    await connection.close()
    assert [(int(message.payload), message.qos) for message in heard] == list(enumerate(levels))


async def test_messages_that_come_alone_arrive_whatever_their_size(mosquitto):
    heard, sizes = [], [1, 10_000, 300_000, 2, 3]
    connection = Connection(Broker(url=parse_url(mosquitto.url("in"))), on_message=heard.append)
    await connection.open()
    await connection.subscribe("in", 0)
    async with mqtt_peer(mosquitto) as peer:
        for count, size in enumerate(sizes, start=1):
            await peer.publish(b"x" * size, topic="in")
            await until(lambda: len(heard) == count)  # noqa: B023
    assert [len(message.payload) for message in heard] == sizes
    mosquitto.stop()
    with pytest.raises((MQTTError, OSError)):
        await connection.lost()
    await connection.close()


async def test_a_topic_too_long_for_mqtt_is_named(mosquitto):
    connection = await opened(mosquitto)
    assert not connection.publish("t" * 2**16, b"", 0, False)
    with pytest.raises(ProtocolError, match=r"(?i)topic|65535"):
        await connection.lost()
    await connection.close()
