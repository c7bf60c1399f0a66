import msgspec
import pytest

from connectors.websocket.venues import EXCHANGES
from tests.connectors.venue_servers import ALPACA_KEY


@pytest.fixture(autouse=True)
def alpaca_key(monkeypatch):
    for name, value in ALPACA_KEY.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def hurry(monkeypatch):
    """Shortens a venue's waits, which are made for the real exchange."""

    def shorten(name, **seconds):
        venue = EXCHANGES[name]
        timing = msgspec.structs.replace(venue.timing, **{"between_connections": 0.0, **seconds})
        monkeypatch.setattr(venue, "timing", timing)

    return shorten
