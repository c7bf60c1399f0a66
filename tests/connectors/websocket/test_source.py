"""The faults of live feeds, on real sockets."""

import asyncio
import base64
import json
import logging
import socket as sockets
import ssl
import time
from email.utils import formatdate
from itertools import pairwise

import pytest
import trustme

from tests.connectors.listening import Heard, listening, sending, serving, source_of
from tests.daemons import until


def tick(price):
    return json.dumps({"symbol": "EURUSD", "time": 1_700_000_000 + price, "price": price})


def rejecting(attempts, *answers):
    """Gives each (status, headers) to one attempt, and admits the later ones."""

    def process_request(connection, request):
        attempts.append(time.time())
        if len(attempts) > len(answers):
            return None
        status, headers = answers[len(attempts) - 1]
        response = connection.respond(status, "")
        response.headers.update(headers)
        return response

    return process_request


async def test_subscriptions_are_sent_in_order_on_every_connection():
    requests = []

    async def feed(socket):
        requests.append([await socket.recv(), await socket.recv()])
        await socket.send(tick(len(requests)))

    subscribe = ["hello", {"op": "subscribe", "args": ["EURUSD"]}]
    async with serving(feed) as url, listening(source_of(url, subscribe=subscribe)) as heard:
        await until(lambda: len(heard.ticks) >= 2)
    assert heard.prices[:2] == [1, 2]
    assert requests[:2] == [["hello", '{"op":"subscribe","args":["EURUSD"]}']] * 2


async def test_a_backlog_keeps_its_order_across_fragments_and_a_close():
    async def feed(socket):
        for price in range(1, 20_001):
            text = tick(price)
            await socket.send([text[:9], text[9:20], text[20:]] if price % 7 == 0 else text)

    async with serving(feed) as url, listening(source_of(url)) as heard:
        await until(lambda: heard.outages)
    assert heard.prices[:20_000] == list(range(1, 20_001))
    assert not heard.drops


async def test_a_feed_that_starts_late_is_found():
    with sockets.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        async with listening(source_of(f"ws://127.0.0.1:{reserved.getsockname()[1]}")) as heard:
            await until(lambda: heard.outages)
            async with serving(sending(tick(1)), sock=reserved):
                await until(lambda: heard.ticks)
    assert heard.outages[0].startswith("cannot connect")


async def test_a_silent_stall_is_noticed_and_the_source_is_not_ready_until_data_comes():
    clients = []

    async def feed(socket):
        clients.append(socket)
        for price in range(10) if len(clients) == 1 else []:
            await socket.send(tick(price))
        await socket.wait_closed()

    async with (
        serving(feed, ping_interval=0.05) as url,
        listening(source_of(url, stall_timeout=0.5)) as heard,
    ):
        await until(lambda: len(clients) == 2)
        await (await clients[1].ping())
        assert (heard.stalls, heard.connected) == (1, False)
        await clients[1].send(tick(10))
        await until(lambda: heard.connected)
    assert heard.prices == list(range(11))
    assert heard.outages == ["no data or heartbeat for 0.5 s"]


async def test_heartbeats_without_ticks_are_quiet_and_not_dead():
    async def feed(socket):
        for _ in range(20):
            await socket.send('{"type": "heartbeat"}')
            await asyncio.sleep(0.05)
        await sending(tick(1))(socket)

    async with serving(feed) as url, listening(source_of(url, stall_timeout=0.5)) as heard:
        await until(lambda: heard.ticks)
    assert (heard.outages, heard.reasons) == ([], {"not_a_tick": 20})


async def test_waits_grow_through_a_storm_and_retry_after_is_honoured():
    attempts = []
    answers = [(503, {}), (429, {"Retry-After": "soon"}), (429, {"Retry-After": "1"})]
    server = serving(sending(tick(1)), process_request=rejecting(attempts, *answers))
    async with server as url, listening(source_of(url)) as heard:
        await until(lambda: heard.ticks)
    waits = [later - earlier for earlier, later in pairwise(attempts)]
    assert all(wait >= least for wait, least in zip(waits, [0.1, 0.2, 1.0], strict=True))
    assert heard.outages[2] == "the server answered HTTP 429, and asked for a wait of 1 s"


@pytest.mark.parametrize(
    ("header", "wait"),
    [(lambda: formatdate(time.time() + 7250, usegmt=True), "72"), (lambda: "1e99", "259200 s")],
)
async def test_retry_after_may_be_a_date_and_is_bounded(header, wait):
    server = serving(sending(), process_request=rejecting([], (429, {"Retry-After": header()})))
    async with server as url, listening(source_of(url)) as heard:
        await until(lambda: heard.outages)
    assert f"asked for a wait of {wait}" in heard.outages[0]


async def test_junk_is_counted_and_the_connection_kept():
    async def feed(socket):
        await socket.send(b'{"symbol": "\xff\xfe", "price": 1}', text=True)
        junk = ["<html>", b"\x00\x01", "", "[" * 10_000 + "]" * 10_000, f'"{"x" * 50_000}"', "42"]
        await sending(*junk, iter([tick(7)[:9], tick(7)[9:]]))(socket)

    limits = {"message_bytes": 30_000}
    async with serving(feed) as url, listening(source_of(url, limits=limits)) as heard:
        await until(lambda: heard.ticks)
    assert heard.reasons == {"bad_symbol": 1, "not_json": 3, "too_deep": 1, "too_large": 1, "not_a_tick": 1}
    assert (heard.prices, heard.outages) == ([7], [])


async def test_100_megabytes_are_refused_on_their_header_and_flow_goes_on():
    clients = []

    async def feed(socket):
        clients.append(socket)
        await socket.send(tick(len(clients)))
        if len(clients) == 1:
            socket.transport.write(b"\x81\x7f" + (100_000_000).to_bytes(8) + b"[" * 1000)
        await socket.wait_closed()

    async with serving(feed) as url, listening(source_of(url)) as heard:
        await until(lambda: len(heard.ticks) == 2)
    assert (heard.prices, heard.reasons) == ([1, 2], {"too_large": 1})


async def test_a_server_that_finds_our_message_too_big_is_no_drop():
    async with (
        serving(sending(), max_size=10) as url,
        listening(source_of(url, subscribe=["x" * 100])) as heard,
    ):
        await until(lambda: heard.outages)
    assert "code 1009" in heard.outages[0]
    assert not heard.drops


async def test_a_flood_leaves_the_loop_to_others_and_loses_nothing():
    turns, turn_of_tick = [0], []

    class Slow(Heard):
        def on_ticks(self, ticks, arrival):
            super().on_ticks(ticks, arrival)
            turn_of_tick.append(turns[0])
            time.sleep(0.0002)

    async def flood(socket):
        frames = [tick(price).encode() for price in range(1000)]
        socket.transport.write(b"".join(bytes([0x81, len(frame)]) + frame for frame in frames))
        await socket.wait_closed()

    async with serving(flood) as url, listening(source_of(url), Slow()) as heard:
        while len(heard.ticks) < 1000:
            turns[0] += 1
            await asyncio.sleep(0)
    assert heard.prices == list(range(1000))
    assert len(set(turn_of_tick)) >= 100


async def test_an_error_in_the_receiver_ends_the_source_loudly():
    class Broken(Heard):
        def on_ticks(self, ticks, arrival):
            raise OSError("a fault of the receiver's own")

    async with serving(sending(tick(1))) as url:
        with pytest.raises(OSError, match="receiver's own"):
            await asyncio.wait_for(source_of(url).run(Broken()), 30)


async def test_cancelling_closes_the_connection_politely():
    codes = []

    async def feed(socket):
        await socket.wait_closed()
        codes.append(socket.close_code)

    async with serving(feed) as url:
        async with listening(source_of(url)) as heard:
            await until(lambda: heard.connected)
        await until(lambda: codes)
    assert codes == [1000]


async def test_secrets_reach_the_server_and_nothing_else(caplog):
    caplog.set_level(logging.DEBUG)
    seen = []

    async def echo_the_keys(socket):
        headers = socket.request.headers
        basic = headers["Authorization"].split()[1]
        seen.extend(
            [socket.request.path, headers["X-Key"], base64.b64decode(basic).decode(), await socket.recv()]
        )
        await socket.close(1008, f"bad {seen[0]} querykey {seen[1]} {basic} hunter2 loginkey")

    login = {"username": "ann", "password": "hunter2", "headers": {"X-Key": "headerkey"}}
    async with serving(echo_the_keys) as url:
        source = source_of(f"{url}/9f2c41d7be03?token=querykey", subscribe=[{"apiKey": "loginkey"}], **login)
        async with listening(source) as heard:
            await until(lambda: heard.outages)
    assert seen[:4] == ["/9f2c41d7be03?token=querykey", "headerkey", "ann:hunter2", '{"apiKey":"loginkey"}']
    assert "code 1008 bad" in heard.outages[0]
    ours = [record.getMessage() for record in caplog.records if record.name != "websockets.server"]
    for secret in ("9f2c41d7be03", "querykey", "headerkey", "hunter2", "YW5uOmh1bnRlcjI", "loginkey"):
        assert secret not in str([source.name, heard.outages, ours])


async def test_a_redirect_is_reported_and_not_followed():
    elsewhere = []
    async with serving(sending(), process_request=rejecting(elsewhere)) as other:
        redirect = rejecting([], (302, {"Location": other}))
        async with (
            serving(sending(), process_request=redirect) as url,
            listening(source_of(url)) as heard,
        ):
            await until(lambda: heard.outages)
    assert (heard.outages[0], elsewhere) == ("the server answered HTTP 302", [])


async def test_a_local_feed_is_not_sent_through_the_proxy(monkeypatch):
    proxied = []
    async with serving(sending(), process_request=rejecting(proxied)) as proxy:
        monkeypatch.setenv("http_proxy", proxy.replace("ws:", "http:"))
        monkeypatch.delenv("no_proxy", raising=False)
        async with serving(sending(tick(1))) as url, listening(source_of(url)) as heard:
            await until(lambda: heard.ticks or heard.outages)
    assert (heard.prices, proxied) == ([1], [])


@pytest.mark.parametrize(
    ("server_name", "files", "complaint"),
    [
        ("127.0.0.1", ["ca_file", "cert_file", "key_file"], None),
        ("127.0.0.1", ["cert_file", "key_file"], "CERTIFICATE_VERIFY_FAILED"),
        ("feed.test", ["ca_file", "cert_file", "key_file"], "mismatch"),
        ("127.0.0.1", ["ca_file"], "cannot connect"),
    ],
)
async def test_wss_verifies_the_server_and_shows_a_client_certificate(
    tmp_path, server_name, files, complaint
):
    authority = trustme.CA()
    client = authority.issue_cert("client.test")
    authority.cert_pem.write_to_path(tmp_path / "ca_file")
    client.cert_chain_pems[0].write_to_path(tmp_path / "cert_file")
    client.private_key_pem.write_to_path(tmp_path / "key_file")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.configure_trust(context)
    authority.issue_cert(server_name).configure_cert(context)

    tls = {name: str(tmp_path / name) for name in files}
    async with (
        serving(sending(tick(1)), ssl=context) as url,
        listening(source_of(url, tls=tls)) as heard,
    ):
        await until(lambda: heard.ticks or heard.outages)
    assert heard.prices == ([] if complaint else [1])
    assert complaint is None or complaint in heard.outages[0]
