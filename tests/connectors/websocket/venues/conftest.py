import msgspec
import pytest

from connectors.websocket.venues import VENUES
from tests.connectors.venue_servers import ALPACA_KEY


@pytest.fixture(autouse=True)
def alpaca_key(monkeypatch):
    for name, value in ALPACA_KEY.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def hurry(monkeypatch):
    """Shortens a venue's waits, which are made for the real exchange."""

    def shorten(name, **seconds):
        venue = VENUES[name]
        pace = msgspec.structs.replace(venue.pace, **{"between_connections": 0.0, **seconds})
        monkeypatch.setattr(venue, "pace", pace)

    return shorten
