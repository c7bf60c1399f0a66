"""The exchanges that need no configuration, by the name that starts their spec."""

from connectors.websocket.venues.alpaca import Alpaca
from connectors.websocket.venues.binance import Binance
from connectors.websocket.venues.bybit import Bybit
from connectors.websocket.venues.coinbase import Coinbase
from connectors.websocket.venues.exchange import Exchange
from connectors.websocket.venues.kraken import Kraken
from connectors.websocket.venues.okx import Okx

EXCHANGES: dict[str, type[Exchange]] = {
    "alpaca": Alpaca,
    "binance": Binance,
    "bybit": Bybit,
    "coinbase": Coinbase,
    "kraken": Kraken,
    "okx": Okx,
}
