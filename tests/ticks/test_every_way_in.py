"""Random ticks, in a vendor's names, units and spellings, give the same bits by every way in."""

import json
import random
import warnings
from datetime import UTC, datetime

import pandas as pd
import polars as pl
import pytest
from typer.testing import CliRunner

from streamfilter import Filter, filter_table, read_ticks
from streamfilter.cli.app import build
from tests.daemons import printed
from tests.peers import mqtt_peer

COUNT = 400
COMPARED = ["time", "observed", "price", "price_lo", "velocity", "log_likelihood", "stray", "volatility"]
NAMES = {
    "symbol": ["symbol", "ticker", "code", "instId"],
    "time": ["time", "ts", "trade_time", "Timestamp"],
    "price": ["price", "px", "trade_price"],
    "size": ["size", "qty", "Quantity"],
    "side": ["side", "taker_side", "aggressor"],
    "venue": ["venue", "exchange", "mic"],
    "bid": ["bid", "bid_price", "bestBid"],
    "ask": ["ask", "offer", "ask_px"],
    "bid_size": ["bid_size", "bidQty", "bs"],
    "ask_size": ["ask_size", "offer_size", "askSz"],
}
STAMPS = [
    lambda millis: millis / 1000,
    lambda millis: millis,
    lambda millis: millis * 10**6,
    lambda millis: datetime.fromtimestamp(millis / 1000, UTC).isoformat(timespec="milliseconds"),
]
SIDES = [("buy", "sell"), ("BUY", "SELL"), ("B", "S"), (1, -1)]
PLACEHOLDERS = [0.0, 0.0, -1.0, 0.01, 199999.99, 2.0**31 - 1, 1.7976931348623157e308]


def market(seed):
    """Ticks as `update` takes them, and as a vendor's messages. Odd seeds are spreads, near zero."""
    rng = random.Random(seed)
    level, step = (4.0, 1.0) if seed % 2 else (100.0, 0.25)
    names = {field: rng.choice(choices) for field, choices in NAMES.items()}
    stamp, sides, venues = STAMPS[seed // 2 % len(STAMPS)], rng.choice(SIDES), "xyz"[: rng.randint(1, 3)]
    millis, ticks, messages = 1_700_000_000_000, [], []
    for number in range(COUNT):
        millis += rng.choice([0, 7, 130, 900])
        level += step * rng.choice([-1, 0, 0, 0, 1]) - (seed % 2 and abs(level) > 4 and level / abs(level))
        tick, kind = {"time": millis / 1000, "venue": rng.choice(venues)}, rng.random()
        if kind < 0.5 or number == 0:
            buys = rng.random() < 0.5
            size, side = rng.choice([None, 2.0, -0.5, 30.0]), rng.choice([None, *[sides[not buys]] * 4])
            tick |= {"price": level + step * buys, "size": size, "side": side}
        if kind > 0.4:
            for side, price in [("bid", level), ("ask", level + step)][rng.choice([0, 0, 0, 1]) :]:
                tick |= {side: price, f"{side}_size": rng.choice([None, 0.0, 3.0, 5.0, 8.0])}
        for field in tick.keys() & {"price", "bid", "ask"} if number else ():
            # A trade at any of the others is only a bad print.
            odd = PLACEHOLDERS if field != "price" else [0.0, *PLACEHOLDERS[-2:]]
            own = random.Random(f"{seed} {number} {field}")
            tick[field] = own.choice(odd) if own.random() < 0.04 else tick[field]
        ticks.append(tick)
        message = tick | {"symbol": f"S{seed}", "time": stamp(millis)}
        messages.append({names[field]: value for field, value in message.items()})
    return ticks, messages


def write_lines(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


def by_update(ticks, restore_every=None):
    tracker, estimates = Filter(), []
    for number, tick in enumerate(ticks):
        if restore_every and number % restore_every == 0:
            tracker = Filter.from_bytes(tracker.to_bytes())
        count, estimate = tracker.count, tracker.update(**tick)
        if tracker.count > count:
            estimates.append({name: getattr(estimate, name) for name in COMPARED})
    assert 0.9 * COUNT < len(estimates) < COUNT
    return estimates


def assert_same(found, expected):
    """Rows with no estimate of their own are left out. Times are compared where they are still seconds."""
    found, expected = pd.DataFrame(found), pd.DataFrame(expected).astype(float)
    found = found[found["price"].notna()].reset_index(drop=True)
    names = COMPARED if found.get("time", pd.Series()).dtype == float else COMPARED[1:]
    pd.testing.assert_frame_equal(found[names].astype(float), expected[names], check_exact=True)


@pytest.fixture(params=range(8))
def given(request):
    ticks, messages = market(request.param)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*placeholder")
        yield ticks, messages, by_update(ticks)


def test_update_with_nan_for_absent_and_across_restores(given):
    ticks, _, expected = given
    assert by_update(pd.DataFrame(ticks).to_dict("records")) == expected
    assert by_update(ticks, restore_every=1) == expected


def test_run_in_chunks_under_the_vendors_names(given):
    ticks, messages, _ = given
    table = pd.DataFrame(messages).assign(time=[tick["time"] for tick in ticks])
    one, whole = Filter(), Filter()
    estimates = [one.update(**tick) for tick in ticks]
    rows = pd.concat(whole.run(table[start : start + 37]) for start in range(0, COUNT, 37))
    assert_same(rows, [{name: getattr(estimate, name) for name in COMPARED} for estimate in estimates])
    assert whole.to_bytes() == one.to_bytes()


def test_tables(given):
    _, messages, expected = given
    table, filters = pd.DataFrame(messages), {}
    assert_same(filter_table(table), expected)
    assert_same(
        filter_table(pl.DataFrame(messages, infer_schema_length=None)).to_dict(as_series=False), expected
    )
    assert_same(
        pd.concat(filter_table(half, filters=filters) for half in (table[:250], table[250:])), expected
    )


def test_files(given, tmp_path):
    _, messages, expected = given
    write_lines(tmp_path / "a.jsonl", messages)
    pd.DataFrame(messages).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame(messages).to_parquet(tmp_path / "a.parquet")
    for name in "a.jsonl", "a.csv", "a.parquet":
        assert_same(filter_table(read_ticks(tmp_path / name)), expected)
        done = CliRunner().invoke(
            build(), ["filter", str(tmp_path / name), "-o", str(tmp_path / "out.parquet")]
        )
        assert done.exit_code == 0, done.output
        assert_same(pd.read_parquet(tmp_path / "out.parquet"), expected)


@pytest.mark.parametrize("way", ["websocket", "mqtt", "replay", "stdin"])
async def test_the_daemon(way, start_daemon, daemon_process, feed, request, tmp_path, capfd):
    markets = [market(seed) for seed in range(8)]
    paths = [write_lines(tmp_path / f"{seed}.jsonl", own) for seed, (_, own) in enumerate(markets)]
    mixed = [message for turn in zip(*(own for _, own in markets), strict=True) for message in turn]
    if way == "stdin":
        with write_lines(tmp_path / "mixed.jsonl", mixed).open() as stdin:
            daemon = await daemon_process("--source", "-", ready=False, stdin=stdin)
    elif way == "replay":
        daemon = await start_daemon(paths, ready=False)
    elif way == "websocket":
        daemon = await start_daemon(feed.url)
        await feed.send(*mixed)
    else:
        broker = request.getfixturevalue("nats")
        daemon = await start_daemon(broker.url("ticks/#"))
        async with mqtt_peer(broker) as peer:
            for seed, (_, own) in enumerate(markets):
                await peer.publish(*own, topic=f"ticks/S{seed}")
    if way in ("websocket", "mqtt"):
        await daemon.reaches("ticks_received_total", len(mixed))
        await daemon.stop()
    await daemon.wait()
    found = daemon.output if way == "stdin" else printed(capfd)
    for seed, (ticks, _) in enumerate(markets):
        assert_same([estimate for estimate in found if estimate["symbol"] == f"S{seed}"], by_update(ticks))
