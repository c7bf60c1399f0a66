"""What a feed does with its config. No exchange source is run, so nothing is dialled."""

import pytest

from connectors.tick import Tick
from tests.connectors.listening import Heard, feed_of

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
