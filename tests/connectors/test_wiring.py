"""What a feed does with its config. No exchange source is run, so nothing is dialled."""

import pytest

from connectors.tick import Tick
from streamfilter.errors import ConfigError
from tests.connectors.listening import Heard, feed_of, listening
from tests.daemons import until

LOCAL = "url=ws://127.0.0.1:9"


def test_a_renamed_symbol_takes_no_prefix():
    feed = feed_of(url="-", prefix="x.", rename={"BTCUSDT": "BTC"})
    assert [feed.label(Tick(symbol, 1.0, 2.0)).symbol for symbol in ("BTCUSDT", "ETH")] == ["BTC", "x.ETH"]


def test_a_rename_that_an_exchange_cannot_meet_is_logged(caplog):
    feed_of(url=f"binance:btcusdt,ETHUSDT?{LOCAL}", rename={"btcusdt": "BTC", "ETHUSDT": "ETH"})
    assert "has btcusdt, which this source does not send: its symbols are spelt like BTCUSDT" in caplog.text


def test_a_running_exchange_keeps_its_name_and_takes_new_symbols():
    running, new = feed_of(url=f"okx:A,B?{LOCAL}"), feed_of(url=f"okx:B,C?{LOCAL}", rename={"C": "D"})
    assert running.name == new.name
    assert running.adopt(new)
    assert running.source.dialect.symbols == ["B", "C"]


@pytest.mark.parametrize(
    "change",
    [
        {"url": f"okx:C?channel=quotes&{LOCAL}"},
        {"url": f"bybit:C?{LOCAL}"},
        {"stall_timeout": 5},
        {"url": "-"},
    ],
)
def test_any_other_change_needs_a_new_source(change):
    running = feed_of(url=f"okx:A?{LOCAL}")
    assert not running.adopt(feed_of(**{"url": f"okx:C?{LOCAL}"} | change))
    assert running.source.dialect.symbols == ["A"]


async def test_a_replayed_file_carries_the_whole_tape(tmp_path):
    (tmp_path / "BTC.csv").write_text(
        "time,price,size,side,venue,bid,ask,bid_size,ask_size\n"
        "1700000000.5,100.5,2,sell,okx,,,,\n"
        "1700000001.5,,,,kraken,100.25,100.75,3,4\n"
    )
    await feed_of(url=str(tmp_path / "BTC.csv")).source.run(heard := Heard())
    assert heard.ticks == [
        Tick("BTC", 1_700_000_000.5, 100.5, size=2.0, side="sell", venue="okx"),
        Tick("BTC", 1_700_000_001.5, venue="kraken", bid=100.25, ask=100.75, bid_size=3.0, ask_size=4.0),
    ]


def test_a_file_that_cannot_be_read_is_refused_with_its_config(tmp_path):
    (tmp_path / "extra.csv").write_text("a,b\nfoo,bar\n")
    with pytest.raises(ConfigError, match=r"source\[0\].*extra\.csv"):
        feed_of(url=str(tmp_path / "extra.csv"))


async def test_a_replay_goes_on_where_the_last_left_off_unless_its_file_is_new(tmp_path):
    path = tmp_path / "A.csv"
    path.write_text("time,price\n1700000000,1.5\n1700000000,2.5\n1700009000,3.5\n")
    stopped = feed_of(url=str(path), speed=1)
    async with listening(stopped.source) as heard:
        await until(lambda: len(heard.ticks) == 2)

    async def successor_plays():
        nonlocal stopped
        feed = feed_of(url=str(path))
        feed.succeed([stopped])
        await (stopped := feed).source.run(heard := Heard())
        return heard.prices

    assert await successor_plays() == [3.5]
    assert await successor_plays() == []
    path.write_text("time,price\n1700090000,4.5\n1700090001,5.5\n")
    assert await successor_plays() == [4.5, 5.5]
