"""Recorded feeds, replayed over a socket, against ticks read from them with the standard library alone."""

import calendar
import json
import re
import time
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest

from tests.connectors.listening import listening, serving, source_of
from tests.daemons import until
from tests.shared_data import DATA, needs_data

MANUAL = Path(__file__).parents[3] / "docs" / "reference/sources.md"
ARRIVAL = None


def lines(capture):
    return (DATA / "captures" / f"{capture}.jsonl").read_text().splitlines()


def iso(text):
    whole, fraction = text.removesuffix("Z").split(".")
    return float(f"{calendar.timegm(time.strptime(whole, '%Y-%m-%dT%H:%M:%S'))}.{fraction}")


def scaled(count, digits):
    return float(Decimal(count).scaleb(-digits))


def sides(bid, ask):
    return float(bid), float(ask)


def binance(stream):
    def extract(message):
        row = message["data"]
        if message["stream"].endswith(f"@{stream}"):
            stamp = scaled(row["T"], 3) if "T" in row else ARRIVAL
            if stream == "bookTicker":
                yield row["s"], stamp, sides(row["b"], row["a"]), None
            elif row.get("X") not in ("INSURANCE_FUND", "ADL", "NA"):
                yield row["s"], stamp, float(row["p"]), row["t" if stream == "trade" else "a"]

    return extract


def coinbase_trades(row):
    if row["type"].endswith("match"):
        yield row["product_id"], iso(row["time"]), float(row["price"]), row["trade_id"]


def coinbase_quotes(row):
    if row["type"] == "ticker":
        yield row["product_id"], iso(row["time"]), sides(row["best_bid"], row["best_ask"]), row["trade_id"]


def kraken_trades(message):
    for row in message["data"] if message.get("channel") == "trade" else []:
        yield row["symbol"], iso(row["timestamp"]), row["price"], row["trade_id"]


def bybit_trades(message):
    for row in message["data"]:
        yield row["s"], scaled(row["T"], 3), float(row["p"]), row["i"]


def okx_trades(message):
    for row in message.get("data", []) if message["arg"]["channel"] == "trades" else []:
        yield row["instId"], scaled(row["ts"], 3), float(row["px"]), int(row["tradeId"])


def bitstamp_trades(message):
    if message["event"] == "trade":
        row = message["data"]
        yield "ETHUSD", scaled(row["microtimestamp"], 6), float(row["price_str"]), row["id"]


def bitmex_trades(message):
    for row in message["data"] if message.get("table") == "trade" else []:
        yield row["symbol"], iso(row["timestamp"]), row["price"], row["trdMatchID"]


def bitmex_quotes(message):
    for row in message["data"] if message.get("table") == "quote" else []:
        yield row["symbol"], iso(row["timestamp"]), sides(row["bidPrice"], row["askPrice"]), None


def kraken_v1_trades(message):
    for price, _, stamp, *_ in message[1] if isinstance(message, list) else []:
        yield message[3], float(stamp), float(price), None


def kraken_v1_quotes(message):
    if isinstance(message, list):
        yield message[3], ARRIVAL, sides(message[1]["b"][0], message[1]["a"][0]), None


def legacy_bybit_trades(message):
    for row in message["data"] if message.get("topic", "").startswith("trade.") else []:
        yield row["symbol"], scaled(row["trade_time_ms"], 3), row["price"], row["trade_id"]


async def replay(capture, extract, spec, **options):
    """Play the capture once, and check that exactly its ticks were heard."""
    unplayed = iter(lines(capture))

    async def play(socket):
        for line in unplayed:
            await socket.send(line)

    began = time.time()
    async with serving(play) as url, listening(source_of(spec.format(url=url), **options)) as heard:
        await until(lambda: heard.outages)
    expected = [row for line in lines(capture) for row in extract(json.loads(line))]
    assert len(expected) >= 8
    assert [
        (t.symbol, ARRIVAL if t.time >= began else t.time, t.price or (t.bid, t.ask), t.id)
        for t in heard.ticks
    ] == expected
    return heard


@needs_data
@pytest.mark.parametrize(
    ("capture", "spec", "extract"),
    [
        ("binance_spot_trade_bookticker", "binance:BTCUSDT?channel=trades", binance("trade")),
        ("binance_spot_trade_bookticker", "binance:BTCUSDT?channel=quotes", binance("bookTicker")),
        ("binance_futures_trade_bookticker", "binance:BTCUSDT?channel=trades", binance("trade")),
        ("binance_futures_aggtrade_bookticker", "binance:CTKUSDT?channel=aggtrades", binance("aggTrade")),
        ("binance_futures_aggtrade_bookticker", "binance:CTKUSDT?channel=quotes", binance("bookTicker")),
        ("coinbase_matches_ticker", "coinbase:SKL-USD?channel=trades", coinbase_trades),
        ("coinbase_matches_ticker", "coinbase:SKL-USD?channel=quotes", coinbase_quotes),
        ("coinbase_ticker_heartbeat", "coinbase:BTC-USD,ETH-USD?channel=quotes", coinbase_quotes),
        ("kraken_v2_trade", "kraken:BTC/USD,ETH/USD?channel=trades", kraken_trades),
        ("bybit_v5_publictrade", "bybit:BTCUSDT,ETHUSDT?channel=trades", bybit_trades),
        ("okx_v5_trades_tickers", "okx:BTC-USDT?channel=trades", okx_trades),
    ],
)
async def test_a_venues_recording_gives_its_ticks_with_no_false_gap(capture, spec, extract):
    heard = await replay(capture, extract, spec + "&url={url}")
    assert set(heard.reasons) <= {"not_a_tick", "off_market"}  # The recordings have other channels too.
    assert all(tick.size > 0 and tick.side for tick in heard.ticks if tick.price)
    latest = {}
    for tick in heard.ticks:
        if tick.follows is not None:
            assert tick.follows == latest.get(tick.symbol, tick.follows)
            latest[tick.symbol] = tick.id


@needs_data
@pytest.mark.parametrize(
    ("capture", "title", "extract"),
    [
        ("bitstamp_v2_live_trades", "Bitstamp trades", bitstamp_trades),
        ("bitmex_trade_quote", "BitMEX trades", bitmex_trades),
        ("bitmex_trade_quote", "BitMEX quotes", bitmex_quotes),
        ("kraken_v1_trade", "Kraken v1 trades", kraken_v1_trades),
        ("kraken_v1_ticker", "Kraken v1 quotes", kraken_v1_quotes),
        ("bybit_legacy_inverse_trade", "Bybit before v5", legacy_bybit_trades),
    ],
)
async def test_the_manuals_mappings_read_other_feeds(capture, title, extract):
    row = re.search(rf"^\| {title} \| `(.+)` \|$", MANUAL.read_text(), re.MULTILINE)
    fields = tomllib.loads(f"fields = {row[1]}")["fields"]
    heard = await replay(capture, extract, "{url}", fields=fields)
    assert not heard.drops
