"""TLS, logins, secrets, and who may use the HTTP server."""

import ssl
import subprocess
from contextlib import closing

import pytest
import trustme
from websockets import InvalidStatus

from streamfilter.daemon.store import Store
from tests.daemons import until
from tests.peers import Feed, mqtt_peer, viewer, walk

SECRET = "s3cr3t-Zq9"


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("pems"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca")
    for name, identity in (
        ("server", "127.0.0.1"),
        ("misnamed", "other.invalid"),
        ("client", "client.invalid"),
    ):
        authority.issue_cert(identity).private_key_and_cert_chain_pem.write_to_path(folder / name)
    return folder


@pytest.fixture
def tls_broker(pems, start_mosquitto):
    def start(name="server"):
        files = f"cafile {pems / 'ca'}\ncertfile {pems / name}\nkeyfile {pems / name}"
        return start_mosquitto(f"allow_anonymous true\nrequire_certificate true\n{files}")

    return start


@pytest.fixture
def locked_broker(start_mosquitto, tmp_path):
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "passwords", "ann", SECRET], check=True)
    return start_mosquitto(f"password_file {tmp_path / 'passwords'}")


async def test_wss_to_mqtts_with_a_private_ca_and_client_certificates(pems, tls_broker, start_daemon):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pems / "ca")
    context.load_cert_chain(pems / "server")
    context.verify_mode = ssl.CERT_REQUIRED
    tls, broker = {"ca_file": str(pems / "ca"), "cert_file": str(pems / "client")}, tls_broker()
    sink = {"url": broker.url("out/{symbol}").replace("mqtt", "mqtts"), "tls": tls, "qos": 1}
    async with Feed(ssl=context) as feed:
        daemon = await start_daemon({"url": feed.url.replace("ws", "wss"), "tls": tls}, sink)
        await feed.send(*walk(3))
        await daemon.reaches("sink_published_total", 3)


@pytest.mark.parametrize(
    ("server", "files", "why"),
    [
        ("server", {"ca_file": "other-ca", "cert_file": "client"}, "certificate verify failed"),
        ("server", {"cert_file": "client"}, "certificate verify failed"),
        ("misnamed", {"ca_file": "ca", "cert_file": "client"}, "mismatch"),
        ("server", {"ca_file": "ca"}, ""),
    ],
)
async def test_mqtts_verifies_both_ways(server, files, why, pems, tls_broker, start_daemon, caplog):
    url = tls_broker(server).url("ticks/#").replace("mqtt", "mqtts")
    daemon = await start_daemon(
        {"url": url, "tls": {k: str(pems / v) for k, v in files.items()}}, ready=False
    )
    await until(lambda: "cannot connect" in caplog.text)
    (source,) = (await daemon.status())["sources"]
    assert not source["connected"]
    assert why in source["problem"]


async def test_logins_work_and_secrets_show_nowhere(
    locked_broker, feed, daemon_process, tmp_path, monkeypatch
):
    monkeypatch.setenv("PASSWORD", SECRET)
    (tmp_path / "password").write_text(SECRET + "\n")
    url = locked_broker.url
    sources = [
        {"url": url("a/#"), "username": "ann", "password": "${PASSWORD}"},
        {"url": url("b/#"), "username": "ann", "password_file": tmp_path / "password"},
        {"url": url("c/#").replace("//", "//ann:${PASSWORD}@")},
        {"url": feed.url + "/${PASSWORD}?key=${PASSWORD}", "subscribe": [{"key": "${PASSWORD}"}]},
        {"url": url("d/#").replace("//", "//ann:wrong-${PASSWORD}@")},
    ]
    daemon = await daemon_process(config={"source": sources}, ready=False)
    await until(lambda: daemon.log.count(": connected") == 5 and "refused the login" in daemon.log)
    assert [source["connected"] for source in (await daemon.status())["sources"]] == [True] * 4 + [False]
    shown = [(await daemon.get(path)).text for path in ("/metrics", "/status", "/readyz")]
    assert await daemon.stop() == 0
    assert SECRET in (await until(lambda: feed.received))[0]
    assert SECRET not in "".join([*shown, daemon.log])


async def test_a_token_guards_all_but_health(feed, start_daemon):
    daemon = await start_daemon(feed.url, http={"token": SECRET})
    bearer = {"Authorization": f"Bearer {SECRET}"}
    for path in "/", "/metrics", "/status", "/stream", "/?token=wrong":
        assert (await daemon.get(path)).code == 401
        assert (await daemon.get(path, {"Authorization": "Bearer wröng"})).code == 401
    assert (await daemon.get("/healthz")).code == (await daemon.get("/metrics", bearer)).code == 200
    async with viewer(daemon, additional_headers=bearer) as take:
        await feed.send(*walk(1))
        await take(1)


async def test_a_browser_trades_the_token_for_a_cookie(feed, start_daemon):
    daemon = await start_daemon(feed.url, http={"token": SECRET + "+="})
    answer = await daemon.get(f"/?token={SECRET}+=")
    cookie = answer.headers["Set-Cookie"].partition(";")[0]
    assert (answer.code, answer.headers["Location"]) == (303, "./")
    assert SECRET not in cookie
    assert (await daemon.get("/status", {"Cookie": f"other=1; {cookie}"})).code == 200
    assert (await daemon.get("/status", {"Cookie": cookie[:-1]})).code == 401


async def test_foreign_origins_and_host_names_are_refused(feed, start_daemon):
    daemon = await start_daemon(feed.url, http={"origins": ["https://dash.example"]})
    for origin in daemon.url, "https://dash.example", None:
        async with viewer(daemon, origin=origin):
            pass
    for origin in "https://other.example", "http://127.0.0.1:1", "null":
        with pytest.raises(InvalidStatus, match="403"):
            async with viewer(daemon, origin=origin):
                pass
    hosts = "localhost:1", "[::1]:1", "dash.example", "other.example"
    assert [(await daemon.get("/status", {"Host": host})).code for host in hosts] == [200, 200, 200, 403]


async def test_a_secret_in_a_topic_shows_nowhere(mosquitto, daemon_process, tmp_path, monkeypatch):
    monkeypatch.setenv("TENANT", SECRET)
    url, state = mosquitto.url, {"directory": tmp_path / "state"}
    # An earlier release saved a sink's name with the secret in it.
    left_over = {
        url(f"{SECRET}/{end}/{{symbol}}"): [("A", b'"%b"' % end.encode())] for end in ("out", "gone")
    }
    with closing(Store(state["directory"])) as store:
        store.save([], left_over, {})
    ends = {"source": [{"url": url("${TENANT}/ticks/#")}], "sink": [{"url": url("${TENANT}/out/{symbol}")}]}
    async with mqtt_peer(mosquitto, f"{SECRET}/out/#") as peer:
        daemon = await daemon_process(config=ends | {"state": state})
        for topic in "one", "two":
            await peer.publish(b"junk", *walk(1), topic=f"{SECRET}/ticks/{topic}")
        assert (await peer.estimates(3))[0] == "out"
    mosquitto.stop()
    await daemon.ready(False)
    shown = [(await daemon.get(path)).text for path in ("/metrics", "/status", "/readyz")]
    assert await daemon.stop() == 0
    assert "/gone/" in daemon.log and "several topics" in daemon.log
    assert SECRET not in "".join([*shown, daemon.log])
