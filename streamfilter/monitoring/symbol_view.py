"""What monitoring reads of a symbol. The pipeline's `SymbolState` provides it."""

from typing import Protocol

import msgspec

from streamfilter.filter import Filter
from streamfilter.inference.estimate import Estimate


class SymbolView(Protocol):
    symbol: str
    filter: Filter
    estimate: Estimate | None
    arrival: float

    def message(self) -> bytes:
        """The last estimate, as it was published."""


def encode_message(symbol: str, seq: int, estimate: Estimate) -> bytes:
    """An estimate as JSON, after `symbol` and `seq`."""
    return b"%b%d,%b" % (message_opening(symbol), seq, msgspec.json.encode(estimate)[1:])


def message_opening(symbol: str) -> bytes:
    """How each of this symbol's messages begins, and no other symbol's."""
    return b'{"symbol":%b,"seq":' % msgspec.json.encode(symbol)
