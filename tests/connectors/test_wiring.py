"""What a feed does with its config. None of these sources is run, so nothing is dialled."""

import pytest

from connectors.tick import Tick
from tests.connectors.listening import feed_of

LOCAL = "url=ws://127.0.0.1:9"


def test_a_renamed_symbol_takes_no_prefix():
    feed = feed_of(url="-", prefix="x.", rename={"BTCUSDT": "BTC"})
    assert [feed.label(Tick(symbol, 1.0, 2.0)).symbol for symbol in ("BTCUSDT", "ETH")] == ["BTC", "x.ETH"]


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
