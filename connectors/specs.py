"""What a user writes for an exchange, such as `binance:BTCUSDT,ETHUSDT?channel=quotes`."""

import re
from collections.abc import Collection
from typing import NamedTuple

from connectors import SetupError

# `url` takes all the rest, since it may have a query of its own.
_OPTIONS = re.compile(r"(?:channel=(?P<channels>[\w,+]+)(?:&(?=url=)|$))?(?:url=(?P<url>.+))?")
_SYMBOL = re.compile(r"\w[\w./:-]*")


class Spec(NamedTuple):
    symbols: list[str]
    channels: list[str]
    url: str | None


def parse_spec(exchange: str, text: str, known_channels: Collection[str], example: str) -> Spec:
    """Read the `text` after the exchange's colon. `example` is a list of symbols in its spelling."""
    listed, _, query = text.partition("?")
    options = _OPTIONS.fullmatch(query)
    if options is None:
        raise SetupError(
            f"after {exchange}:SYMBOLS may come ?channel=NAME, ?url=URL or ?channel=NAME&url=URL"
        )
    channels = list(dict.fromkeys(re.split("[,+]", options["channels"] or "trades")))
    for channel in channels:
        if channel not in known_channels:
            choice = ", ".join(known_channels)
            raise SetupError(
                f"{exchange} has no channel {channel!r}: choose from {choice}, or write trades,quotes"
            )
    symbols = [symbol.strip() for symbol in listed.split(",")]
    for place, symbol in enumerate(symbols, start=1):
        if not _SYMBOL.fullmatch(symbol):
            raise SetupError(
                f"symbol {place} is empty or has a stray character: write the list like {exchange}:{example}"
            )
    # Mixed case is left alone, for the sake of pairs such as Kraken's AAPLx/USD.
    symbols = [symbol.upper() if symbol.islower() else symbol for symbol in symbols]
    return Spec(list(dict.fromkeys(symbols)), channels, options["url"])
