"""All that is kept for one symbol, and the bytes that it is saved as."""

import struct
import zlib

import msgspec

from streamfilter import Estimate, Filter
from streamfilter.daemon.admission import Gate
from streamfilter.errors import CheckpointError, NewerFormatError

_VERSION = 1
_CHECKSUM = struct.Struct("<I")
_HEADER = struct.Struct("<HI")  # The version, and the length of the gate's bytes. The filter's follow them.


class DamagedStateError(CheckpointError):
    """Saved bytes fail their checksum."""


class Track:
    """Only the filter and the gate are saved.

    `estimate`, `arrival` and `source` tell of the last tick, and `shared` that several sources send it.
    """

    __slots__ = (
        "arrival",
        "estimate",
        "filter",
        "gate",
        "opening",
        "saved_count",
        "shared",
        "source",
        "symbol",
    )

    def __init__(self, symbol: str, tracker: Filter, gate: Gate) -> None:
        self.symbol = symbol
        self.filter = tracker
        self.gate = gate
        self.opening = message_opening(symbol)
        self.saved_count = tracker.count
        self.estimate: Estimate | None = None
        self.arrival = 0.0
        self.source: str | None = None
        self.shared = False

    def message(self) -> bytes:
        """The last estimate as JSON, after `symbol` and `seq`."""
        return b"%b%d,%b" % (self.opening, self.filter.count, _encode(self.estimate)[1:])

    def to_bytes(self) -> bytes:
        gate = self.gate.to_bytes()
        body = b"".join((_HEADER.pack(_VERSION, len(gate)), gate, self.filter.to_bytes()))
        return _CHECKSUM.pack(zlib.crc32(body)) + body

    @classmethod
    def from_bytes(cls, symbol: str, data: bytes) -> "Track":
        body = data[_CHECKSUM.size :]
        if len(body) < _HEADER.size or _CHECKSUM.pack(zlib.crc32(body)) != data[: _CHECKSUM.size]:
            raise DamagedStateError(f"the saved state of {symbol} is damaged")
        version, gate_length = _HEADER.unpack_from(body)
        if version > _VERSION:
            raise NewerFormatError(f"a later release of streamfilter saved the state of {symbol}: upgrade")
        split = _HEADER.size + gate_length
        return cls(symbol, Filter.from_bytes(body[split:]), Gate.from_bytes(body[_HEADER.size : split]))


def message_opening(symbol: str) -> bytes:
    """How each of this symbol's messages begins, and no other symbol's."""
    return b'{"symbol":%b,"seq":' % _encode(symbol)


_encode = msgspec.json.Encoder().encode
