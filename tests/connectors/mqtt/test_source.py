"""MQTT sources and sinks against real brokers."""

import asyncio
import contextlib
import re
import shlex
import ssl
import subprocess

import pytest
import trustme

from connectors import watchdog
from connectors.mqtt.client import Connection
from streamfilter.config.loading import load_config, to_config
from streamfilter.config.wiring import wire
from tests.brokers import Nats
from tests.connectors.listening import Sent, listening, sending, serving, source_of
from tests.daemons import to_toml, until
from tests.peers import mqtt_peer


def sink(url, **keys):
    return wire(to_config({"source": [{"url": "-"}], "sink": [{"url": url, "name": "out"} | keys]})).sinks[
        "out"
    ]


async def heard_on(broker, template, *messages):
    """What a source makes of these (topic, message) pairs."""
    async with listening(source_of(broker.url(template))) as heard, mqtt_peer(broker) as peer:
        await until(lambda: heard.connected)
        for topic, message in messages:
            await peer.publish(message, topic=topic)
        await until(lambda: len(heard.ticks) + len(heard.drops) == len(messages))
    return heard


async def test_a_template_keeps_symbols_and_venues_apart(nats, caplog):
    topics = ["t/okx/BTC/trade", "t/okx/ETH/trade", "t/kraken/BTC/trade", "t/okx/BTC/quote"]
    heard = await heard_on(nats, "t/{venue}/{symbol}/+", *((topic, b"1.5") for topic in topics))
    assert [f"t/{tick.venue}/{tick.symbol}" for tick in heard.ticks] == [topic[:-6] for topic in topics]
    assert "several topics" not in caplog.text


async def test_a_symbol_from_several_topics_gets_one_warning_that_names_the_template(nats, caplog):
    await heard_on(nats, "t/+/trade", *((f"t/{symbol}/trade", b"1.5") for symbol in ("BTC", "ETH", "SOL")))
    [warning] = [line for line in caplog.messages if "several topics" in line]
    assert all(part in warning for part in ("t/BTC/trade", "t/ETH/trade", "{symbol}"))


async def test_a_source_with_no_tick_logs_what_it_got(nats, caplog, monkeypatch):
    monkeypatch.setattr(watchdog, "FIRST_TICK_SECONDS", 1.0)
    source = source_of(nats.url("t"), fields={"match": {"type": "trade"}})
    async with listening(source), mqtt_peer(nats) as peer:
        while "no tick in the first" not in caplog.text:
            await peer.publish({"type": "Trade", "token": "hush-hush"}, topic="t")
            await asyncio.sleep(0.05)
    assert '{"type": "Trade", "token": "***"}' in caplog.text


async def test_both_ways_over_websockets(nats):
    url = f"mqtt+ws://127.0.0.1:{nats.websocket_port}/t/{{symbol}}"
    output = sink(url)
    async with listening(source_of(url)) as heard, listening(output, Sent()) as sender:
        await until(lambda: heard.connected and sender.connected)
        assert output.send("BTC", b"1.5", 0.0)
        await until(lambda: heard.ticks)
    assert (heard.ticks[0].symbol, heard.prices) == ("BTC", [1.5])


async def test_over_encrypted_websockets_the_broker_is_verified(tmp_path):
    authority, pem, trusted = trustme.CA(), tmp_path / "server.pem", tmp_path / "ca.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(trusted)
    with Nats(tmp_path, certificate=pem) as nats:
        url = f"mqtt+wss://127.0.0.1:{nats.websocket_port}/t/+"
        async with listening(source_of(url)) as refused:
            await until(lambda: refused.outages)
        trusting = source_of(url, tls={"ca_file": str(trusted)})
        async with listening(trusting) as heard, mqtt_peer(nats) as peer:
            await until(lambda: heard.connected)
            await peer.publish(b"1.5", topic="t/BTC")
            await until(lambda: heard.ticks)
    assert "certificate" in refused.outages[0] and heard.prices == [1.5]


async def test_a_plain_url_to_a_websocket_port_gets_advice(nats, monkeypatch):
    monkeypatch.setattr("connectors.mqtt.client._ANSWER_SECONDS", 0.5)
    async with listening(source_of(f"mqtt://127.0.0.1:{nats.websocket_port}/t")) as heard:
        await until(lambda: heard.outages)
    assert "mqtt+ws://" in heard.outages[0]


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(("key", "value"), [("retain", True), ("status_topic", "status")])
async def test_a_broker_without_retain_is_named_as_the_cause(start_mosquitto, key, value, protocol):
    broker = start_mosquitto("allow_anonymous true\nretain_available false")
    output = sink(broker.url("out"), protocol=protocol, **{key: value})
    async with listening(output, Sent()) as sender:
        await until(lambda: sender.connected or sender.outages)
        output.send("A", b"{}", 0.0)
        await until(lambda: sender.outages)
    assert f"does not retain messages: remove `{key}`" in sender.outages[0]


async def test_a_forbidden_topic_is_named_and_the_rest_flow(start_mosquitto, tmp_path, monkeypatch):
    (tmp_path / "acl").write_text("topic read #\ntopic write hush-hush/GOOD\n")
    broker = start_mosquitto(f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    table = {"url": broker.url("${PLACE}/{symbol}"), "qos": 1, "protocol": "5"}
    (tmp_path / "config").write_text(to_toml({"source": [{"url": "-"}], "sink": [table]}))
    monkeypatch.setenv("PLACE", "hush-hush")
    [(name, output)] = wire(load_config(tmp_path / "config")).sinks.items()
    async with listening(output, Sent()) as sender, mqtt_peer(broker, "#") as peer:
        await until(lambda: sender.connected)
        for number, symbol in enumerate(["GOOD", "BAD", "BAD", "GOOD"]):
            assert output.send(symbol, b"%d" % number, 0.0)
        await until(lambda: len(sender.fates) == 4)
        assert await peer.estimates(2) == [0, 3]
    why = "***/BAD: the broker refused a message with code 0x87: check its access rules"
    assert (sender.fates, sender.outages) == ([None, why, why, None], [])
    assert name == broker.url("***/{symbol}")


async def test_a_broker_that_hangs_up_on_a_message_has_its_topic_named(start_mosquitto):
    broker = start_mosquitto("allow_anonymous true\nmax_packet_size 100")
    async with listening(output := sink(broker.url("out/{symbol}"), qos=1), Sent()) as sender:
        await until(lambda: sender.connected)
        output.send("A", b"0" * 200, 0.0)
        await until(lambda: sender.outages)
    assert sender.outages[0].endswith("the broker may forbid out/A")


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_the_status_goes_at_the_sinks_own_qos(protocol, start_mosquitto):
    broker = start_mosquitto("allow_anonymous true\nmax_qos 0")
    async with mqtt_peer(broker, "#") as peer:
        output = sink(broker.url("out"), status_topic="status", protocol=protocol)
        async with listening(output, Sent()) as sender:
            await until(lambda: sender.connected or sender.outages)
            assert output.send("A", b"1", 0.0)
        await until(lambda: len(peer.messages) == 3)
    assert [message.payload for message in peer.messages] == [b"online", b"1", b"offline"]


async def test_trades_with_excluded_conditions_are_counted_and_skipped(nats):
    trades = [{"p": 1.5, "c": ["@"]}, {"p": 9.5, "c": ["@", "Z"]}, {"p": 8.5, "c": "W"}, {"p": 2.5}]
    fields = {"price": "p", "exclude": {"c": ["Z", "W"]}}
    async with listening(source_of(nats.url("t/+"), fields=fields)) as heard, mqtt_peer(nats) as peer:
        await until(lambda: heard.connected)
        await peer.publish(*trades, topic="t/A")
        await until(lambda: 2.5 in heard.prices)
    assert (heard.prices, heard.reasons) == ([1.5, 2.5], {"off_market": 2})


async def test_an_authority_with_no_key_usage_gets_advice(start_mosquitto, tmp_path, monkeypatch):
    """The certificates are made as Mosquitto's manual says, and judged as by Python 3.13."""
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")

    def openssl(words):
        subprocess.run(["openssl", *shlex.split(words)], cwd=tmp_path, check=True, capture_output=True)

    def strict_context(**options):
        context = default_context(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    openssl(f"req -x509 {key} -subj /CN=ca -keyout ca.key -out ca.crt")
    openssl(f"req {key} -subj /CN=broker -keyout server.key -out server.csr")
    openssl("x509 -req -in server.csr -CA ca.crt -CAkey ca.key -extfile names -out server.crt")
    broker = start_mosquitto(
        f"allow_anonymous true\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    )
    default_context = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    url, tls = broker.url("t").replace("mqtt", "mqtts"), {"ca_file": str(tmp_path / "ca.crt")}
    async with listening(source_of(url, tls=tls)) as heard:
        await until(lambda: heard.outages)
        advised = re.search("`openssl (.*)`", heard.outages[0])[1]
        openssl(f"{advised} -subj /CN=ca -key ca.key -out ca.crt")
        await until(lambda: heard.connected)


@pytest.mark.parametrize("step", ["open", "subscribe", "close"])
async def test_a_cancellation_that_the_library_swallows_still_ends_the_source(nats, monkeypatch, step):
    real, calls = getattr(Connection, step), []

    async def swallowing(*arguments):
        result = await real(*arguments)
        calls.append(step)
        if len(calls) == 1:
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.Future()
        return result

    monkeypatch.setattr(Connection, step, swallowing)
    if step == "close":
        nats.stop()
    running = asyncio.create_task(source_of(nats.url("in")).run(Sent()))
    await until(lambda: calls)
    running.cancel()
    await until(running.cancelled, "the source's end")


async def test_a_broker_that_is_down_is_not_blamed_on_retain(mosquitto):
    mosquitto.stop()
    async with listening(sink(mosquitto.url("out"), status_topic="status"), Sent()) as sender:
        await until(lambda: sender.outages)
    assert "retain" not in sender.outages[0]


async def test_the_password_and_certificates_are_read_at_each_connection(start_mosquitto, tmp_path):
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "server.pem"
    )
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "ann", "new"], check=True)
    broker = start_mosquitto(f"certfile {pem}\nkeyfile {pem}\npassword_file {tmp_path}/users")
    password, trusted = tmp_path / "password", tmp_path / "ca.pem"
    password.write_text("old\n")
    trustme.CA().cert_pem.write_to_path(trusted)
    login = {"username": "ann", "password_file": str(password), "tls": {"ca_file": str(trusted)}}

    async with listening(source_of(broker.url("t").replace("mqtt", "mqtts"), **login)) as heard:
        await until(lambda: "CERTIFICATE_VERIFY_FAILED" in str(heard.outages))
        authority.cert_pem.write_to_path(trusted)
        await until(lambda: "refused the login" in str(heard.outages))
        password.unlink()
        await until(lambda: "cannot read `password_file`" in str(heard.outages))
        password.write_text("new\n")
        await until(lambda: heard.connected)


async def test_a_wrong_websocket_path_is_named():
    server = serving(sending(), process_request=lambda link, _: link.respond(404, "no such page"))
    async with server as url, listening(source_of(f"mqtt+{url}/t")) as heard:
        await until(lambda: heard.outages)
    assert "404" in heard.outages[0] and "websocket_path" in heard.outages[0]
