"""The exchanges that need no configuration, by the name that starts their spec."""

from connectors.venues.alpaca import Alpaca
from connectors.venues.binance import Binance
from connectors.venues.bybit import Bybit
from connectors.venues.coinbase import Coinbase
from connectors.venues.kraken import Kraken
from connectors.venues.okx import Okx
from connectors.venues.venue import Venue

VENUES: dict[str, type[Venue]] = {
    "alpaca": Alpaca,
    "binance": Binance,
    "bybit": Bybit,
    "coinbase": Coinbase,
    "kraken": Kraken,
    "okx": Okx,
}
