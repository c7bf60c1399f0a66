"""Settings are checked when a source is made. None of these sources is run, so nothing is dialled."""

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from connectors import SetupError
from connectors.masking import display_url
from connectors.tls import Tls
from streamfilter.config.sources import WebsocketConfig, shape_of
from streamfilter.errors import ConfigError
from tests.connectors.listening import source_of


def many(count):
    return ",".join(f"COIN{number}USDT" for number in range(count))


def is_websocket(url):
    return shape_of(url) is WebsocketConfig


def test_which_specs_are_websockets():
    assert all(map(is_websocket, ["ws://h", "wss://h/x", "binance:BTCUSDT", "Kraken:BTC/USD"]))
    assert not any(map(is_websocket, ["mqtt://h/ticks/#", "-", "binance", "binance.csv", "C:/ticks.csv"]))


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("binance:btcusdt, ETHUSDT,BTCUSDT", "binance"),
        ("Kraken:AAPLx/USD?channel=quotes", "kraken"),
        ("okx:A,B,C,D,E?url=ws://127.0.0.1:9/v5?key=SECRET&x=1", "okx"),
        ("ws://ann:SECRET@127.0.0.1:9/SECRET?key=SECRET", "ws://127.0.0.1:9"),
    ],
)
def test_names(spec, name):
    assert source_of(spec).name == name


def test_symbols_are_put_in_capitals_unless_of_mixed_case():
    assert source_of("kraken:btc/usd, AAPLx/USD,BTC/USD").dialect.symbols == ["BTC/USD", "AAPLx/USD"]


@pytest.mark.parametrize(
    ("spec", "options", "complaint"),
    [
        ("binance:", {}, "like binance:BTCUSDT,ETHUSDT"),
        ("binance:A,,B", {}, "symbol 2"),
        ("binance:A&url=ws://h/SECRET", {}, "symbol 1"),
        ("okx:A?channel=books", {}, "choose from trades, quotes"),
        ("okx:A?token=SECRET", {}, "may come"),
        ("okx:A?url=https://h/SECRET", {}, "not a websocket URL"),
        ("okx:A", {"fields": {"price": "p"}}, "sets its own"),
        (f"binance:{many(1025)}", {}, "1024"),
        (f"binance:{many(513)}?channel=trades,quotes", {}, "512"),
        ("binance:BTC/USDT", {}, "write BTCUSDT"),
        ("binance:A?channel=trades,aggtrades", {}, "choose one"),
        ("binance:A?channel=aggtrades,quotes&url=wss://fstream.binance.com/stream", {}, "trades,quotes"),
        ("ws://h", {"subscribe": [{"wait_for": {"data": {"ok": True}}}]}, "quoted paths"),
        ("ws://h", {"keepalive_interval": 5}, "needs a `keepalive`"),
        (f"bybit:{many(900)}", {}, "21000"),
        (f"okx:{many(451)}", {}, "several sources"),
        ("alpaca:AAPL", {}, "APCA_API_KEY_ID"),
        ("ws://", {}, "hostname"),
        ("ws://ann:SECRET/x@h", {}, "%-escaped"),
        ("ws://SECRET@h", {}, "without password"),
        ("ws://a..b", {}, "bad host"),
        ("ws://h/SECRET\x7f", {}, "control character"),
        ("ws://h", {"headers": {"X-Key": "SECRET\n"}}, "headers.X-Key"),
        ("ws://h", {"headers": {"X-Key: SECRET": ""}}, "a name in `headers`"),
        ("ws://h", {"password": "SECRET"}, "username"),
        ("ws://h", {"stall_timeout": float("nan")}, "stall_timeout"),
        ("ws://h", {"tls": {"ca_file": "ca.pem"}}, "use wss://"),
        ("wss://h", {"tls": {"ca_file": "missing.pem"}}, "tls.ca_file.*missing.pem"),
        ("wss://h", {"tls": {"cert_file": __file__}}, "tls.cert_file"),
        ("wss://h", {"tls": {"key_file": "key.pem"}}, "needs tls.cert_file"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_mistake_is_named_without_its_secret(spec, options, complaint, monkeypatch):
    monkeypatch.delenv("APCA_API_KEY_ID", raising=False)
    with pytest.raises(ConfigError, match=complaint) as raised:
        source_of(spec, **options)
    assert "SECRET" not in str(raised.value).replace("APCA_API_SECRET_KEY", "")


def test_an_encrypted_key_is_refused_and_not_prompted_for(tmp_path):
    client = trustme.CA().issue_cert("client.test")
    locked = serialization.load_pem_private_key(client.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"passphrase"),
    )
    (tmp_path / "client.pem").write_bytes(locked + client.cert_chain_pems[0].bytes())
    with pytest.raises(SetupError, match="encrypted"):
        Tls(cert_file=str(tmp_path / "client.pem")).context()


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("mqtt://ann:SECRET@host:1883/ticks/#", "mqtt://host:1883/ticks/#"),
        ("mqtts://host/out/{symbol}?password=SECRET", "mqtts://host/out/{symbol}"),
        ("mqtt+wss://ann:SECRET@host/ticks/#", "mqtt+wss://host/ticks/#"),
        ("wss://ann:SEC@RET@[::1]:443/v2/SECRET", "wss://[::1]:443"),
        ("mqtt://ann:SEC/RET@host/ticks", "mqtt://(malformed)"),
        ("mqtt://ann:123/SECRET@host/ticks", "mqtt://(hidden)"),
        ("ann:SECRET@host", "(not a URL)"),
    ],
)
def test_urls_are_shown_without_secrets(url, shown):
    assert display_url(url) == shown


@pytest.mark.parametrize(
    ("secret", "shown"),
    [("SECRET", "t/***/#"), ("t/SECRET/#", "***"), ("mqtt://host/t/SECRET/#", "***"), ("host", "t/SECRET/#")],
)
def test_what_a_variable_gave_is_hidden_in_a_topic(secret, shown):
    assert display_url("mqtt://host/t/SECRET/#", [secret]) == f"mqtt://host/{shown}"
