"""Feeds that the config describes: logins, pings, and what their errors may show."""

import asyncio
import base64
import gzip
import json

import pytest
from msgspec.structs import replace

from connectors import watchdog
from connectors.websocket import json_feed
from streamfilter.config.loading import load_config
from streamfilter.config.wiring import wire
from tests.connectors.listening import feed_of, listening, listening_to, sending, serving
from tests.daemons import until

TICK = '{"symbol": "EURUSD", "time": 1700000000, "price": 1.5}'
LOGIN, SUBSCRIBE = {"action": "auth", "params": "opensesame"}, {"action": "subscribe", "params": "EUR/USD"}
TRADES = {"match": {"symbol": "*"}}


async def slow_login(socket):
    """It refuses a subscription that comes before it has answered the login, and then sends heartbeats."""
    await socket.recv()
    try:
        await asyncio.wait_for(socket.recv(), 0.5)
        await sending('{"error": "not logged in as opensesame"}', *['{"beat": 1}'] * 9)(socket)
    except TimeoutError:
        await socket.send('[{"status": "auth_success"}]')
        await socket.recv()
        await sending(TICK)(socket)


async def test_a_subscription_can_wait_for_the_answer_to_a_login():
    subscribe = [LOGIN, {"wait_for": {"status": "auth_success"}}, SUBSCRIBE]
    async with listening_to(slow_login, subscribe=subscribe) as heard:
        await until(lambda: heard.ticks)
    assert (heard.connections, heard.drops) == (1, [])


async def test_a_wait_that_is_never_met_is_not_ready_and_quotes_the_answer(monkeypatch):
    monkeypatch.setattr(json_feed, "ANSWER_SECONDS", 1.0)
    async with serving(sending("denied: opensesame has expired")) as url:
        source = feed_of(url=url, subscribe=[LOGIN, {"wait_for": "welcome*"}, SUBSCRIBE]).source
        async with listening(source) as heard:
            await until(lambda: heard.outages)
    assert heard.connections == 0
    assert heard.outages[0].endswith("the last message was denied: *** has expired")


async def test_a_refusal_that_match_hides_is_logged(monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "FIRST_TICK_SECONDS", 1.0)
    async with listening_to(slow_login, subscribe=[LOGIN, SUBSCRIBE], fields=TRADES):
        await until(lambda: "no tick in the first" in caplog.text)
    assert '10 other messages, such as: {"error": "not logged in as ***"} | {"beat": 1}.' in caplog.text


@pytest.mark.parametrize(
    ("ping", "reply", "pong"),
    [
        (b'{"ping": 7}', {"match": {"ping": "*"}, "send": {"pong": "$.ping"}}, '{"pong":7}'),
        (b"Ping", {"match": "Ping", "send": "Pong"}, "Pong"),
        (b"2", {"match": "2", "send": "3"}, "3"),
        (
            b'{"id": 5, "method": "public/heartbeat"}',
            {"match": {"method": "public/heartbeat"}, "send": {"args": ["$.id"], "method": "respond"}},
            '{"args":[5],"method":"respond"}',
        ),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
async def test_pings_get_their_configured_reply(ping, reply, pong, pack):
    async def feed(socket):
        await socket.send(pack(ping))
        if await socket.recv() == pong:
            await sending(pack(TICK.encode()))(socket)

    async with listening_to(feed, replies=[reply]) as heard:
        await until(lambda: heard.ticks or heard.outages)
    assert (heard.prices, heard.drops) == ([1.5], [])


async def test_an_unanswered_ping_gets_one_line_that_names_the_key(caplog):
    async with listening_to(sending('{"ping": 7}', '{"ping": 8}', TICK), fields=TRADES) as heard:
        await until(lambda: heard.ticks)
    assert caplog.text.count("set `replies`") == 1


async def test_the_keepalive_has_its_own_interval():
    async def feed(socket):
        if [await socket.recv(), await socket.recv()] == ["hi", "hi"]:
            await sending(TICK)(socket)

    async with listening_to(feed, keepalive="hi", keepalive_interval=0.25) as heard, asyncio.timeout(14):
        await until(lambda: heard.ticks)


async def test_a_connection_that_ignores_pings_lives_while_it_delivers_data():
    async def feed(socket):
        await asyncio.sleep(0.6)
        socket.transport.pause_reading()
        for _ in range(60):
            await socket.send(TICK)
            await asyncio.sleep(0.02)
        await until(lambda: heard.outages)
        socket.transport.abort()

    async with serving(feed) as url:
        source = feed_of(url=url, stall_timeout=0).source
        source.dialect.timing = replace(source.dialect.timing, protocol_ping=0.25)
        async with listening(source) as heard:
            await until(lambda: heard.outages)
    assert len(heard.ticks) == 60
    assert heard.outages[0].startswith("no answer to a ping")


async def test_only_credentials_and_variables_are_masked(tmp_path, monkeypatch):
    async def feed(socket):
        await socket.close(1008, "subscribe failed: stream params needs symbols like EUR/USD, desk-name")

    monkeypatch.setenv("DESK", "desk-name")
    async with serving(feed) as url:
        (tmp_path / "config.toml").write_text(
            f'[[source]]\nurl = "{url}/stream?mode=symbols"\n'
            'subscribe = [{ action = "subscribe", params = { symbols = "EURUSD", for = "${DESK}" } }]\n'
        )
        async with listening(wire(load_config(tmp_path / "config.toml")).feeds[0].source) as heard:
            await until(lambda: heard.outages)
    assert heard.outages[0].endswith("1008 subscribe failed: stream params needs symbols like EUR/USD, ***")


async def test_a_rotated_password_is_sent_and_masked(tmp_path):
    async def echo_the_login(socket):
        login = base64.b64decode(socket.request.headers["Authorization"].split()[1]).decode()
        logins.append(login)
        await socket.close(1008, json.dumps(login))

    logins, password = [], tmp_path / "password"
    password.write_text("first")
    async with listening_to(echo_the_login, username="ann", password_file=str(password)) as heard:
        await until(lambda: logins)
        password.write_text("second")
        await until(lambda: "ann:second" in logins and len(heard.outages) == len(logins))
    assert set(heard.outages) == {'the connection closed: code 1008 "ann:***"'}
